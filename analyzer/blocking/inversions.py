"""Looks for a schedule that opens a suspected gap."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from analyzer.blocking.breaks import Gap
from analyzer.blocking.exploring import Explored, can_explore
from analyzer.blocking.layout import Actor
from analyzer.blocking.reach import Reach
from analyzer.blocking.staging import Programs, involved, stage_gap
from analyzer.model.budget import Budget
from analyzer.model.schedule import Witness
from analyzer.scheduler.explorer import Endless, WorstCase
from analyzer.scheduler.free_runs import first_free_run
from analyzer.scheduler.simulator import simulate

_GAPS_TO_STAGE, _GAPS_IN_OVERTIME = 60, 6
_GAPS_TO_EXPLORE = 6


class Inversion(NamedTuple):
    gap: Gap
    """With the one runner that the witness releases."""
    witness: Witness


def staged_inversion(reach: Reach, programs: Programs, gaps: Sequence[Gap], budget: Budget) -> Inversion | None:
    for tried, gap in enumerate(islice(_one_runner_each(gaps), _GAPS_TO_STAGE)):
        if tried >= _GAPS_IN_OVERTIME and budget.expired():
            break
        if witness := stage_gap(reach, programs, gap.broken, gap.runners[0]):
            return Inversion(gap, witness)
    return None


def explored_inversion(
    reach: Reach, gaps: Sequence[Gap], max_states: int, budget: Budget, explored: dict[frozenset[Actor], Explored]
) -> Inversion | None:
    """A schedule of a few tasks is also one of the whole system. `explored` is a cache for these rules."""
    casts: dict[frozenset[Actor], Gap] = {}
    for gap in _one_runner_each(gaps):
        casts.setdefault(frozenset([*involved(gap.broken), *gap.runners]), gap)
    states = max_states // _GAPS_TO_EXPLORE
    for members, gap in islice(casts.items(), _GAPS_TO_EXPLORE):
        cast = [actor for actor in reach.layout.actors if actor in members]
        if members not in explored and can_explore(cast, states):
            explored[members] = Explored(reach.layout, reach.rules, cast, states, budget)
        for level in (actor.priority.least for actor in cast if members in explored):
            if level >= reach.level and (inversion := inversion_in(reach, explored[members].worst(level), [gap])):
                return inversion
    return None


def inversion_in(reach: Reach, case: WorstCase, gaps: Sequence[Gap]) -> Inversion | None:
    """The explorer's finding, with the suspected gap that matches it best."""
    if case.endless is not Endless.INVERSION:
        return None
    system, cast = reach.layout.system, {stimulus.task for stimulus in case.witness}
    run = first_free_run(system, simulate(system, reach.rules, case.witness), reach.level)
    name = run and run.task
    runner = next((actor for actor in reach.lower if actor.name == name), None)
    if runner is None:
        return None
    gap = max(gaps, key=lambda gap: (gap.broken.holder.actor.name in cast - {name}, runner in gap.runners))
    return Inversion(Gap(gap.broken, [runner]), case.witness)


def _one_runner_each(gaps: Sequence[Gap]) -> Iterator[Gap]:
    """The runners that need no time slicing come first, and of those the least urgent: it holds up the most tasks."""
    for needs_slicing in (False, True):
        for broken, runners in sorted(gaps, key=lambda gap: gap.broken.holder.resource.merged):
            known = [actor for actor in reversed(runners) if actor.task.priority is not None]
            fitting = (actor for actor in known if (actor.priority.least == broken.floor) == needs_slicing)
            yield from (Gap(broken, [runner]) for runner in islice(fitting, 2))
