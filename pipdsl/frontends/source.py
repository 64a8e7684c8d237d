"""The one place that reads input files: bytes as people save them in, clean text out."""

import codecs
import os
import re
from functools import partial
from hashlib import sha256
from itertools import islice

from analyzer.model.diagnostics import Source, Span, refusal
from pipdsl.frontends.codes import LIMIT_EXCEEDED, UNREADABLE_FILE

MAX_FILE_BYTES = 32 * 2**20
_BLOCK_BYTES = 2**16
"""One read up to the limit would allocate that much for every file."""

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
WESTERN_CODE_PAGE = "cp1252"
_DOUBLE_BYTE = ("gb2312", "cp932", "gb18030")  # the narrowest first
# Western text has lone accents. A backslash after a high byte is the second half of a character, and must not
# continue a C comment over the next line. The last two are the `μs` of GBK and of Shift-JIS.
_DOUBLE_BYTE_SIGN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\x81-\x9f]\\|[\xa1-\xff]\\[\r\n]|\xa6\xccs|\x83\xcas"
)

_LINE_END = re.compile(r"\r\r\n|\r\n?")
_UNUSUAL_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def read_source(path: str | os.PathLike[str]) -> Source:
    """Read and decode a file. Raises `InputError`."""
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            data = b"".join(islice(iter(partial(file.read, _BLOCK_BYTES), b""), MAX_FILE_BYTES // _BLOCK_BYTES + 1))
    except (OSError, ValueError) as error:
        cause = "it is a folder" if os.path.isdir(name) else getattr(error, "strerror", None) or str(error)
        raise refusal(UNREADABLE_FILE, f"cannot read the file: {cause}", "check the path", Span(name)) from None
    _check_size(data, name)
    text, guessed_encoding = _decode(data, name)
    return Source(name, sha256(data).hexdigest(), _tidy(text, name), guessed_encoding)


def source_from_text(text: str, name: str = "<text>") -> Source:
    """A source for text that comes from no file. Raises `InputError`."""
    data = text.encode(errors="replace")
    _check_size(data, name)
    return Source(name, sha256(data).hexdigest(), _tidy(data.decode(), name))


def _check_size(data: bytes, name: str) -> None:
    if len(data) > MAX_FILE_BYTES:
        message = f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB"
        raise refusal(LIMIT_EXCEEDED, message, "split it, or check that it is the file you meant", Span(name))


def _decode(data: bytes, name: str) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8"), None
    except UnicodeDecodeError:
        if encoding is None:
            return _decode_legacy(data.removeprefix(codecs.BOM_UTF8))
        message = f"the file begins as {encoding.upper()} text, but is damaged or cut short"
        raise refusal(UNREADABLE_FILE, message, "save it again as UTF-8", Span(name)) from None


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by the byte-order mark or else by where the zero bytes of ASCII characters lie."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) <= 4 * min(even, odd) + len(data) // 16:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode_legacy(data: bytes) -> tuple[str, str]:
    """Files pass through many editors, so a line that is valid UTF-8 is read as that, whatever the others are."""
    lines = data.splitlines(keepends=True)
    legacy = {index: line for index, line in enumerate(lines) if not _is_valid(line, "utf-8")}
    common = _double_byte_code_page(b"".join(legacy.values()))
    code_pages = {index: common or _double_byte_code_page(line) or WESTERN_CODE_PAGE for index, line in legacy.items()}
    text = "".join(line.decode(code_pages.get(index, "utf-8"), errors="replace") for index, line in enumerate(lines))
    return text, " and ".join(dict.fromkeys(code_pages.values()))


def _double_byte_code_page(data: bytes) -> str | None:
    if not _DOUBLE_BYTE_SIGN.search(data):
        return None
    fitting = [code_page for code_page in _DOUBLE_BYTE if _is_valid(data, code_page)]
    return min(fitting, key=lambda code_page: _oddness(data.decode(code_page)), default=None)


def _oddness(text: str) -> tuple[int, int]:
    return text.count("\\"), -text.count("μs")


def _is_valid(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _tidy(text: str, name: str) -> str:
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise refusal(
            UNREADABLE_FILE, "this is not a text file: it holds zero bytes", "save it as UTF-8 text", Span(name)
        )
    if not text.isascii():
        text = _UNUSUAL_SPACE.sub(" ", _INVISIBLE.sub("", text))
    text = _LINE_END.sub("\n", text)
    return text if text.endswith("\n") or not text else text + "\n"
