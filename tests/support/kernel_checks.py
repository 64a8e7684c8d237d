"""Holds `blocking_times` against the explorer and the simulator."""

from typing import NamedTuple

from analyzer.blocking.solve import blocking_times
from analyzer.locks.order import lock_order
from analyzer.model.budget import Budget
from analyzer.model.ir import Acquire
from analyzer.model.schedule import EventKind
from analyzer.results.blocking import Status
from analyzer.scheduler.explorer import Endless, explore
from analyzer.scheduler.simulator import simulate, worst_interval


class Truth(NamedTuple):
    """The worst that the explorer found for a task, under any variant."""

    value: object
    endless: set
    is_known: bool
    """Nothing worse exists."""


def explored(system, kernel, max_states):
    runs = [explore(system, rules, max_states) for rules in kernel.variants]
    truths = []
    for cases in zip(*[run.worst for run in runs], strict=True):
        endless = {case.endless for case in cases} - {None}
        value = None if endless else max(case.value for case in cases)
        truths.append(Truth(value, endless, bool(endless) or all(run.is_complete for run in runs)))
    return truths


def solve(system, kernel, search=True, seconds=60, **options):
    order = lock_order(system, kernel, Budget())
    return blocking_times(system, kernel, order, Budget(seconds), search, **options)


def check(system, kernel, truths, **options):
    """Assert everything that the results claim, and return them."""
    results, findings = solve(system, kernel, **options)
    explained = {name for finding in findings if finding.is_fault for name in finding.tasks}
    for task, result, truth in zip(system.tasks, results, truths, strict=True):
        claim = f"{task.name}: {result.status} {result.value} (at least {result.at_least}), but {truth}"
        assert (result.value is None) == (task.name in explained), claim
        if result.value is not None:
            _check_number(system, kernel, task, result, truth, claim)
        elif result.status is Status.UNBOUNDED:
            assert truth.endless or not truth.is_known, claim
            trace = simulate(system, kernel.variants[result.variant], result.witness)
            assert trace.stuck or runs_freely(system, trace, task), claim
    return results


def _check_number(system, kernel, task, result, truth, claim):
    is_timed = any(section.acquire is Acquire.TIMED for other in system.tasks for section in other.sections)
    if is_timed and result.argument.method == "single-sleeper":
        pass  # The explorer has no clock: it lets waiters give up and block elsewhere for ever within one short sleep.
    elif truth.endless:
        # A hung job does not hold up bystanders, and periods can limit what recurs.
        assert truth.endless <= {Endless.DEADLOCK} or result.argument.method == "sleep-window", claim
    else:
        assert result.value >= truth.value, claim
    if result.status is Status.EXACT:
        assert result.at_least == result.value, claim
    if result.witness is not None:
        trace = simulate(system, kernel.variants[result.variant], result.witness)
        assert worst_interval(system, trace, task.name).blocking == result.at_least <= result.value, claim
        if not any(event.kind is EventKind.WOKE and event.duration for event in trace.events):
            assert sum(link.duration for link in result.chain) == result.at_least, claim


def runs_freely(system, trace, victim):
    """A less urgent job that holds nothing acts while a job at or above the victim's priority is pending."""
    pending, held, waiting = set(), dict.fromkeys(system.task_named, 0), set()
    for event in trace.events:
        name, kind = event.task, event.kind
        if system.task_named[name].priority >= victim.priority:
            if kind in (EventKind.RELEASED, EventKind.WOKE):
                pending.add(name)
            elif kind in (EventKind.FINISHED, EventKind.SLEPT):
                pending.discard(name)
            continue
        is_handed = (
            kind is EventKind.LOCKED
            and name in waiting
            and trace.events[trace.events.index(event) - 1].kind in (EventKind.UNLOCKED, EventKind.PRIORITY)
        )
        if (
            pending
            and not held[name]
            and kind not in (EventKind.RELEASED, EventKind.WOKE, EventKind.PRIORITY)
            and not is_handed
        ):
            return True
        held[name] += (kind is EventKind.LOCKED) - (kind is EventKind.UNLOCKED)
        if kind is EventKind.BLOCKED:
            waiting.add(name)
        elif kind in (EventKind.LOCKED, EventKind.SKIPPED):
            waiting.discard(name)
    return False
