"""Output files: written whole or not at all, and never over an input."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from analyzer.model.diagnostics import refusal
from pipdsl.codes import CANNOT_WRITE


def check_destination(path: Path, inputs: Iterable[str | Path]) -> None:
    """Refuse, before any long work, what `write_file` could not or should not do."""
    if os.path.isdir(path):
        raise refusal(CANNOT_WRITE, f"cannot write {path}: it is a folder")
    if not os.path.isdir(path.parent):
        raise refusal(CANNOT_WRITE, f"cannot write {path}: there is no folder {path.parent}")
    if os.path.isfile(path) and any(os.path.exists(other) and path.samefile(other) for other in inputs):
        raise refusal(CANNOT_WRITE, f"cannot write {path}: it is an input")


def write_file(path: Path, text: str) -> None:
    content = text.encode("utf-8", "backslashreplace")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # A device or a pipe must not be replaced.
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise refusal(CANNOT_WRITE, f"cannot write {path}: {error.strerror or error}") from None


def _replace(path: Path, content: bytes) -> None:
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError("it is read-only")
    draft = path.with_name(f".pipc-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(stat.S_IMODE(path.stat().st_mode))
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
