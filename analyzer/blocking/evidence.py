"""The z-chain of a result: read off a trace, or off the stretches that make up a bound."""

from collections.abc import Iterable
from typing import NamedTuple

from analyzer.blocking.reach import Stretch
from analyzer.model.ir import Protocol, Section, System, Task, walk_holding
from analyzer.model.schedule import Event, EventKind, Trace, Witness
from analyzer.model.time import Time
from analyzer.results.blocking import Cause, Link
from analyzer.scheduler.simulator import worst_interval


class Reached(NamedTuple):
    """What a schedule shows."""

    blocking: Time = 0
    witness: Witness = ()
    chain: tuple[Link, ...] = ()
    variant: int = 0
    is_real: bool = True
    """It rests on no approximate task and no merged resource."""


def measure(system: System, victim: Task, witness: Witness, trace: Trace, variant: int) -> Reached:
    interval = worst_interval(system, trace, victim.name)
    runs: dict[str, list[Event]] = {}
    for event in trace.events[interval.first : interval.last + 1]:
        if event.kind is EventKind.RAN and _is_below(system.task_named[event.task], victim):
            runs.setdefault(event.task, []).append(event)
    waits = [event for event in trace.events[: interval.last + 1] if event.kind is EventKind.BLOCKED]
    lenders = {event.other: event for event in sorted(waits, key=lambda event: event.priority)}
    links = [_link(system, victim, its, lenders.get(name)) for name, its in runs.items()]
    is_merged = any(system.resources[event.resource].merged for event in waits if event.resource)
    is_real = not (is_merged or rests_on_approximation(system, witness))
    return Reached(interval.blocking, witness, _most_urgent_first(system, links), variant, is_real)


def links_of(system: System, victim: Task, stretches: Iterable[Stretch]) -> tuple[Link, ...]:
    links = []
    for stretch in stretches:
        section = stretch.extent.section if stretch.extent else None
        asker = stretch.request.site.actor.task if stretch.request else None
        raiser = stretch.site.section if stretch.site else None
        cause = _cause(system, victim, raiser, asker)
        links.append(_new_link(stretch.actor.task, section, stretch.length or 0, cause, asker))
    return _most_urgent_first(system, links)


def rests_on_approximation(system: System, witness: Witness) -> bool:
    """The code may be unable to follow this schedule."""
    tasks = [system.task_named[name] for name in {stimulus.task for stimulus in witness}]
    return any(task.approximate for task in tasks)


def _link(system: System, victim: Task, runs: list[Event], wait: Event | None) -> Link:
    task = system.task_named[runs[0].task]
    section = _enclosing(task, {event.section for event in runs})
    is_lent = wait is not None and (
        section is None or system.resources[section.resource].protocol is not Protocol.CEILING
    )
    asker = system.task_named[wait.task] if wait and is_lent else None
    cause = _cause(system, victim, section, asker)
    return _new_link(task, section, sum(event.duration for event in runs), cause, asker)


def _enclosing(task: Task, numbers: set[int]) -> Section | None:
    """The innermost section that holds all of these; None if there is none."""
    lineages = [
        (*held, step) for step, held in walk_holding(task.body) if isinstance(step, Section) and step.number in numbers
    ]
    common = [same[0] for same in zip(*lineages, strict=False) if all(section is same[0] for section in same)]
    return common[-1] if common and 0 not in numbers else None


def _cause(system: System, victim: Task, section: Section | None, asker: Task | None) -> Cause:
    if asker is victim:
        return Cause.DIRECT
    if asker is not None:
        return Cause.TRANSITIVE if _is_below(asker, victim) else Cause.PUSH_THROUGH
    has_ceiling = section is not None and system.resources[section.resource].protocol is Protocol.CEILING
    return Cause.CEILING if has_ceiling else Cause.NON_PREEMPTIVE


def _new_link(task: Task, section: Section | None, duration: Time, cause: Cause, asker: Task | None) -> Link:
    number, resource = (section.number, section.resource) if section else (0, None)
    return Link(task.name, number, resource, duration, cause, asker.name if asker else None)


def _is_below(task: Task, victim: Task) -> bool:
    return task.priority is not None and victim.priority is not None and task.priority < victim.priority


def _most_urgent_first(system: System, links: list[Link]) -> tuple[Link, ...]:
    return tuple(sorted(links, key=lambda link: -(system.task_named[link.task].priority or 0)))
