"""Diagnostics in the manner of rustc: the message, the marked source lines, then notes and help."""

from collections import Counter
from collections.abc import Iterable

from analyzer.model.diagnostics import Diagnostic, Label, Severity, Source, Span
from pipdsl.reports.text.lines import PAGE_WIDTH, Line, Tone, Toned, paragraph, separated
from pipdsl.reports.wording import printable, width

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
    places = _places(diagnostic)
    margin = " " * max((len(str(span.line)) for span in places), default=1)
    file = None
    for span, text in places.items():
        is_primary = span == diagnostic.span
        source_line = listing.line_at(span)
        if source_line is None or span.file != file:
            note = f": {text}" if text and source_line is None else ""
            lines.append((margin, Toned("--> " if is_primary else "::: ", Tone.GUIDE), _address(span), note))
        if source_line is not None:
            mark = Toned("^", title.tone) if is_primary else Toned("-", Tone.GUIDE)
            lines += _excerpt(source_line, Label(span, text), margin, mark)
        file = span.file
    for kind, text in _footnotes(diagnostic):
        lines += paragraph(text, Toned(f"{margin} = {kind}: ", Tone.GUIDE))
    return lines


def _places(diagnostic: Diagnostic) -> dict[Span, str]:
    """Each place once with its labels, the diagnostic's own first."""
    texts: dict[Span, list[str]] = {diagnostic.span: []} if diagnostic.span else {}
    for span, text in diagnostic.related:
        texts.setdefault(span, []).append(text)
    return {span: "; ".join(parts) for span, parts in texts.items()}


def _address(span: Span) -> str:
    return f"{span}:{span.column}" if span.line and span.column else str(span)


def _excerpt(source_line: str, place: Label, margin: str, mark: Toned) -> list[Line]:
    before, marked, after = _crop(*_split(source_line, place.span))
    gutter = Toned(f"{margin} | ", Tone.GUIDE)
    underline = Toned(f"{' ' * width(before)}{mark.text * max(width(marked), 1)} ", mark.tone)
    lines: list[Line] = [(Toned(f"{place.span.line:>{len(margin)}} | ", Tone.GUIDE), before, marked, after)]
    if width(gutter.text + underline.text + place.text) <= PAGE_WIDTH:
        return [*lines, (gutter, underline, Toned(place.text, mark.tone))]
    return [*lines, (gutter, underline), *paragraph(place.text, gutter, mark.tone)]


def _split(line: str, span: Span) -> list[str]:
    """The line before, in and after the span. Without a column, the span is all of the line's text."""
    start = span.column - 1 if span.column else len(line) - len(line.lstrip())
    if span.column and span.end_line <= span.line:
        end = max(span.end_column - 1, start + 1)
    else:
        end = max(len(line.rstrip()), start)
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
