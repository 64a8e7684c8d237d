"""Unbounded inversion in a trace: a less urgent job runs, and no critical section limits for how long."""

from collections import Counter
from typing import NamedTuple

from analyzer.model.ir import System
from analyzer.model.schedule import EventKind, Trace
from analyzer.scheduler.program import resists_preemption


class FreeRun(NamedTuple):
    task: str
    since: int
    """The index of the event from which a more urgent job is pending."""
    at: int
    """The index of the event in which the task runs."""


def first_free_run(system: System, trace: Trace, level: int) -> FreeRun | None:
    """Where a less urgent task first runs outside every section while a job at or above the level is pending."""
    pending: set[str] = set()
    held: Counter[str] = Counter()
    asking: set[str] = set()  # To get the lock at last, these run no code of their own.
    since = 0
    for index, event in enumerate(trace.events):
        name, kind, task = event.task, event.kind, system.task_named[event.task]
        if task.priority is not None and task.priority >= level:
            if kind in (EventKind.RELEASED, EventKind.WOKE):
                since = since if pending else index
                pending.add(name)
            elif kind in (EventKind.FINISHED, EventKind.SLEPT):
                pending.discard(name)
        elif kind not in (EventKind.RELEASED, EventKind.WOKE, EventKind.PRIORITY):
            is_free = kind is EventKind.STARTED or not (resists_preemption(task) and task.wcet is not None)
            if pending and is_free and not held[name] and name not in asking:
                return FreeRun(name, since, index)
            held[name] += (kind is EventKind.LOCKED) - (kind is EventKind.UNLOCKED)
            if kind is EventKind.BLOCKED:
                asking.add(name)
            elif kind is not EventKind.STARTED:
                asking.discard(name)
    return None
