"""Bounds and schedules under one set of kernel rules."""

from functools import cached_property
from typing import NamedTuple

from analyzer.blocking import arguments, doubts
from analyzer.blocking.bounds import Bound, missing_durations, unbroken, with_awaited_sleeps, with_breaks, with_sleeps
from analyzer.blocking.breaks import Gap, find_breaks
from analyzer.blocking.chains import ChainSearch, Passes
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.evidence import Reached, measure
from analyzer.blocking.exploring import Explored
from analyzer.blocking.inversions import Inversion, explored_inversion, inversion_in, staged_inversion
from analyzer.blocking.layout import Actor, Layout
from analyzer.blocking.reach import Reach
from analyzer.blocking.sleeps import lower_sleeps, upper_sleeps
from analyzer.blocking.staging import Programs, stage_chain
from analyzer.blocking.steadiness import steady_actors
from analyzer.blocking.sweep import Chain
from analyzer.blocking.triage import Triage
from analyzer.model.budget import Budget
from analyzer.model.kernels import Kernel
from analyzer.scheduler.simulator import simulate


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


class Variant:
    def __init__(self, setting: Setting, index: int) -> None:
        self._setting, self._layout, self._index = setting, setting.layout, index
        self._rules = setting.kernel.variants[index]
        self._staged_inversions: list[Inversion] = []
        self._explored_parts: dict[frozenset[Actor], Explored] = {}

    def bound(self, victim: Actor) -> Bound | list[Doubt]:
        """A safe bound at this task's priority, or all the reasons why there is none."""
        reach = Reach(self._layout, self._rules, victim.priority.least)
        triage = self._setting.triage
        found = [*triage.of_level(reach), *missing_durations(reach.stretches)]
        for earlier in self._staged_inversions:  # Tasks come most urgent first, so its waiter is urgent enough.
            if earlier.gap.runners[0].priority.least < reach.level:
                return [self._doubt(earlier), *found]

        gaps, floor, _ = find_breaks(reach)
        if gaps:
            bound = self._with_gaps(reach, victim, gaps, found)
        elif floor is not None:
            bound = with_breaks(reach, floor, triage, found)
        elif sleeps := lower_sleeps(reach):
            bound = with_sleeps(reach, sleeps, found)
        else:
            bound = found or self._swept(unbroken(reach))
        return with_awaited_sleeps(victim, bound) if isinstance(bound, Bound) else bound

    def stage(self, victim: Actor, bound: Bound) -> Reached:
        """The best of the schedules that aim at the bound's chain, and at one that is easier to reach."""
        aim = bound.aim or bound.chain
        best = self._staged(victim, bound, aim)
        if best.blocking < aim.length and self._setting.may_search:
            search = ChainSearch(bound.reach, self._setting.passes, self._steady)
            easier = self._staged(victim, bound, search.sweep(cautious=True).longest)
            best = max(best, easier, key=lambda reached: reached.blocking)
        return best

    def explore(self, victim: Actor, reach: Reach) -> tuple[Reached, bool] | None:
        """The worst that the explorer found, and whether there is nothing worse. It has no clock to judge sleeps by."""
        may_explore = self._may_explore and not (lower_sleeps(reach) or upper_sleeps(reach))
        case = self._explored.worst.get(victim) if may_explore else None
        if case is None or case.value is None:
            return None
        trace = simulate(self._layout.system, self._rules, case.witness)
        is_faithful = not any(site.resource.merged for site in self._layout.sites) and not reach.borrowed
        is_all = self._explored.is_complete and is_faithful and not self._layout.hides_locks
        return measure(self._layout.system, victim.task, case.witness, trace, self._index), is_all

    def _staged(self, victim: Actor, bound: Bound, chain: Chain) -> Reached:
        """A bound with sleeps in it may rest on the periods, which allow no second job straight after the first."""
        programs = self._setting.programs
        schedule = stage_chain(bound.reach, programs, chain.stretches, victim, one_job_each=bound.has_sleep)
        return measure(self._layout.system, victim.task, *schedule, self._index) if schedule else Reached()

    def _swept(self, bound: Bound) -> Bound:
        if not bound.chain.length or bound.argument is arguments.JOB_SUM or not self._setting.may_search:
            return bound
        longest, is_complete = ChainSearch(bound.reach, self._setting.passes, self._steady).sweep()
        if is_complete and longest.length < bound.chain.length:
            return Bound(longest, arguments.CHAIN_SWEEP, bound.reach)
        return bound._replace(aim=longest)

    def _with_gaps(self, reach: Reach, victim: Actor, gaps: list[Gap], found: list[Doubt]) -> Bound | list[Doubt]:
        if inversion := self._inversion(reach, victim, gaps):
            return [self._doubt(inversion), *found]
        explored = None if found else self.explore(victim, reach)
        if explored is None or not explored[1]:
            return [doubts.inversion(gaps[0], self._setting.kernel), *found]
        unmeasured = [site for actor in reach.lower for site in actor.sites if site.section.duration is None]
        if unmeasured:
            return [doubts.missing_duration(site.actor, site) for site in unmeasured]
        return Bound(Chain(explored[0].blocking, ()), arguments.EXPLORATION, reach)

    def _inversion(self, reach: Reach, victim: Actor, gaps: list[Gap]) -> Inversion | None:
        inversion = staged_inversion(reach, self._setting.programs, gaps)
        if inversion:
            self._staged_inversions.append(inversion)
        if inversion or not self._may_explore:
            return inversion
        inversion = explored_inversion(reach, gaps, self._setting.max_states, self._explored_parts)
        if inversion or victim not in self._explored.worst:
            return inversion
        return inversion_in(reach, self._explored.worst[victim], gaps)

    def _doubt(self, inversion: Inversion) -> Doubt:
        """On a merged resource the waiter and the holder may well be using different mutexes."""
        witness = None if inversion.gap.broken.holder.resource.merged else inversion.witness
        return doubts.inversion(inversion.gap, self._setting.kernel, witness, self._index)

    @property
    def _may_explore(self) -> bool:
        return self._setting.may_search and self._setting.max_states > 0

    @cached_property
    def _explored(self) -> Explored:
        return Explored(self._layout, self._rules, self._layout.actors, self._setting.max_states)

    @cached_property
    def _steady(self) -> set[Actor]:
        return steady_actors(self._layout, self._rules, self._setting.triage)
