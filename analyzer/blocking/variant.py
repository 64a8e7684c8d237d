"""Bounds and schedules under one set of kernel rules."""

from functools import cached_property
from typing import NamedTuple

from analyzer.blocking import arguments, doubts
from analyzer.blocking.bounds import Bound, missing_durations, unbroken, with_awaited_sleeps, with_breaks, with_sleeps
from analyzer.blocking.breaks import Gap, find_breaks
from analyzer.blocking.chains import ChainSearch, Passes
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.evidence import Reached, measure
from analyzer.blocking.exploring import Explored, can_explore
from analyzer.blocking.inversions import Inversion, explored_inversion, inversion_in, staged_inversion
from analyzer.blocking.layout import Actor, Layout
from analyzer.blocking.reach import Reach
from analyzer.blocking.sleeps import lower_sleeps, upper_sleeps
from analyzer.blocking.staging import Programs, Schedule, stage_chain
from analyzer.blocking.steadiness import SteadyActors
from analyzer.blocking.sweep import Chain
from analyzer.blocking.triage import Triage
from analyzer.model.budget import Budget
from analyzer.model.kernels import Kernel
from analyzer.model.schedule import Witness
from analyzer.model.time import Time
from analyzer.scheduler.explorer import Endless
from analyzer.scheduler.simulator import simulate

_FEW_JOBS = 12
"""A level that no more jobs can block always gets a search of its own."""
_FEW_TASKS, _MORE_STATES = 6, 5
"""So few tasks get so many times the states, shared among the variants."""


class Setting(NamedTuple):
    """What the variants of one analysis share."""

    layout: Layout
    kernel: Kernel
    triage: Triage
    passes: Passes
    programs: Programs
    budget: Budget
    search: bool
    max_states: int

    @property
    def may_search(self) -> bool:
        return self.search and not self.budget.expired()


class Worst(NamedTuple):
    """The longest blocking that the explorer found, hand-offs included."""

    blocking: Time | None
    """None if it has no end."""
    witness: Witness
    is_final: bool
    """There is nothing worse."""


class _Shortfall(NamedTuple):
    """The latest search, if it did not reach its bound."""

    reach: Reach
    schedule: Schedule


class Variant:
    def __init__(self, setting: Setting, index: int) -> None:
        self._setting, self._layout, self._index = setting, setting.layout, index
        self._rules = setting.kernel.variants[index]
        self._staged_inversions: list[Inversion] = []
        self._explored_parts: dict[frozenset[Actor], Explored] = {}
        self._shortfall: _Shortfall | None = None

    def bound(self, victim: Actor) -> Bound | list[Doubt]:
        """A safe bound at this task's priority, or all the reasons why there is none."""
        reach = Reach(self._layout, self._rules, victim.priority.least)
        triage = self._setting.triage
        found = [*triage.of_level(reach), *missing_durations(reach.stretches)]
        if earlier := self.earlier_inversion(victim):
            return [earlier, *found]

        gaps, floor = find_breaks(reach)
        if gaps:
            bound = self._with_gaps(reach, gaps, found)
        elif floor is not None:
            bound = with_breaks(reach, floor, triage, found)
        elif sleeps := lower_sleeps(reach):
            bound = with_sleeps(reach, sleeps, found)
        else:
            bound = found or self._swept(unbroken(reach))
        return with_awaited_sleeps(victim, bound) if isinstance(bound, Bound) else bound

    def earlier_inversion(self, victim: Actor) -> Doubt | None:
        """Tasks come most urgent first, so its waiter is urgent enough."""
        fitting = (i for i in self._staged_inversions if i.gap.runners[0].priority.least < victim.priority.least)
        return next(map(self._doubt, fitting), None)

    def stage(self, victim: Actor, bound: Bound) -> Reached:
        """The best of the schedules that aim at the bound's chain, and at one that is easier to reach."""
        if self._shortfall and not bound.has_sleep and not self._is_worth_searching(bound.reach):
            return self._measured(victim, self._shortfall.schedule)
        aim = bound.aim or bound.chain
        best, schedule = self._staged(victim, bound, aim)
        if best.blocking < aim.length and self._setting.may_search:
            easier = ChainSearch(bound.reach, self._setting.passes, self._steady).easier_for(victim)
            best, schedule = max((best, schedule), self._staged(victim, bound, easier), key=lambda s: s[0].blocking)
        falls_short = best.blocking < bound.chain.length and not bound.has_sleep
        self._shortfall = _Shortfall(bound.reach, schedule) if falls_short else None
        return best

    def explore(self, reach: Reach) -> Worst | None:
        """The explorer has no clock to judge sleeps by, and stops at a job that hangs."""
        if not self._may_explore or self._explored is None or lower_sleeps(reach) or upper_sleeps(reach):
            return None
        case = self._explored.worst(reach.level)
        if case.endless not in (None, Endless.INVERSION, Endless.RECURRENCE):
            return None
        is_faithful = not any(site.resource.merged for site in self._layout.sites) and not reach.borrowed
        is_final = self._explored.is_complete and is_faithful and not self._layout.hides_locks
        return Worst(case.value, case.witness, is_final)

    def reached(self, victim: Actor, worst: Worst) -> Reached:
        """The explorer's best schedule that needs no hand-off."""
        reached = self._measured(victim, self._replayed(worst.witness))
        if reached.blocking == worst.blocking or self._explored is None or not self._setting.may_search:
            return reached
        return self._measured(victim, self._replayed(self._explored.without_hand_offs(victim)))

    def _replayed(self, witness: Witness) -> Schedule:
        return witness, simulate(self._layout.system, self._rules, witness)

    def _measured(self, victim: Actor, schedule: Schedule) -> Reached:
        return measure(self._layout.system, victim.task, *schedule, self._index)

    def _staged(self, victim: Actor, bound: Bound, chain: Chain) -> tuple[Reached, Schedule]:
        """A bound with sleeps in it may rest on the periods, which allow no second job straight after the first."""
        programs = self._setting.programs
        schedule = stage_chain(bound.reach, programs, chain.stretches, victim, one_job_each=bound.has_sleep)
        return self._measured(victim, schedule), schedule

    def _is_worth_searching(self, reach: Reach) -> bool:
        """Where a search fell short among many jobs, the next levels would too. They make do with its schedule."""
        if self._shortfall is None or len(reach.by_job) <= _FEW_JOBS:
            return True
        earlier = self._shortfall.reach
        return 2 * len(reach.upper) >= 3 * len(earlier.upper) or 5 * len(reach.lower) <= 4 * len(earlier.lower)

    def _swept(self, bound: Bound) -> Bound:
        if not bound.chain.length or bound.argument is arguments.JOB_SUM or not self._setting.may_search:
            return bound
        if not self._is_worth_searching(bound.reach):
            return bound
        longest, is_complete = ChainSearch(bound.reach, self._setting.passes, self._steady).longest()
        if is_complete and longest.length < bound.chain.length:
            return Bound(longest, arguments.CHAIN_SWEEP, bound.reach)
        return bound._replace(aim=longest)

    def _with_gaps(self, reach: Reach, gaps: list[Gap], found: list[Doubt]) -> Bound | list[Doubt]:
        if inversion := self._inversion(reach, gaps):
            return [self._doubt(inversion), *found]
        explored = None if found else self.explore(reach)
        if explored is None or explored.blocking is None or not explored.is_final:
            return [doubts.inversion(gaps[0], self._setting.kernel), *found]
        unmeasured = [site for actor in reach.lower for site in actor.sites if site.section.duration is None]
        if unmeasured:
            return [doubts.missing_duration(site.actor, site) for site in unmeasured]
        return Bound(Chain(explored.blocking, ()), arguments.EXPLORATION, reach)

    def _inversion(self, reach: Reach, gaps: list[Gap]) -> Inversion | None:
        setting = self._setting
        inversion = staged_inversion(reach, setting.programs, gaps, setting.budget)
        if inversion:
            self._staged_inversions.append(inversion)
        if inversion or not self._may_explore:
            return inversion
        inversion = explored_inversion(reach, gaps, setting.max_states, setting.budget, self._explored_parts)
        if inversion or self._explored is None:
            return inversion
        return inversion_in(reach, self._explored.worst(reach.level), gaps)

    def _doubt(self, inversion: Inversion) -> Doubt:
        """On a merged resource the waiter and the holder may well be using different mutexes."""
        witness = None if inversion.gap.broken.holder.resource.merged else inversion.witness
        return doubts.inversion(inversion.gap, self._setting.kernel, witness, self._index)

    @property
    def _may_explore(self) -> bool:
        return self._setting.may_search and self._setting.max_states > 0

    @cached_property
    def _explored(self) -> Explored | None:
        actors = self._layout.actors
        states = self._setting.max_states
        if len(actors) <= _FEW_TASKS:
            states = max(states, states * _MORE_STATES // len(self._setting.kernel.variants))
        if not can_explore(actors, states):
            return None
        return Explored(self._layout, self._rules, actors, states, self._setting.budget)

    @cached_property
    def _steady(self) -> SteadyActors:
        return SteadyActors(self._layout, self._rules, self._setting.triage, self._setting.budget)
