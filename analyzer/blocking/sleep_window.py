"""The bound for sleepers that can take turns: charge every lock call, for as many jobs as the periods allow.

The window is a time in which some job at or above the level is always released and unfinished.
"""

from collections.abc import Iterable
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from analyzer.blocking.doubts import Doubt
from analyzer.blocking.layout import Actor, Site
from analyzer.blocking.reach import Reach, Stretch, by_job
from analyzer.blocking.sleep_costs import Cost, NoBound, along, most, sleep_in, total
from analyzer.model.ir import Body, Section, Wait
from analyzer.model.time import Time

_SWITCHES_PER_EVENT = 4
_MAX_ROUNDS = 10_000


class _Charge(NamedTuple):
    blocking: Time
    time: Time
    """What it adds to the window: the blocking, the switches, and for a job its wcet."""


class _Stream(NamedTuple):
    period: Time
    jitter: Time
    per_job: _Charge


def sleep_window(reach: Reach, sites: list[Site]) -> Time | Doubt:
    try:
        total(sleep_in(site.section) for site in sites)  # A sleep of unknown length is the first thing to report.
        charges = _Charges(reach)
        return _blocking_in_window(charges.of_start(), [charges.of_task(actor) for actor in reach.upper])
    except NoBound as error:
        return error.doubt(sites)


def _blocking_in_window(start: _Charge, streams: list[_Stream]) -> Time:
    is_overloaded = sum(Fraction(stream.per_job.time) / stream.period for stream in streams) >= 1
    length = start.time
    for _ in range(0 if is_overloaded else _MAX_ROUNDS):
        jobs = [((length + stream.jitter) // stream.period + 1, stream.per_job) for stream in streams]
        grown = start.time + sum(count * charge.time for count, charge in jobs)
        if grown == length:
            return start.blocking + sum(count * charge.blocking for count, charge in jobs)
        length = grown
    raise NoBound("the waiting can take up the whole processor", "shorten the sleep")


class _Charges:
    def __init__(self, reach: Reach) -> None:
        self._reach = reach
        lent: dict[str, list[Stretch]] = {}
        for stretch in reach.stretches:
            if stretch.site and stretch.request:
                lent.setdefault(stretch.site.name, []).append(stretch)
        self._of_request: dict[str, Cost] = {}
        """A lock call waits for one stretch, and for whatever that waits for."""
        for name in _innermost_first(lent):
            self._of_request[name] = most(map(self._of_stretch, lent.get(name, ())))
        self._self_raised = self._one_of_each_job(stretch for stretch in reach.stretches if not stretch.request)
        if self._self_raised.sleeps:
            raise NoBound("that can recur in a job that is not preempted", "let the job be preempted")

    def of_start(self) -> _Charge:
        stretches = self._reach.stretches
        has_leftovers = self._reach.layout.timed_calls or any(s.request and s.scope is not s.site for s in stretches)
        return self._charge(self._one_of_each_job(stretches) if has_leftovers else self._self_raised)

    def of_task(self, actor: Actor) -> _Stream:
        task = actor.task
        if not task.period or task.wcet is None:
            why = f"that can hold up any number of jobs, as {task.name} lacks a period or a wcet"
            raise NoBound(why, f"give the period and the wcet of {task.name}", task.span)
        blocking, time = self._charge(self._of_body(task.body, [site for site in actor.sites if site.may_queue]))
        return _Stream(task.period, task.jitter, _Charge(blocking, time + task.wcet))

    def _charge(self, cost: Cost) -> _Charge:
        """During each sleep, less urgent jobs can raise themselves anew."""
        blocking = cost.delay + cost.sleeps * self._self_raised.delay
        events = 1 + cost.requests + cost.sleeps * (1 + self._self_raised.requests)
        return _Charge(blocking, blocking + events * _SWITCHES_PER_EVENT * self._reach.layout.system.context_switch)

    def _one_of_each_job(self, stretches: Iterable[Stretch]) -> Cost:
        return total(most(map(self._of_stretch, its)) for its in by_job(stretches).values())

    def _of_stretch(self, stretch: Stretch) -> Cost:
        body = stretch.extent.section.body if stretch.extent else stretch.actor.task.body
        inside = self._of_body(body, stretch.calls, counts_waits=stretch.extent is not None)
        return total([Cost(stretch.length or 0), inside])

    def _of_body(self, body: Body, calls: list[Site], counts_waits: bool = True) -> Cost:
        """The sleeps and these calls. `counts_waits` is about the waits outside the body's sections."""
        numbers = {call.section.number for call in calls}

        def of_step(step: Section | Wait) -> Cost:
            if isinstance(step, Wait):
                return sleep_in(step)
            call = [Cost(requests=1), self._of_request.get(step.resource, Cost())] if step.number in numbers else []
            return total([*call, along(step.body, of_step)])

        return along(body, lambda step: of_step(step) if counts_waits or isinstance(step, Section) else Cost())


def _innermost_first(lent: dict[str, list[Stretch]]) -> list[str]:
    calls = {name: [call.name for stretch in stretches for call in stretch.calls] for name, stretches in lent.items()}
    try:
        return list(TopologicalSorter(calls).static_order())
    except CycleError as error:
        name = error.args[1][0]
        raise NoBound(f"waiting for {name} can lead back to {name}", "do not nest these locks") from None
