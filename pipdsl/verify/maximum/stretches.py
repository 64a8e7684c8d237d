"""What the jobs below one priority can run while it is held up: "Stretches" in docs/kernels.md."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from analyzer.model.ir import Repeat, Unmodelled
from analyzer.model.kernels import Restore, Rules
from analyzer.model.time import Time
from pipdsl.verify.layout import Layout, Place, group


@dataclass(eq=False)
class Stretch:
    place: Place
    is_lent: bool
    """If not, the job has raised itself."""
    scope: Place
    """Where the raised priority ends."""
    extent: Place
    """Where the job can be preempted again."""
    length: Time | None
    asks: list[frozenset[str]]
    """For each way through it, the mutexes that it requests."""
    is_borrowed: bool = False
    """The job is not preempted because it inherits from a cooperative one."""


class Stretches:
    """Those of a system under one set of rules. Each is made once, and shared among the priorities."""

    def __init__(self, layout: Layout, rules: Rules) -> None:
        self.layout, self.rules = layout, rules
        self.keeps_boost = rules.restore in (Restore.AT_LAST_UNLOCK, Restore.AT_LAST_LENDER)
        self.shielded = [place for place in (*layout.jobs, *layout.places) if place.shield > -inf]
        self.hiding = {job.task.name for job in layout.jobs if _hides_locks(job)}
        lockers = (max(layout.most(p.task), p.shield) for p in layout.places if p.resource in layout.mutexes)
        self._top_locker = max(lockers, default=-inf)
        self._shield = {place: max(outer.shield for outer in (*place.around, place)) for place in layout.places}
        self._made: dict[tuple[Place, bool, float], Stretch] = {}

    def can_stop(self, place: Place) -> bool:
        return place.sleeps or place.task.name in self.hiding or any(map(self.layout.may_wait, place.inner))

    def can_be_found(self, place: Place, floor: float) -> bool:
        """A waiter can find a job in this section, and not raised by a ceiling already."""
        is_preemptible = self._shield[place] < floor or self._shield[place] < self._top_locker
        return place.ceiling < floor and (is_preemptible or self.rules.hands_over or self.can_stop(place))

    def of(self, place: Place, is_lent: bool, floor: float) -> Stretch:
        key = place, is_lent, floor if self._shield.get(place, inf) >= floor else inf
        if key not in self._made:
            self._made[key] = self._stretch(place, is_lent, floor)
        return self._made[key]

    def _stretch(self, place: Place, is_lent: bool, floor: float) -> Stretch:
        layout, scope = self.layout, place
        if self.keeps_boost and (is_lent or place.inner):
            scope = next((outer for outer in place.around if layout.inherits(outer.resource)), place)
        extent = next(outer for outer in (*place.around, place) if outer is scope or outer.shield >= floor)
        length = extent.section.duration
        if length is not None and extent.around:
            length = max(length - (place.spent - extent.spent), place.section.duration or 0)
        if scope.resource not in layout.mutexes:
            asks = [frozenset[str]()]
        elif scope is place:
            asks = layout.asks(place.section.body)
        else:
            after = 0 if any(isinstance(step, Repeat) for step in scope.inside) else place.section.number
            asks = [frozenset(s.resource for s in scope.inner if s.number > after and layout.may_wait(s))]
        return Stretch(place, is_lent, scope, extent, length, asks)


class Level:
    """The stretches that jobs below `priority` can run at `floor` or above, which is by default the same."""

    def __init__(self, stretches: Stretches, priority: float, floor: float | None = None) -> None:
        self.all, self.layout, self.rules = stretches, stretches.layout, stretches.rules
        self.priority, self.floor = priority, priority if floor is None else floor
        self.lower = [task for task in self.layout.system.tasks if self.layout.least(task) < priority]
        self.upper = [job for job in self.layout.jobs if self.layout.most(job.task) >= self.floor]
        self.askers: defaultdict[str, set[str]] = defaultdict(set)
        """For each requested mutex, who requests it: three of them are enough."""
        self.lent: dict[Place, Stretch] = {}
        lower, upper = {task.name for task in self.lower}, {job.task.name for job in self.upper}
        raising = (place for place in stretches.shielded if place.task.name in lower and place.shield >= self.floor)
        self.stretches = [stretches.of(place, False, self.floor) for place in raising]
        requests = [(call.task.name, call.resource) for call in self.layout.calls if call.task.name in upper]
        self.roots = frozenset(resource for _, resource in requests)
        requests += _requests(self.stretches)
        for asker, resource in requests:
            askers = self.askers[resource]
            if len(askers) < 3 and asker not in askers:
                askers.add(asker)
                for place in self.layout.on[resource]:
                    name = place.task.name
                    if (
                        name in lower
                        and name != asker
                        and place not in self.lent
                        and stretches.can_be_found(place, self.floor)
                    ):
                        self.lent[place] = stretches.of(place, True, self.floor)
                        requests += _requests([self.lent[place]]) if self.lent[place].scope.inner else ()
        self.borrowed = self._borrowed() if floor is None else []
        self.stretches += [*self.lent.values(), *self.borrowed]

    def is_wanted(self, resource: str, holder: str) -> bool:
        return bool(self.askers.get(resource, set()) - {holder})

    @cached_property
    def lower_sleeps(self) -> list[Stretch]:
        stretches = self.stretches if self.layout.sleepers else []
        return [
            s for s in stretches if s.scope.sleeps and s.scope.resource in self.layout.mutexes and not s.is_borrowed
        ]

    @cached_property
    def upper_sleeps(self) -> list[Place]:
        """The sections in which a job at or above the priority can sleep while another waits for it."""
        layout = self.layout
        return [
            place
            for place in layout.sleepers
            if layout.most(place.task) >= self.priority and place.resource in layout.mutexes
            if self.is_wanted(place.resource, place.task.name)
            or (
                place.shield >= self.priority
                and any(other.task is not place.task for other in layout.on[place.resource])
            )
        ]

    def _borrowed(self) -> list[Stretch]:
        lenders = [
            job.task
            for job in self.all.shielded
            if not job.around and job.task.cooperative and job.shield >= self.priority
        ]
        least = min(map(self.layout.least, lenders), default=inf)
        if not self.rules.lends_cooperation or least >= self.priority:
            return []
        lent = Level(self.all, self.priority, least).lent.values()
        return [
            replace(s, is_lent=False, asks=[frozenset()], is_borrowed=True)
            for s in lent
            if not s.place.task.cooperative
        ]


def job_sum(stretches: Iterable[Stretch]) -> Time:
    """The longest stretch of each job."""
    by_job = group(stretches, lambda stretch: stretch.place.task.name)
    return sum(max(stretch.length or 0 for stretch in its) for its in by_job.values())


def _requests(stretches: list[Stretch]) -> list[tuple[str, str]]:
    return [(s.place.task.name, name) for s in stretches for way in s.asks for name in sorted(way)]


def _hides_locks(job: Place) -> bool:
    return any(section.leaks for section in job.inner) or any(isinstance(step, Unmodelled) for step in job.inside)
