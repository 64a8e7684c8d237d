"""Bounds and schedules under one set of kernel rules."""

from functools import cached_property
from typing import NamedTuple

from analyzer.blocking import arguments, doubts
from analyzer.blocking.breaks import Gap, find_breaks
from analyzer.blocking.chains import Chain, ChainSearch, Passes, longest_of_each_job, section_sums
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.evidence import Reached, measure
from analyzer.blocking.exploring import Explored
from analyzer.blocking.inversions import Inversion, explored_inversion, inversion_in, staged_inversion
from analyzer.blocking.layout import Actor, Layout, Site
from analyzer.blocking.reach import Reach, Stretch
from analyzer.blocking.sleeps import (
    awaited_sleeps,
    leaves_jobs_raised,
    lower_sleeps,
    single_sleeper,
    sleep_window,
    upper_sleeps,
)
from analyzer.blocking.staging import Programs, stage_chain
from analyzer.blocking.steadiness import steady_actors
from analyzer.blocking.triage import Triage
from analyzer.model.budget import Budget
from analyzer.model.kernels import Kernel
from analyzer.results.blocking import Argument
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


class Bound(NamedTuple):
    chain: Chain
    argument: Argument
    reach: Reach
    has_sleep: bool = False
    aim: Chain | None = None
    """For a schedule to aim at, if there is something better than `chain`."""


class Variant:
    def __init__(self, setting: Setting, index: int) -> None:
        self._setting, self._layout, self._index = setting, setting.layout, index
        self._rules = setting.kernel.variants[index]
        self._inversions: list[Inversion] = []

    def bound(self, victim: Actor) -> Bound | list[Doubt]:
        """A safe bound at this task's priority, or all the reasons why there is none."""
        reach = Reach(self._layout, self._rules, victim.priority.least)
        gaps, floor, _ = find_breaks(reach)
        found = [*self._setting.triage.of_level(reach), *_missing_durations(reach.stretches)]
        bound: Bound | list[Doubt]
        if gaps:
            bound = self._with_gaps(reach, victim, gaps, found)
        elif floor is not None:
            bound = self._without_gap(reach, floor, found)
        elif sleeps := lower_sleeps(reach):
            bound = _with_sleeps(reach, sleeps, found)
        else:
            bound = found or self._unbroken(reach)
        return _with_awaited_sleeps(victim, bound) if isinstance(bound, Bound) else bound

    def stage(self, victim: Actor, bound: Bound) -> Reached:
        """The best of the schedules that aim at the bound's chain, and at one that is easier to reach."""
        aim = bound.aim or bound.chain
        best = self._staged(victim, bound.reach, aim)
        if best.blocking < aim.length and self._setting.may_search:
            search = ChainSearch(bound.reach, self._setting.passes, self._steady)
            easier = self._staged(victim, bound.reach, search.sweep(cautious=True).longest)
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
        is_all = self._explored.is_complete and is_faithful and not any(a.hides_locks for a in self._layout.actors)
        return measure(self._layout.system, victim.task, case.witness, trace, self._index), is_all

    def _staged(self, victim: Actor, reach: Reach, chain: Chain) -> Reached:
        schedule = stage_chain(reach, self._setting.programs, chain.stretches, victim)
        return measure(self._layout.system, victim.task, *schedule, self._index) if schedule else Reached()

    def _unbroken(self, reach: Reach) -> Bound:
        if leaves_jobs_raised(reach, upper_sleeps(reach)):
            return Bound(longest_of_each_job(reach.stretches), arguments.JOB_SUM, reach)
        sums = section_sums(reach)
        if sums.length and self._setting.may_search:
            longest, is_complete = ChainSearch(reach, self._setting.passes, self._steady).sweep()
            if is_complete and longest.length < sums.length:
                return Bound(longest, arguments.CHAIN_SWEEP, reach)
            return Bound(sums, arguments.SECTION_SUMS, reach, aim=longest)
        return Bound(sums, arguments.SECTION_SUMS, reach)

    def _without_gap(self, reach: Reach, floor: int, found: list[Doubt]) -> Bound | list[Doubt]:
        wider = Reach(self._layout, self._rules, reach.level, floor)
        whole = [stretch.whole() for stretch in wider.stretches]
        found = [*found, *self._setting.triage.of_level(wider), *_missing_durations(whole + wider.stretches)]
        found += map(doubts.sleep_in_break, lower_sleeps(wider))
        return found or Bound(longest_of_each_job(whole), arguments.BROKEN_INHERITANCE, reach)

    def _with_gaps(self, reach: Reach, victim: Actor, gaps: list[Gap], found: list[Doubt]) -> Bound | list[Doubt]:
        kernel = self._setting.kernel
        if inversion := self._inversion(reach, victim, gaps):
            is_real = not inversion.gap.broken.holder.resource.merged
            return [
                doubts.inversion(inversion.gap, kernel, inversion.witness if is_real else None, self._index),
                *found,
            ]
        explored = None if found else self.explore(victim, reach)
        if explored is None or not explored[1]:
            return [doubts.inversion(gaps[0], kernel), *found]
        unmeasured = [site for actor in reach.lower for site in actor.sites if site.section.duration is None]
        if unmeasured:
            return [doubts.missing_duration(site.actor, site) for site in unmeasured]
        return Bound(Chain(explored[0].blocking, ()), arguments.EXPLORATION, reach)

    def _inversion(self, reach: Reach, victim: Actor, gaps: list[Gap]) -> Inversion | None:
        """Tasks come most urgent first, so one found earlier still counts if its runner is less urgent."""
        for earlier in self._inversions:
            if earlier.gap.runners[0].priority.least < reach.level:
                return earlier
        inversion = staged_inversion(reach, self._setting.programs, gaps)
        if inversion is None and self._may_explore:
            inversion = explored_inversion(reach, victim, gaps, self._setting.max_states)
            if inversion is None and victim in self._explored.worst:
                inversion = inversion_in(reach, self._explored.worst[victim], gaps)
        elif inversion:
            self._inversions.append(inversion)
        return inversion

    @property
    def _may_explore(self) -> bool:
        return self._setting.may_search and self._setting.max_states > 0

    @cached_property
    def _explored(self) -> Explored:
        return Explored(self._layout, self._rules, self._layout.actors, self._setting.max_states)

    @cached_property
    def _steady(self) -> set[Actor]:
        return steady_actors(self._layout, self._rules, self._setting.triage)


def _with_sleeps(reach: Reach, sleeps: list[Site], found: list[Doubt]) -> Bound | list[Doubt]:
    awake = longest_of_each_job(reach.stretches)
    if chain := single_sleeper(reach, sleeps):
        if not leaves_jobs_raised(reach, upper_sleeps(reach)):
            awake = section_sums(reach)
        longest = max(chain, awake, key=lambda chain: chain.length)
        return found or Bound(longest, arguments.SINGLE_SLEEPER, reach, has_sleep=True)
    window = sleep_window(reach, sleeps)
    if isinstance(window, Doubt):
        return [*found, window]
    return found or Bound(awake._replace(length=window), arguments.SLEEP_WINDOW, reach, has_sleep=True)


def _with_awaited_sleeps(victim: Actor, bound: Bound) -> Bound | list[Doubt]:
    more = awaited_sleeps(bound.reach, victim, bound.chain.length)
    if isinstance(more, Doubt):
        return [more]
    if not more:
        return bound
    chain = bound.chain._replace(length=bound.chain.length + more)
    return Bound(chain, arguments.AWAITED_SLEEP, bound.reach, has_sleep=True, aim=bound.aim or bound.chain)


def _missing_durations(stretches: list[Stretch]) -> list[Doubt]:
    return [doubts.missing_duration(stretch.actor, stretch.extent) for stretch in stretches if stretch.length is None]
