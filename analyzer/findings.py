"""The final list of findings: once each, in source order, with the reviewed ones silenced."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from analyzer.codes import UNUSED_WAIVER
from analyzer.model.diagnostics import Diagnostic, Waiver


def collect(found: Iterable[Diagnostic], waivers: Sequence[Waiver]) -> tuple[Diagnostic, ...]:
    ordered = sorted(dict.fromkeys(found), key=lambda diagnostic: (diagnostic.span is None, diagnostic.span or ()))
    return tuple(_waive(diagnostic, waivers) for diagnostic in ordered)


def unused_waivers(found: Sequence[Diagnostic], waivers: Sequence[Waiver]) -> list[Diagnostic]:
    return [
        Diagnostic(
            UNUSED_WAIVER,
            f"no finding '{waiver.code}' was made here, so nothing is silenced",
            waiver.span,
            "correct the code or the place, or remove it",
        )
        for waiver in waivers
        if not any(_silences(waiver, diagnostic) for diagnostic in found)
    ]


def _waive(diagnostic: Diagnostic, waivers: Sequence[Waiver]) -> Diagnostic:
    waiver = next((waiver for waiver in waivers if _silences(waiver, diagnostic)), None)
    return diagnostic if waiver is None else replace(diagnostic, silenced=waiver.reason)


def _silences(waiver: Waiver, diagnostic: Diagnostic) -> bool:
    places = (diagnostic.span, *(label.span for label in diagnostic.related))
    return waiver.code == diagnostic.code.name and any(place and waiver.covers(place) for place in places)
