"""The longest set of stretches, one for each less urgent job, that can be under way at one moment.

A sweep from the least urgent job up keeps the longest chain for each state of the locks. It is exponential in the worst
case, so its width is capped; `section_sums` is the polynomial bound that holds whatever happens.
"""

from collections.abc import Iterable, Sequence, Set
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from analyzer.blocking.layout import Actor, Layout, Site
from analyzer.blocking.reach import Reach, Stretch
from analyzer.exact.routes import Router
from analyzer.model.ir import Acquire, Protocol
from analyzer.model.time import Time

_PROCESSOR = 1
"""The bit held by the one job that has raised itself."""

_WORK, _FEW_JOBS, _LEAST_WIDTH = 20_000_000, 15, 4
"""A sweep takes some `_WORK / jobs**2` steps at most: with many jobs it would not finish anyway."""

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


class _Option(NamedTuple):
    """One way for a job to be in a stretch. Resources are bits."""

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


class _State(NamedTuple):
    held: int
    obstructed: int
    """By the jobs so far; `barrier` only by those of a lower priority than the present one."""
    barrier: int
    needed: int
    asked: int
    queues: Queues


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

    def __init__(self, reach: Reach, passes: Passes, steady: Set[Actor]) -> None:
        self._reach, self._passes, self._steady = reach, passes, steady
        self._stretches = by_job(reach.stretches)
        self._direct = passes.mask(name for name, askers in reach.requests.items() if _has_upper(askers, reach))
        queued = [name for name in reach.requests if reach.rules.hands_over and self._is_orderly(name)]
        self._queue = {name: index for index, name in enumerate(queued)}

    def sweep(self, *, cautious: bool = False) -> Sweep:
        """A `cautious` chain is easier to reach, but bounds nothing."""
        jobs = sorted(self._stretches, key=lambda actor: (actor.task.priority is not None, actor.priority.least))
        options = [self._options(job, cautious) for job in jobs]
        width = max(_LEAST_WIDTH, _WORK // max(len(jobs), _FEW_JOBS) ** 2 // max(1, sum(map(len, options))))
        ahead = list(accumulate((max(o.length for o in its) for its in reversed(options)), initial=0))[::-1]
        best, is_complete = Chain(0, ()), True
        states = {_State(0, 0, 0, 0, 0, ((),) * len(self._queue)): best}
        for index, job in enumerate(jobs):
            is_last_of_priority = index + 1 == len(jobs) or jobs[index + 1].priority != job.priority
            states = _extended(states, options[index], is_last_of_priority)
            best = max([best, *[chain for state, chain in states.items() if not state.needed]], key=_length)
            hopeful = [entry for entry in states.items() if entry[1].length + ahead[index + 1] > best.length]
            if len(hopeful) > width:
                hopeful, is_complete = sorted(hopeful, key=lambda entry: -entry[1].length)[:width], False
            states = dict(hopeful)
        return Sweep(best, is_complete)

    def _options(self, job: Actor, cautious: bool) -> list[_Option]:
        found = [option for stretch in self._stretches[job] for option in self._ways(stretch, cautious)]
        kept: list[_Option] = []
        for option in sorted(found, key=lambda option: (-option.length, option.passes.bit_count())):
            if not any(_dominates(other, option) for other in kept):
                kept.append(option)
        return kept

    def _ways(self, stretch: Stretch, cautious: bool) -> list[_Option]:
        site, actor, passes = stretch.site, stretch.actor, self._passes
        length, start = stretch.length or 0, _PROCESSOR if actor in self._steady else 0
        asks = passes.mask(call.name for call in stretch.calls)
        if site is None:
            return [_Option(stretch, length, _PROCESSOR, 0, 0, 0, asks, (), None)]

        joins = self._queue.get(site.name)
        is_waiter = joins is not None or (may_be_queued(stretch, self._reach) and not cautious)
        holds = passes.mask(held.name for held in (site.around if is_waiter else site.lineage)) & passes.exclusive
        holds |= 0 if stretch.request else _PROCESSOR
        needs = passes.bit[site.name] & ~self._direct if stretch.request else 0
        obstructs = holds if cautious else self._obstruction(stretch)
        ways = passes.before(site) if cautious or actor in self._steady else [0]
        return [
            _Option(stretch, length, holds, obstructs, way | start, needs, asks, self._drains(site, way), joins)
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


def by_job(stretches: Iterable[Stretch]) -> dict[Actor, list[Stretch]]:
    grouped: dict[Actor, list[Stretch]] = {}
    for stretch in stretches:
        grouped.setdefault(stretch.actor, []).append(stretch)
    return grouped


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
    return min(longest_of_each_job(reach.stretches), by_resource, key=_length)


def _total(stretches: Sequence[Stretch]) -> Chain:
    return Chain(sum(map(_stretch_length, stretches)), tuple(stretches))


def _stretch_length(stretch: Stretch) -> Time:
    return stretch.length or 0


def _length(chain: Chain) -> Time:
    return chain.length


def _has_upper(askers: Iterable[Actor], reach: Reach) -> bool:
    return any(actor.priority.most >= reach.level for actor in askers)


def _dominates(option: _Option, shorter: _Option) -> bool:
    return (
        (option.holds, option.obstructs, option.needs, option.joins)
        == (shorter.holds, shorter.obstructs, shorter.needs, shorter.joins)
        and not (option.passes & ~shorter.passes or shorter.asks & ~option.asks)
        and all(option.drains.count(index) <= shorter.drains.count(index) for index in option.drains)
    )


def _extended(states: dict[_State, Chain], options: list[_Option], raises_barrier: bool) -> dict[_State, Chain]:
    """The states after one more job, which takes one of its options or none."""
    extended: dict[_State, Chain] = {}

    def keep(state: _State, chain: Chain) -> None:
        if raises_barrier and state.barrier != state.obstructed:
            state = state._replace(barrier=state.obstructed)
        if state not in extended or chain.length > extended[state].length:
            extended[state] = chain

    for state, chain in states.items():
        keep(state, chain)
        held, obstructed, barrier, needed, asked, queues = state
        for option in options:
            if not (option.holds & held or option.passes & barrier):
                after, lost = _requeued(queues, option) if queues else (queues, 0)
                asks = asked | option.asks
                needs = (needed | option.needs) & ~asks
                keep(
                    _State(held | option.holds, obstructed | option.obstructs, barrier, needs, asks, after),
                    Chain(chain.length + option.length - lost, (*chain.stretches, option.stretch)),
                )
    return extended


def _requeued(queues: Queues, option: _Option) -> tuple[Queues, Time]:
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
