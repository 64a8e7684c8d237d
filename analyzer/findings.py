"""The final list of findings: once each, in source order, with the reviewed ones silenced."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from analyzer.model.diagnostics import Diagnostic, Span, Waiver


def collect(found: Iterable[Diagnostic], waivers: Sequence[Waiver]) -> tuple[Diagnostic, ...]:
    ordered = sorted(dict.fromkeys(found), key=lambda diagnostic: (diagnostic.span is None, diagnostic.span or ()))
    return tuple(_waive(diagnostic, waivers) for diagnostic in ordered)


def _waive(diagnostic: Diagnostic, waivers: Sequence[Waiver]) -> Diagnostic:
    places = [diagnostic.span, *(label.span for label in diagnostic.related)]
    for waiver in waivers:
        if waiver.code == diagnostic.code.name and any(place and _covers(waiver.span, place) for place in places):
            return replace(diagnostic, silenced=waiver.reason)
    return diagnostic


def _covers(lines: Span, place: Span) -> bool:
    return lines.file == place.file and lines.line <= place.line <= max(lines.line, lines.end_line)
