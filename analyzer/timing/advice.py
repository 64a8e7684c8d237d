"""For a missed deadline: which sections to shorten, and by how much."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from math import lcm
from typing import NamedTuple, TypeAlias

from analyzer.model.bodies import time_in_sections
from analyzer.model.budget import Budget
from analyzer.model.ir import System
from analyzer.model.time import Time, format_time, simplest
from analyzer.results.blocking import Blocking, Link
from analyzer.results.classic import SectionRef
from analyzer.results.timing import Advice, Response
from analyzer.timing.changes import Limits, cuts_between, levelled, shortened
from analyzer.timing.demand import Demand
from analyzer.timing.interference import ResponseModel, can_delay, deadline_of
from analyzer.timing.scaling import largest_that

Reanalyze: TypeAlias = Callable[[System], Sequence[Blocking]]


class _Trial(NamedTuple):
    """Some cuts, and what the analysis of the changed system gave for the task."""

    limits: Limits
    blocking: Blocking
    response: Response


class _OutOfTrials(Exception):
    pass


class Adviser:
    """Finds cuts for one task after another, out of one allowance of analyses."""

    def __init__(
        self,
        system: System,
        demands: Sequence[Demand],
        blocking: Sequence[Blocking],
        reanalyze: Reanalyze,
        trials: int,
        budget: Budget,
    ) -> None:
        self._system, self._demands, self._blocking = system, demands, blocking
        self._reanalyze, self._trials_left, self._budget = reanalyze, trials, budget
        self._values = [its.value for its in blocking]
        self._tick = _last_digit(system, demands)
        self._unblocked = self._model([value and 0 for value in self._values])

    def advise(self, index: int, response: Response) -> Advice:
        name, unit = self._system.tasks[index].name, self._system.unit
        unblocked = self._unblocked.response(index)
        if not unblocked.schedulable:
            why = unblocked.reason or f"its response time is {format_time(unblocked.value or 0, unit)}"
            return Advice(name, (), None, f"Shorter sections cannot help {name}: even without blocking, {why}.")
        tolerated = self._tolerated(index)
        trial = self._cuts(index, _Trial({}, self._blocking[index], response), tolerated)
        if trial is None:
            text = f"{name} meets its deadline if its blocking falls to {format_time(tolerated, unit)}"
            why = (
                "the search for cuts reached its limit"
                if self._is_spent()
                else "shorter sections below it cannot do that"
            )
            return Advice(name, (), None, f"{text}, but {why}.")
        return self._confirmed(index, trial)

    def _tolerated(self, index: int) -> Time:
        """The most blocking with which the task meets its deadline."""

        def holds(ticks: int) -> bool:
            blocking = [*self._values[:index], ticks * self._tick, *self._values[index + 1 :]]
            return not self._budget.expired() and self._model(blocking).meets_deadline(index)

        return simplest(self._tick * largest_that(holds, below=(self._values[index] or 0) // self._tick))

    def _cuts(self, index: int, start: _Trial, tolerated: Time) -> _Trial | None:
        """One section, cut by just the excess, if that does it. Else the longest chain again and again."""
        excess = _excess(start, tolerated)
        met = None
        with suppress(_OutOfTrials):
            for link in self._long_enough(start, excess):
                trial = self._try(index, {_section_of(link): self._duration(link, {}) - excess})
                if trial.response.schedulable:
                    return trial
            if met := self._cut_until_met(index, start, tolerated) or self._cut_all_alike(index):
                for section in met.limits:
                    met = self._give_back(index, met, section, tolerated)
        return met

    def _long_enough(self, trial: _Trial, excess: Time) -> list[Link]:
        """The sections that could take the whole cut: first those that spare their inner sections, longest first."""

        def preference(link: Link) -> tuple[bool, Time]:
            section = self._system.task_named[link.task].sections[link.section - 1]
            return time_in_sections(section.body) > self._duration(link, {}) - excess, -link.duration

        links = [link for link in trial.blocking.chain if link.section and self._duration(link, {}) > excess]
        return sorted(links, key=preference)

    def _cut_until_met(self, index: int, trial: _Trial, tolerated: Time) -> _Trial | None:
        while not trial.response.schedulable:
            links = [link for link in trial.blocking.chain if link.section]
            lengths = [self._duration(link, trial.limits) for link in links]
            kept = levelled(lengths, max(0, sum(lengths) - _excess(trial, tolerated)))
            more = {_section_of(link): to for link, was, to in zip(links, lengths, kept, strict=True) if to < was}
            if not more:
                return None
            trial = self._try(index, {**trial.limits, **more})
        return trial

    def _cut_all_alike(self, index: int) -> _Trial | None:
        """Where a bound comes without its chain: the longest that every less urgent section may be."""
        victim = self._system.tasks[index]
        lower = [task for task in self._system.tasks if task is not victim and not can_delay(task, victim)]
        lengths = {SectionRef(task.name, z.number): z.duration or 0 for task in lower for z in task.sections}

        @cache
        def at_most(ticks: int) -> _Trial:
            limit = simplest(ticks * self._tick)
            return self._try(index, {section: limit for section, length in lengths.items() if length > limit})

        if not at_most(0).response.schedulable:
            return None
        longest = max(lengths.values(), default=0) // self._tick
        return at_most(largest_that(lambda ticks: bool(at_most(ticks).response.schedulable), below=longest))

    def _give_back(self, index: int, met: _Trial, section: SectionRef, tolerated: Time) -> _Trial:
        """Later cuts can make an earlier one too deep. Without it, the excess shows how deep it has to be."""
        others = {ref: limit for ref, limit in met.limits.items() if ref != section}
        without = self._try(index, others)
        if without.response.schedulable:
            return without
        limit = self._duration(section, others) - _excess(without, tolerated)
        if limit <= met.limits[section]:
            return met
        shallower = self._try(index, {**others, section: limit})
        return shallower if shallower.response.schedulable else met

    def _try(self, index: int, limits: Limits) -> _Trial:
        if self._is_spent():
            raise _OutOfTrials
        self._trials_left -= 1
        blocking = self._reanalyze(shortened(self._system, limits))
        if blocking[index].value is None:
            raise _OutOfTrials
        return _Trial(limits, blocking[index], self._model([its.value for its in blocking]).response(index))

    def _is_spent(self) -> bool:
        return self._trials_left <= 0 or self._budget.expired()

    def _confirmed(self, index: int, trial: _Trial) -> Advice:
        task, unit = self._system.tasks[index], self._system.unit
        cuts = tuple(cuts_between(self._system, shortened(self._system, trial.limits)))
        steps = ", and ".join(
            f"section {cut.section} of {cut.task} ({cut.resource}) "
            f"by {format_time(cut.by, unit)} to {format_time(cut.to, unit)}"
            for cut in cuts
        )
        value, deadline = (format_time(time or 0, unit) for time in (trial.response.value, deadline_of(task)))
        text = f"Shorten {steps}. {task.name} then responds in {value}, within its deadline of {deadline}."
        return Advice(task.name, cuts, trial.response.value, text)

    def _duration(self, place: Link | SectionRef, limits: Limits) -> Time:
        return shortened(self._system, limits).task_named[place.task].sections[place.section - 1].duration or 0

    def _model(self, blocking: Sequence[Time | None]) -> ResponseModel:
        return ResponseModel(self._system, self._demands, blocking, self._budget)


def _last_digit(system: System, demands: Sequence[Demand]) -> Fraction:
    """The largest part of the unit of which every figure is a multiple."""
    times: list[Time | None] = [system.context_switch]
    for task, demand in zip(system.tasks, demands, strict=True):
        times += (task.period, task.deadline, task.jitter, task.wcet, demand.sleep)
        times += (section.duration for section in task.sections)
    return Fraction(1, lcm(*{time.denominator for time in times if time}))


def _excess(trial: _Trial, tolerated: Time) -> Time:
    return (trial.blocking.value or 0) - tolerated


def _section_of(link: Link) -> SectionRef:
    return SectionRef(link.task, link.section)
