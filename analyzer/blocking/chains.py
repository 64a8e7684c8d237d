"""The longest set of stretches, one for each less urgent job, that can be under way at one moment.

`ChainSearch` states the constraints for the sweep; `section_sums` is the polynomial bound that holds whatever happens.
"""

from collections.abc import Container, Iterable, Sequence

from analyzer.blocking.layout import Actor, Layout, Site
from analyzer.blocking.reach import Reach, Stretch, by_job
from analyzer.blocking.sweep import Chain, Option, Sweep, Turn, sweep
from analyzer.exact.routes import Router
from analyzer.model.ir import Acquire, Protocol
from analyzer.model.time import Time

_WORK_FOR_A_BOUND, _WORK_FOR_A_SCHEDULE = 20_000_000, 1_000_000
_PROCESSOR = 1
"""The bit held by the one job that has raised itself."""


class Passes:
    """What each job must have locked on its way to each section."""

    def __init__(self, layout: Layout) -> None:
        self.bit = {name: _PROCESSOR << place for place, name in enumerate(layout.users, start=1)}
        resources = layout.system.resources
        self.exclusive = self.mask(name for name in self.bit if resources[name].is_mutex and not resources[name].merged)
        self._router = Router(self.bit, self.exclusive)
        self._found: dict[Actor, dict[int, list[int]]] = {}

    def mask(self, names: Iterable[str]) -> int:
        return sum(self.bit[name] for name in set(names))

    def before(self, site: Site) -> list[int]:
        if site.actor not in self._found:
            ways = self._found[site.actor] = {}
            for route in self._router.routes(site.actor.task.body):
                passed = 0
                for resources in route.passes:
                    passed |= resources
                ways.setdefault(route.sections[-1].number, []).append(passed)
        return self._found[site.actor][site.section.number]


class ChainSearch:
    """`steady` are the tasks during whose jobs no less urgent job runs outside its sections."""

    def __init__(self, reach: Reach, passes: Passes, steady: Container[Actor]) -> None:
        self._reach, self._passes, self._steady = reach, passes, steady
        self._stretches = reach.by_job
        self._direct = passes.mask(name for name, askers in reach.requests.items() if _has_upper(askers, reach))
        queued = [name for name in reach.requests if reach.rules.hands_over and self._is_orderly(name)]
        self._queue = {name: index for index, name in enumerate(queued)}

    def longest(self) -> Sweep:
        return self._sweep(_WORK_FOR_A_BOUND, cautious=False)

    def easier_for(self, victim: Actor) -> Chain:
        """A chain that is easier to reach, but bounds nothing. Only a task that can repeat empties a queue."""
        others = (actor for actor in self._reach.upper if actor is not victim)
        repeated = {name for actor in others for name in actor.task.resources}
        self._queue = {name: index for index, name in enumerate(name for name in self._queue if name in repeated)}
        return self._sweep(_WORK_FOR_A_SCHEDULE, cautious=True).longest

    def _sweep(self, work: int, *, cautious: bool) -> Sweep:
        jobs = sorted(self._stretches, key=lambda actor: (actor.task.priority is not None, actor.priority.least))
        last = {job.priority: job for job in jobs}
        turns = [Turn(self._options(job, cautious), last[job.priority] is job) for job in jobs]
        return sweep(turns, len(self._queue), work)

    def _options(self, job: Actor, cautious: bool) -> list[Option]:
        found = [option for stretch in self._stretches[job] for option in self._ways(stretch, cautious)]
        kept: list[Option] = []
        for option in sorted(found, key=lambda option: (-option.length, option.passes.bit_count())):
            if not any(_dominates(other, option) for other in kept):
                kept.append(option)
        return kept

    def _ways(self, stretch: Stretch, cautious: bool) -> list[Option]:
        site, actor, passes = stretch.site, stretch.actor, self._passes
        length, start = stretch.length or 0, _PROCESSOR if actor in self._steady else 0
        asks = passes.mask(call.name for call in stretch.calls)
        if site is None:
            return [Option(stretch, length, _PROCESSOR, 0, 0, 0, asks, (), None)]

        joins = self._queue.get(site.name)
        is_waiter = joins is not None or (may_be_queued(stretch, self._reach) and not cautious)
        holds = passes.mask(held.name for held in (site.around if is_waiter else site.lineage)) & passes.exclusive
        holds |= 0 if stretch.request else _PROCESSOR
        needs = passes.bit[site.name] & ~self._direct if stretch.request else 0
        obstructs = holds if cautious else self._obstruction(stretch)
        ways = passes.before(site) if cautious or actor in self._steady else [0]
        return [
            Option(stretch, length, holds, obstructs, way | start, needs, asks, self._drains(site, way), joins)
            for way in ways
        ]

    def _obstruction(self, stretch: Stretch) -> int:
        """What the job took while it held nothing, and so before any steady, more urgent job began."""
        actor, layout = stretch.actor, self._reach.layout
        if stretch.site is None or actor.task.priority is None or actor.shield > layout.bottom or actor.hides_locks:
            return 0
        first = stretch.site.outermost
        processor = (
            _PROCESSOR if stretch.request is None and first is stretch.site and first.shield >= self._reach.level else 0
        )
        if self._reach.rules.hands_over and first.may_queue:
            others = (site.actor for site in layout.users[first.name] if site.actor is not actor)
            if first.name in self._queue or not all(self._is_above(other, actor) for other in others):
                return 0
        return processor | (self._passes.bit[first.name] & self._passes.exclusive)

    def _is_above(self, actor: Actor, other: Actor) -> bool:
        return actor in self._steady and actor.priority.least > other.priority.most

    def _is_orderly(self, name: str) -> bool:
        """Less urgent jobs join this mutex's queue in the order of their priorities, and only to pass through it."""
        layout = self._reach.layout
        resource, sites = layout.system.resources[name], layout.users[name]
        lower = [site for site in sites if site.actor.priority.least < self._reach.level]
        actors = {site.actor for site in lower}
        return (
            resource.protocol is Protocol.INHERIT
            and not (resource.merged or self._reach.rules.fifo)
            and all(site.actor in self._steady for site in sites)
            and all(not site.around and not site.inner and site.section.acquire is Acquire.WAIT for site in lower)
            and all(actor.shield == layout.bottom for actor in actors)
            and len({actor.priority for actor in actors}) == len(actors)
        )

    def _drains(self, site: Site, passed: int) -> tuple[int, ...]:
        names: Iterable[str] = (name for name in self._queue if passed & self._passes.bit[name])
        if site.actor.task.is_flat:
            names = (earlier.name for earlier in site.actor.sites[: site.section.number - 1])
        return tuple(sorted(self._queue[name] for name in names if name in self._queue))


def may_be_queued(stretch: Stretch, reach: Reach) -> bool:
    """The job need not own the mutex yet, as it can be handed it without running."""
    return (
        reach.rules.hands_over and stretch.request is not None and stretch.site is not None and stretch.site.may_queue
    )


def longest_of_each_job(stretches: Iterable[Stretch]) -> Chain:
    return _total([max(its, key=_stretch_length) for its in by_job(stretches).values()])


def section_sums(reach: Reach) -> Chain:
    """The lesser of two sums: one stretch for each job, or one for each thing that only one job can hold."""
    by_holding: dict[str | Actor | None, list[Stretch]] = {}
    for stretch in reach.stretches:
        key: str | Actor | None = None
        if stretch.site and stretch.request:
            is_shared = stretch.site.resource.merged or may_be_queued(stretch, reach)
            key = stretch.actor if is_shared else stretch.site.name
        by_holding.setdefault(key, []).append(stretch)
    by_resource = _total([max(its, key=_stretch_length) for its in by_holding.values()])
    return min(longest_of_each_job(reach.stretches), by_resource, key=lambda chain: chain.length)


def _total(stretches: Sequence[Stretch]) -> Chain:
    return Chain(sum(map(_stretch_length, stretches)), tuple(stretches))


def _stretch_length(stretch: Stretch) -> Time:
    return stretch.length or 0


def _has_upper(askers: Iterable[Actor], reach: Reach) -> bool:
    return any(actor.priority.most >= reach.level for actor in askers)


def _dominates(option: Option, shorter: Option) -> bool:
    return (
        (option.holds, option.obstructs, option.needs, option.joins)
        == (shorter.holds, shorter.obstructs, shorter.needs, shorter.joins)
        and not (option.passes & ~shorter.passes or shorter.asks & ~option.asks)
        and all(option.drains.count(index) <= shorter.drains.count(index) for index in option.drains)
    )
