"""Diagnostics in the manner of rustc: the message, the marked source lines, then notes and help."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from analyzer.model.diagnostics import Diagnostic, Severity, Source, Span
from pipdsl.reports.text.lines import PAGE_WIDTH, Line, Tone, Toned, paragraph, separated
from pipdsl.reports.wording.characters import printable, width

_TONES = {Severity.ERROR: Tone.BAD, Severity.WARNING: Tone.DOUBTFUL, Severity.NOTE: Tone.GUIDE}
_EXCERPTS_PER_CODE = 10
_EXCERPT_WIDTH = PAGE_WIDTH - 16
_TAB = "    "


def diagnostic_lines(diagnostics: Iterable[Diagnostic], sources: Iterable[Source]) -> list[Line]:
    """Every diagnostic. Once a code has been shown often, the rest of its kind follow at the end, a line each."""
    listing = _Listing(sources)
    seen: Counter[str] = Counter()
    blocks: list[list[Line]] = []
    overflow: list[Line] = []
    for diagnostic in diagnostics:
        seen[diagnostic.code.name] += 1
        if seen[diagnostic.code.name] <= _EXCERPTS_PER_CODE:
            blocks.append(_in_full(diagnostic, listing))
        else:
            overflow.append(_in_brief(diagnostic))
    return separated([*blocks, overflow])


class _Place(NamedTuple):
    span: Span
    text: str
    mark: Toned
    """The character that underlines it."""


class _Listing:
    """The lines of the sources, split on demand."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self._texts = {source.path: source.text for source in sources}
        self._lines: dict[str, list[str]] = {}

    def line_at(self, span: Span) -> str | None:
        if span.file not in self._texts:
            return None
        if span.file not in self._lines:
            self._lines[span.file] = self._texts[span.file].split("\n")
        lines = self._lines[span.file]
        return lines[span.line - 1] if 0 < span.line <= len(lines) else None


def _title(diagnostic: Diagnostic) -> Toned:
    code = diagnostic.code
    if diagnostic.silenced is not None:
        return Toned(f"silenced[{code.name}]: ", Tone.FAINT)
    return Toned(f"{code.severity}[{code.name}]: ", _TONES[code.severity])


def _in_brief(diagnostic: Diagnostic) -> Line:
    place = f"{diagnostic.span}: " if diagnostic.span else ""
    reason = "" if diagnostic.silenced is None else f" (reason: {diagnostic.silenced})"
    return (place, _title(diagnostic), diagnostic.message, reason)


def _in_full(diagnostic: Diagnostic, listing: _Listing) -> list[Line]:
    title = _title(diagnostic)
    lines: list[Line] = [(title, Toned(diagnostic.message, Tone.STRONG))]
    files = _places_by_file(diagnostic, Toned("^", title.tone))
    margin = " " * max((len(str(place.span.line)) for places in files for place in places), default=1)
    for places in files:
        arrow = Toned("--> " if places is files[0] else "::: ", Tone.GUIDE)
        quoted = [(place, line) for place in places if (line := listing.line_at(place.span)) is not None]
        if quoted:
            lines += [(margin, arrow, _address(quoted[0][0].span)), *_excerpts(sorted(quoted), margin)]
        unquoted = (place for place in places if listing.line_at(place.span) is None)
        lines += [(margin, arrow, _address(span), text and f": {text}") for span, text, _ in unquoted]
    for kind, text in _footnotes(diagnostic):
        lines += paragraph(text, Toned(f"{margin} = {kind}: ", Tone.GUIDE))
    return lines


def _places_by_file(diagnostic: Diagnostic, caret: Toned) -> list[list[_Place]]:
    """Each place once with all its labels, the diagnostic's own first."""
    labels: dict[Span, list[str]] = {diagnostic.span: []} if diagnostic.span else {}
    for span, text in diagnostic.related:
        labels.setdefault(span, []).append(text)
    files: dict[str, list[_Place]] = {}
    for span, texts in labels.items():
        mark = caret if span == diagnostic.span else Toned("-", Tone.GUIDE)
        files.setdefault(span.file, []).append(_Place(span, "; ".join(texts), mark))
    return list(files.values())


def _address(span: Span) -> str:
    return f"{span}:{span.column}" if span.line and span.column else str(span)


def _excerpts(quoted: Iterable[tuple[_Place, str]], margin: str) -> list[Line]:
    """Each source line once, above the underlines of all its places."""
    gutter = Toned(f"{margin} | ", Tone.GUIDE)
    lines: list[Line] = []
    last_row = None
    for (span, text, mark), source_line in quoted:
        before, marked, after = _crop(*_split(source_line, span))
        row = (Toned(f"{span.line:>{len(margin)}} | ", Tone.GUIDE), before + marked + after)
        if row != last_row:
            lines.append(last_row := row)
        underline = Toned(f"{' ' * width(before)}{mark.text * max(width(marked), 1)} ", mark.tone)
        if width(gutter.text + underline.text + text) <= PAGE_WIDTH:
            lines.append((gutter, underline, Toned(text, mark.tone)))
        else:
            lines += [(gutter, underline), *paragraph(text, gutter, mark.tone)]
    return lines


def _split(line: str, span: Span) -> list[str]:
    """The line before, in and after the span. With no column the span is the line's text; with no end, one word."""
    start = span.column - 1 if span.column else len(line) - len(line.lstrip())
    if not span.column or span.end_line > span.line:
        end = max(len(line.rstrip()), start)
    elif span.end_column > span.column:
        end = span.end_column - 1
    else:
        end = start + max(len(re.split(r"\W", line[start:], maxsplit=1)[0]), 1)
    return [printable(part.replace("\t", _TAB)) for part in (line[:start], line[start:end], line[end:])]


def _crop(before: str, marked: str, after: str) -> tuple[str, str, str]:
    if len(before + marked + after) <= _EXCERPT_WIDTH:
        return before, marked, after
    half = _EXCERPT_WIDTH // 2
    if len(before) > half:
        before = "..." + before[-half:]
    room = _EXCERPT_WIDTH - len(before)
    rest = max(room - len(marked), 0)
    return before, marked[:room], after[:rest] + ("..." if len(marked + after) > room else "")


def _footnotes(diagnostic: Diagnostic) -> list[tuple[str, str]]:
    call_path = " -> ".join(f"{label.text} ({label.span})" for label in diagnostic.call_path)
    notes = [("call path", call_path), ("help", diagnostic.remedy), ("reason", diagnostic.silenced)]
    return [(kind, text) for kind, text in notes if text]
