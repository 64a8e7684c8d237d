"""What sleeps and lock calls add up to along a body."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from analyzer.blocking import doubts
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.layout import Site
from analyzer.model.diagnostics import Span
from analyzer.model.ir import Body, Choice, Repeat, Section, Step, Wait
from analyzer.model.time import Time


class Cost(NamedTuple):
    """Each figure is the most on any path."""

    delay: Time = 0
    sleeps: int = 0
    requests: int = 0


class NoBound(Exception):
    """`why` continues the sentence "a task sleeps while it holds a lock, and ..."."""

    def __init__(self, why: str, remedy: str, place: Span | None = None, wait: Wait | None = None) -> None:
        self._why, self._remedy, self._place, self._wait = why, remedy, place, wait

    def doubt(self, sites: list[Site]) -> Doubt:
        """At the sleep that is to blame, or else at the first."""
        for site in sites:
            for wait in site.waits:
                if wait is self._wait:
                    return doubts.sleep(site, wait, self._why, self._remedy)
        return doubts.sleep(sites[0], sites[0].waits[0], self._why, self._remedy, self._place)


def sleep_in(step: Section | Wait) -> Cost:
    if isinstance(step, Section):
        return along(step.body, sleep_in)
    if step.duration is None:
        raise NoBound("a sleep has no known length", "give its length (in C: `// @pip sleep=...`)", step.span, step)
    return Cost(step.duration, 1)


def along(body: Body, cost_of: Callable[[Section | Wait], Cost]) -> Cost:
    """Over the outermost sections and waits."""

    def of_step(step: Step) -> Cost:
        if isinstance(step, Choice):
            return most(along(branch, cost_of) for branch in step.alternatives)
        if isinstance(step, Repeat):
            once = along(step.body, cost_of)
            if once.delay or once.sleeps:
                raise NoBound("a loop can repeat the waiting any number of times", "take it out of the loop", step.span)
            return once
        return cost_of(step) if isinstance(step, (Section, Wait)) else Cost()

    return total(map(of_step, body))


def total(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(sum, zip(*costs, strict=True)))


def most(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(max, zip(*costs, strict=True)))
