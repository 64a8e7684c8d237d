"""Holds the exact search against the explorer and the simulator."""

from dataclasses import replace
from random import Random

from analyzer.exact.textbook import exact_blocking
from analyzer.model.budget import Budget
from analyzer.model.kernels import TEXTBOOK
from analyzer.results.blocking import Status
from analyzer.scheduler.explorer import explore
from analyzer.scheduler.simulator import simulate, worst_interval


def replayed(system, task, blocking):
    return worst_interval(system, simulate(system, TEXTBOOK, blocking.witness), task.name).blocking


def checked_blocking(system, max_states=200_000):
    """The search's results, once they agree with the explorer's; None if the system is too large to explore."""
    exploration = explore(system, TEXTBOOK, max_states)
    if not exploration.is_complete:
        return None
    results = exact_blocking(system, Budget())
    for task, result, truth in zip(system.tasks, results, exploration.worst, strict=True):
        assert replayed(system, task, result) == result.at_least <= truth.value <= result.value, task.name
        assert (result.status is Status.EXACT) == (result.at_least == result.value), task.name
    return results


def needs_pusher(system, task, blocking):
    """Whether the witness releases a less urgent job that is not in the chain."""
    released = {stimulus.task for stimulus in blocking.witness} - {link.task for link in blocking.chain}
    return any(system.task_named[name].priority < task.priority for name in released)


def with_ties(system, seed):
    """The same tasks, with some neighbours sharing a priority."""
    random, priority, tasks = Random(seed), len(system.tasks), []
    for task in system.tasks:
        priority -= random.random() < 0.7
        tasks.append(replace(task, priority=priority))
    return replace(system, tasks=tuple(tasks))
