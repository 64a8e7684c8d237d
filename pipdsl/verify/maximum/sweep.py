"""The chain rules as a recurrence from the least urgent job up. It alone follows the queues of handed-over mutexes."""

from collections.abc import Set
from itertools import groupby
from typing import NamedTuple

from analyzer.model.budget import Budget
from analyzer.model.time import Time
from pipdsl.verify.layout import group
from pipdsl.verify.maximum.options import Option
from pipdsl.verify.outcome import NotChecked, keep_time

_MAX_STATES = 200_000


class _State(NamedTuple):
    queues: tuple[tuple[Time, ...], ...]
    """For each followed mutex, the lengths of its owner and then of its waiters, most urgent first."""
    held: frozenset[str] = frozenset()
    obstructed: frozenset[str] = frozenset()
    barrier: frozenset[str] = frozenset()
    """What the jobs below the present priority obstruct."""
    needed: frozenset[str] = frozenset()
    asked: frozenset[str] = frozenset()


def longer_chain(options: list[Option], roots: Set[str], queues: list[str], limit: Time, budget: Budget) -> Time | None:
    """The length of the longest chain, if that exceeds the limit."""
    jobs = sorted(group(options, lambda option: option.task.name).values(), key=lambda its: its[0].task.priority or 0)
    ahead = sum(max(option.length for option in its) for its in jobs)
    lengths: dict[_State, Time] = {_State(((),) * len(queues)): 0}
    for _, equals in groupby(jobs, key=lambda its: its[0].task.priority or 0):
        for its in equals:
            ahead -= max(option.length for option in its)
            steps = list(lengths.items())
            for state, length in lengths.items():
                keep_time(budget)
                fitting = (o for o in its if o.holds.isdisjoint(state.held) and o.passes.isdisjoint(state.barrier))
                steps += [_extended(state, length, option, roots, queues) for option in fitting]
            lengths = _longest([step for step in steps if step[1] + ahead > limit])
        lengths = _longest([(state._replace(barrier=state.obstructed), length) for state, length in lengths.items()])
    return max((length for state, length in lengths.items() if state.needed <= state.asked), default=None)


def _extended(state: _State, length: Time, option: Option, roots: Set[str], names: list[str]) -> tuple[_State, Time]:
    queues, lost = _requeued(dict(zip(names, state.queues, strict=True)), option) if names else ((), 0)
    held, obstructed = state.held | option.holds, state.obstructed | option.obstructs.difference(names)
    needed = state.needed if option.needs is None or option.needs in roots else state.needed | {option.needs}
    asked = state.asked | (option.asks - roots)
    return _State(queues, held, obstructed, state.barrier, needed, asked), length + option.length - lost


def _requeued(queues: dict[str, tuple[Time, ...]], option: Option) -> tuple[tuple[tuple[Time, ...], ...], Time]:
    """The queues once the job is in its place, and the length of the owners that had to finish for it to pass."""
    place = option.place
    lost: Time = 0
    earlier = [section.resource for section in place.task.sections[: place.section.number - 1]]
    for name in earlier if place.task.is_flat and place.around else option.passes:
        if queues.get(name):
            lost, queues[name] = lost + queues[name][0], queues[name][1:]
    if (queue := queues.get(place.resource)) is not None:
        queues[place.resource] = (*queue[:1], option.length, *queue[1:])
    return tuple(queues.values()), lost


def _longest(steps: list[tuple[_State, Time]]) -> dict[_State, Time]:
    lengths = dict(sorted(steps, key=lambda step: step[1]))
    if len(lengths) > _MAX_STATES:
        raise NotChecked("the sweep has too many states")
    return lengths
