"""The longest choice of one option for each job, by a sweep from the least urgent job up. Resources are bits.

It keeps the longest chain for each state of the locks. That is exponential at worst, so its width is capped.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple, TypeAlias

from analyzer.blocking.reach import Stretch
from analyzer.model.time import Time

_FEW_JOBS, _LEAST_WIDTH, _WIDTH_AFTER_OVERFLOW = 15, 4, 16

Queues: TypeAlias = tuple[tuple[Time, ...], ...]
"""For each queued mutex, the lengths of its owner and then of its waiters, most urgent first."""


class Chain(NamedTuple):
    length: Time
    stretches: tuple[Stretch, ...]
    """Least urgent first. On a hand-over kernel some may be used up before the interval starts."""


class Sweep(NamedTuple):
    longest: Chain
    is_complete: bool
    """If so, no chain is longer."""


class Option(NamedTuple):
    """One way for a job to be in a stretch."""

    stretch: Stretch
    length: Time
    holds: int
    obstructs: int
    passes: int
    needs: int
    """Its resource, if only another stretch can ask for that."""
    asks: int
    drains: tuple[int, ...]
    """The queues whose owner must finish before the job gets here."""
    joins: int | None


class Turn(NamedTuple):
    """One job's options."""

    options: list[Option]
    ends_priority: bool
    """The next job is more urgent. Jobs of equal priority do not obstruct each other."""


class _State(NamedTuple):
    held: int
    obstructed: int
    """By the jobs so far; `barrier` only by those of a lower priority than the present one."""
    barrier: int
    needed: int
    asked: int
    queues: Queues


class _Ahead(NamedTuple):
    """The most that the remaining jobs can do. What they cannot touch is forgotten, so that states merge."""

    length: Time
    holds: int
    passes: int
    needs: int
    drains: tuple[int, ...]


def sweep(turns: Sequence[Turn], queues: int, work: int) -> Sweep:
    """A narrow pass first finds a good chain, by which the wide one can discard most states.

    It takes some `work / jobs**2` steps at most: with many jobs it would not finish anyway.
    """
    ahead = [_Ahead(0, 0, 0, 0, (0,) * queues)]
    for turn in reversed(turns[1:]):
        ahead.append(_with_turn(ahead[-1], turn.options))
    stages = list(zip(turns, reversed(ahead), strict=False))
    narrow = _pass(stages, queues, _LEAST_WIDTH, Chain(0, ()))
    width = work // max(len(turns), _FEW_JOBS) ** 2 // max(1, sum(len(turn.options) for turn in turns))
    return narrow if narrow.is_complete or width <= _LEAST_WIDTH else _pass(stages, queues, width, narrow.longest)


def _with_turn(ahead: _Ahead, options: list[Option]) -> _Ahead:
    return _Ahead(
        ahead.length + max(option.length for option in options),
        reduce(or_, (option.holds for option in options), ahead.holds),
        reduce(or_, (option.passes for option in options), ahead.passes),
        reduce(or_, (option.needs for option in options), ahead.needs),
        tuple(later + max(o.drains.count(queue) for o in options) for queue, later in enumerate(ahead.drains)),
    )


def _pass(stages: list[tuple[Turn, _Ahead]], queues: int, width: int, best: Chain) -> Sweep:
    states, is_complete = {_State(0, 0, 0, 0, 0, ((),) * queues): Chain(0, ())}, True
    for turn, ahead in stages:
        states = _extended(states, turn, ahead, best.length - ahead.length)
        ranked = sorted(states.items(), key=lambda entry: -entry[1].length)
        best = next((chain for state, chain in ranked if not state.needed and chain.length > best.length), best)
        hopeful = [entry for entry in ranked if entry[1].length + ahead.length > best.length]
        if len(hopeful) > width:  # It proves nothing now, and only looks for a good chain.
            is_complete, width = False, min(width, _WIDTH_AFTER_OVERFLOW)
        states = dict(hopeful[:width])
    return Sweep(best, is_complete)


def _extended(states: dict[_State, Chain], turn: Turn, ahead: _Ahead, too_short: Time) -> dict[_State, Chain]:
    """The states after one more job, which takes one of its options or none."""
    extended: dict[_State, Chain] = {}

    def keep(state: _State, chain: Chain) -> None:
        obstructed = state.obstructed & ahead.passes
        barrier = obstructed if turn.ends_priority else state.barrier & ahead.passes
        queues = tuple([queue[:drains] for queue, drains in zip(state.queues, ahead.drains, strict=True)])
        state = _State(state.held & ahead.holds, obstructed, barrier, state.needed, state.asked & ahead.needs, queues)
        if state not in extended or chain.length > extended[state].length:
            extended[state] = chain

    for state, chain in states.items():
        keep(state, chain)
        held, obstructed, barrier, needed, asked, queues = state
        for option in turn.options:
            if chain.length + option.length > too_short and not (option.holds & held or option.passes & barrier):
                after, lost = _requeued(queues, option)
                asks = asked | option.asks
                needs = (needed | option.needs) & ~asks
                keep(
                    _State(held | option.holds, obstructed | option.obstructs, barrier, needs, asks, after),
                    Chain(chain.length + option.length - lost, (*chain.stretches, option.stretch)),
                )
    return extended


def _requeued(queues: Queues, option: Option) -> tuple[Queues, Time]:
    """The queues once the job has reached its stretch, and the length of the owners that finished for it."""
    after = list(queues)
    lost: Time = 0
    for index in option.drains:
        if after[index]:
            lost += after[index][0]
            after[index] = after[index][1:]
    if option.joins is not None:
        queue = after[option.joins]
        after[option.joins] = (*queue[:1], option.length, *queue[1:])
    return tuple(after), lost
