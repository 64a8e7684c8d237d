"""Diagnostics as data. Each package declares the codes it reports in its own `codes.py`."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Span(NamedTuple):
    """A place in a source file. Lines and columns count from 1; 0 means not known."""

    file: str
    line: int = 0
    column: int = 0
    end_line: int = 0
    end_column: int = 0
    """Just past the last character."""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


class Label(NamedTuple):
    """A place with a few words on its part in a finding."""

    span: Span
    text: str


class Severity(StrEnum):
    ERROR = "error"
    WARNING = "warning"
    NOTE = "note"


class Code(NamedTuple):
    """A kind of finding. Its name is stable across releases."""

    name: str
    severity: Severity
    meaning: str


@dataclass(frozen=True, slots=True)
class Diagnostic:
    code: Code
    message: str
    span: Span | None = None
    remedy: str | None = None
    related: tuple[Label, ...] = ()
    call_path: tuple[Label, ...] = ()
    """From the task's entry down to `span`; each label names a function."""
    tasks: tuple[str, ...] = ()
    """The tasks concerned; it explains the result of those that have no number."""
    silenced: str | None = None
    """The reviewer's reason. Silencing changes the exit status and never a number."""

    @property
    def is_fault(self) -> bool:
        return self.code.severity is Severity.ERROR and self.silenced is None


class Waiver(NamedTuple):
    """Silences the findings of one code that involve the lines of `span`."""

    code: str
    span: Span
    reason: str

    def covers(self, place: Span) -> bool:
        return self.span.file == place.file and self.span.line <= place.line <= max(self.span.line, self.span.end_line)


class InputError(Exception):
    """The input or the call is unusable, so there is no result."""

    def __init__(self, diagnostics: Iterable[Diagnostic], sources: Iterable["Source"] = ()) -> None:
        self.diagnostics = tuple(diagnostics)
        self.sources = tuple(sources)
        faults_first = sorted(self.diagnostics, key=lambda diagnostic: not diagnostic.is_fault)
        super().__init__("\n".join(f"{d.span}: {d.message}" if d.span else d.message for d in faults_first))


def refusal(code: Code, message: str, remedy: str | None = None, span: Span | None = None) -> InputError:
    """The error for a single fault."""
    return InputError([Diagnostic(code, message, span, remedy)])


class Source(NamedTuple):
    """An input file: the hash of its bytes, and its decoded text (lines end in `\\n`) for excerpts."""

    path: str
    sha256: str
    text: str
    guessed_encoding: str | None = None
    """The legacy code page that was guessed, if the bytes are not Unicode."""
