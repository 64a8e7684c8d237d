"""A blocking time's status and chain are what its witness shows on the simulator."""

from collections import Counter

from analyzer.model.diagnostics import Severity
from analyzer.model.ir import Protocol, Section, System, Task, walk
from analyzer.model.schedule import Action, Event, EventKind, Trace
from analyzer.model.time import Time
from analyzer.results.analysis import Analysis, Method
from analyzer.results.blocking import Blocking, Cause, Link, Status
from analyzer.scheduler.simulator import simulate, worst_interval
from pipdsl.verify.consistency import spans_cores
from pipdsl.verify.layout import Layout, group
from pipdsl.verify.outcome import Failed, expect, require, show

_NOT_SUMS = ("chain-sweep", "exploration", "single-sleeper", "sleep-window", "awaited-sleep")
"""The arguments whose value is not the sum of a chain."""


def check_no_number(analysis: Analysis, layout: Layout, task: Task, blocking: Blocking) -> str:
    system = analysis.system
    require(blocking.status in (Status.UNBOUNDED, Status.UNKNOWN), f"the status is {blocking.status}, without a value")
    require(blocking.at_least is None and not blocking.chain, "a result without a value has a chain")
    explained = (task.name in found.tasks for found in analysis.diagnostics if found.code.severity is Severity.ERROR)
    require(any(explained) or spans_cores(system), "no finding says why there is no number")
    if blocking.status is Status.UNKNOWN:
        require(blocking.witness is None, "the status is unknown, but there is a witness")
        return "no number is claimed, and a finding says why"
    if blocking.witness is None:
        frozen, leaked = analysis.lock_order.frozen, any(place.section.leaks for place in layout.places)
        require(leaked or not frozen.isdisjoint(task.resources), "there is neither a witness nor a leak")
        return "the model has a lock that is never freed"
    trace = simulate(system, analysis.kernel.variants[blocking.variant], blocking.witness)
    if not analysis.lock_order.frozen.isdisjoint(task.resources) and trace.stuck:
        return "it can wait on a deadlock, whose witness hangs"
    runner = _free_runner(system, trace, task)
    require(runner, "its witness neither hangs nor lets a less urgent task run freely")
    return f"in its witness {runner} runs outside every section while a more urgent job waits"


def check_reached(analysis: Analysis, layout: Layout, task: Task, blocking: Blocking) -> str:
    system, status, value, at_least = analysis.system, blocking.status, blocking.value or 0, blocking.at_least or 0
    allowed = {Method.EXACT: Status.EXACT, Method.PAPER: Status.PAPER}.get(analysis.method or Method.BOUND)
    require(status in (allowed, Status.BOUND), f"the status is {status}, for a value of --method {analysis.method}")
    sections = [_section_of(system, task, link) for link in blocking.chain]
    total = sum(link.duration for link in blocking.chain)
    if blocking.witness is None:
        require(status is not Status.EXACT and not at_least, "the witness is missing")
        if blocking.argument is None or blocking.argument.method not in _NOT_SUMS:
            expect("the value", value, total)
        return "no witness: the value is not claimed to be reached"

    trace = simulate(system, analysis.kernel.variants[blocking.variant], blocking.witness)
    first, last, reached = worst_interval(system, trace, task.name)
    cast = [system.task_named[stimulus.task] for stimulus in blocking.witness if stimulus.action is Action.RELEASE]
    is_real = not (value and any(other.approximate or other.priority is None for other in cast))
    if status is Status.EXACT:
        require(is_real, "an exact value rests on an approximate task or a supposed priority")
        require(reached == value, f"the witness reaches {show(reached)}, not {show(value)}")
        expect("at_least", blocking.at_least, reached)
    else:
        require(
            at_least <= reached <= value, f"the witness reaches {show(reached)}, not {show(at_least)} to {show(value)}"
        )
        is_plain = is_real and layout.mutexes == layout.exclusive and not layout.sleepers
        require(at_least < value or not is_plain, "the witness reaches the value, so the status is exact")
    require(len({link.task for link in blocking.chain}) == len(blocking.chain), "a job is in the chain twice")
    events = trace.events[first : last + 1]
    if not any(event.stalled for event in events):  # A sleep counts as blocking, and is no link.
        expect("the chain's total", total, blocking.at_least)
    runs = group([event for event in events if event.kind is EventKind.RAN], lambda event: event.task)
    for link, section in zip(blocking.chain, sections, strict=True):
        _check_run(link, section, runs[link.task], is_whole=reached == at_least)
        waited = any(
            e.kind is EventKind.BLOCKED and (e.task, e.other) == (link.asked_by, link.task) for e in trace.events
        )
        asks = any(other.name == link.asked_by and link.resource in other.resources for other in cast)
        require(link.asked_by is None or waited or asks, f"{link.asked_by} does not ask {link.task} for anything")
    return f"the witness replays to {show(reached)}"


def _section_of(system: System, victim: Task, link: Link) -> Section:
    holder, asker = system.task_named.get(link.task), system.task_named.get(link.asked_by or "")
    if holder is None or not 0 <= link.section <= len(holder.sections):
        raise Failed(f"the chain has section {link.section} of {link.task}, which does not exist")
    name = f"section {link.section} of {link.task}"
    require(holder.priority is None or _is_below(holder, victim), f"{link.task} is in the chain, but not less urgent")
    section = holder.sections[link.section - 1] if link.section else Section("", holder.wcet, holder.body)
    expect(f"the resource of {name}", link.resource, section.resource or None)
    require(0 <= link.duration <= (section.duration or 0), f"{name} does not last {show(link.duration)}")
    if link.asked_by is None:
        has_ceiling = link.resource is not None and system.resources[link.resource].protocol is Protocol.CEILING
        cause = Cause.CEILING if has_ceiling else Cause.NON_PREEMPTIVE
    elif asker is None or asker is holder:
        raise Failed(f"{link.asked_by} cannot ask for {name}")
    else:
        cause = (
            Cause.DIRECT if asker is victim else Cause.TRANSITIVE if _is_below(asker, victim) else Cause.PUSH_THROUGH
        )
    expect(f"the cause of {name}", link.cause, cause)
    return section


def _check_run(link: Link, section: Section, runs: list[Event], is_whole: bool) -> None:
    """If the witness reaches more than `at_least`, the job may also run beyond its link."""

    def time_in(part: Section) -> Time:
        numbers = {step.number for step in walk((part,)) if isinstance(step, Section)}
        return sum(event.duration for event in runs if event.section in numbers)

    ran = time_in(section)
    is_right = link.duration == ran == sum(event.duration for event in runs) if is_whole else link.duration <= ran
    require(is_right, f"{link.task} blocks for {show(ran)} in section {link.section}, not {show(link.duration)}")
    for inner in walk(section.body):
        if isinstance(inner, Section) and link.duration != section.duration:
            require(time_in(inner) < ran, f"{link.task} blocks in section {inner.number}, not {link.section}")


def _free_runner(system: System, trace: Trace, victim: Task) -> str | None:
    """A less urgent job that gets on, holding nothing, while a job at or above the task is pending.

    One that cannot be preempted only runs out its wcet, unless it is just starting.
    """
    pending: set[str] = set()
    held: Counter[str] = Counter()
    blocked: set[str] = set()
    for event in trace.events:
        name, kind = event.task, event.kind
        if not _is_below(system.task_named[name], victim):
            pending |= {name} if kind in (EventKind.RELEASED, EventKind.WOKE) else set()
            pending -= {name} if kind in (EventKind.FINISHED, EventKind.SLEPT) else set()
        elif kind not in (EventKind.RELEASED, EventKind.WOKE, EventKind.PRIORITY):
            task = system.task_named[name]
            runs_out = (task.cooperative or task.threshold is not None) and task.wcet is not None
            if pending and not held[name] and name not in blocked and (kind is EventKind.STARTED or not runs_out):
                return name
            held[name] += (kind is EventKind.LOCKED) - (kind is EventKind.UNLOCKED)
            blocked |= {name} if kind is EventKind.BLOCKED else set()
            blocked -= {name} if kind in (EventKind.LOCKED, EventKind.SKIPPED) else set()
    return None


def _is_below(task: Task, victim: Task) -> bool:
    return task.priority is not None and victim.priority is not None and task.priority < victim.priority
