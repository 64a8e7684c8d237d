"""How names are spelled: bare where they are plain words, else quoted with the escapes of JSON."""

import json
import re
from unicodedata import normalize

WORD = r"[^\W\d][\w\u0300-\u036f]*(?:[.-][\w\u0300-\u036f]+)*"
QUOTED = r'"(?:[^"\\\n]|\\.)*"'

STEP_KEYWORDS = ("wait", "unmodelled", "unmodeled", "silence")


def read_name(spelling: str) -> str:
    """Spellings that look alike give one name. Raises `ValueError` for a bad escape."""
    if not spelling.startswith('"'):
        return normalize("NFKC", spelling)
    try:
        name: str = json.loads(normalize("NFC", spelling), strict=False)
        name.encode()
    except ValueError:
        raise ValueError(f"{spelling} holds a bad escape: write \\\\ for a backslash") from None
    return name


def spell_name(name: str) -> str:
    """The spelling that `read_name` reads as `name` wherever it stands."""
    is_plain = re.fullmatch(WORD, name) and read_name(name) == name
    return name if is_plain and name.casefold() not in (*STEP_KEYWORDS, "resource") else quote(name)


def quote(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable() or normalize("NFC", text) != text)
