"""Where inheritance breaks: an urgent job waits, and the holder at the end of its chain runs at a lower priority."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from analyzer.blocking.layout import Actor, Site
from analyzer.blocking.reach import Reach, Request, Stretch
from analyzer.model.ir import Acquire, Protocol
from analyzer.model.kernels import AfterTimeout, Restore


class Flaw(Enum):
    NO_INHERITANCE = auto()
    LOW_CEILING = auto()
    CHAIN_NOT_FOLLOWED = auto()
    LOST_AT_UNLOCK = auto()
    LOST_AT_TIMEOUT = auto()
    FIFO_QUEUE = auto()


class Break(NamedTuple):
    flaw: Flaw
    holder: Site
    request: Request
    """The one that waits for the holder."""
    floor: int
    """The least priority that the holder is left with."""
    blocked: tuple[Actor, ...] = ()
    """Tasks that are sure to be waiting meanwhile."""
    accomplice: Site | None = None
    """Another lock call that it takes: the inner one, the timed one, the one ahead in the queue, or the pusher's."""


class Gap(NamedTuple):
    """A break, and the less urgent tasks that may run in it for as long as they like, most urgent first."""

    broken: Break
    runners: list[Actor]


class Breaks(NamedTuple):
    gaps: list[Gap]
    floor: int | None
    """Where there is no gap: the least priority at which a holder is left, if any is."""


_GAPS_PER_SECTION = 3


def find_breaks(reach: Reach) -> Breaks:
    """Every break that cannot be excluded by looking at the code; some may not be reachable."""
    gaps: list[Gap] = []
    floors: set[int] = set()
    lower = sorted(reach.lower, key=lambda actor: -actor.priority.most)
    for stretch in reach.stretches:
        found = 0
        for broken in _breaks(reach, stretch):
            floors.add(broken.floor)
            if runners := _runners(broken, lower):
                gaps.append(Gap(broken, runners))
                if (found := found + 1) == _GAPS_PER_SECTION:
                    break
    return Breaks(gaps, min(floors, default=None))


def _runners(broken: Break, lower: list[Actor]) -> list[Actor]:
    busy = (broken.holder.actor, *broken.blocked)
    return [actor for actor in lower if actor.priority.most >= broken.floor and actor not in busy]


def _breaks(reach: Reach, stretch: Stretch) -> Iterator[Break]:
    site, request, rules = stretch.site, stretch.request, reach.rules
    if site is None or request is None:
        return
    own = max(site.actor.priority.least, *[held.ceiling.least for held in site.lineage])
    if site.resource.protocol is not Protocol.INHERIT:
        flaw = Flaw.LOW_CEILING if site.resource.protocol is Protocol.CEILING else Flaw.NO_INHERITANCE
        yield Break(flaw, site, request, own)
        return
    rivals = [other for other in reach.layout.users[site.name] if other.actor is not site.actor and other.may_queue]
    if rules.restore is Restore.SAVED:
        for inner in site.inner:
            if inner.resource.protocol is Protocol.INHERIT:
                yield Break(Flaw.LOST_AT_UNLOCK, site, request, own, accomplice=inner)
    if rules.after_timeout is AfterTimeout.ALL_LOST:
        for rival in rivals:
            if rival.section.acquire is Acquire.TIMED and any(other.actor is not rival.actor for other in rivals):
                yield Break(Flaw.LOST_AT_TIMEOUT, site, request, own, accomplice=rival)
    if rules.fifo and site.may_queue:
        for rival in reach.layout.users[site.name]:
            if rival.actor is not site.actor:
                yield Break(Flaw.FIFO_QUEUE, site, request, own, accomplice=rival)
    if not rules.transitive or (rules.max_chain is not None and reach.layout.longest_chain > rules.max_chain):
        for rival in rivals:
            yield from _chain_breaks(reach, site, rival, own)


def _chain_breaks(reach: Reach, holder: Site, call: Site, own: int) -> Iterator[Break]:
    """A less urgent job makes `call` and waits for the holder, and only then is lent the priority."""
    within = reach.lent_at(call)
    if within is None:
        return
    waiter, request = call.actor, Request(call, within)
    if reach.layout.has_timeouts:
        yield Break(Flaw.CHAIN_NOT_FOLLOWED, holder, request, own, (waiter,))
    elif _can_overtake(call, holder):
        yield Break(Flaw.CHAIN_NOT_FOLLOWED, holder, request, max(own, waiter.priority.least), (waiter,))
    else:
        for push, is_held in _pushes(reach, call, holder):
            floor, blocked = max(own, push.actor.priority.least), (waiter, push.actor) if is_held else (waiter,)
            yield Break(Flaw.CHAIN_NOT_FOLLOWED, holder, request, floor, blocked, push)


def _can_overtake(call: Site, holder: Site) -> bool:
    """The waiter can run up to its call while the holder is in its section, with no third task's help."""
    waiter = call.actor
    rank = max(waiter.priority.most, waiter.shield, *[held.shield for held in call.around])
    holder_stops = holder.requests or holder.waits or holder.actor.hides_locks
    return rank >= holder.actor.priority.least or bool(holder_stops) or waiter.hides_locks


def _pushes(reach: Reach, call: Site, holder: Site) -> Iterator[tuple[Site, bool]]:
    """The calls that can raise the waiter past the holder, and whether the waiter still holds what they ask for."""
    taken = [(held, not reach.keeps_boost or not held.around) for held in call.around]
    if reach.keeps_boost:
        outermost = call.outermost
        earlier = [site for site in outermost.inner if outermost.has_loop or site.section.number < call.section.number]
        taken += [(site, False) for site in earlier]
    for site, is_held in taken:
        for push in reach.layout.users[site.name]:
            pusher = push.actor
            is_strong = pusher.priority.most >= holder.actor.priority.least or bool(push.around)
            is_free = pusher is not call.actor and not (is_held and pusher is holder.actor)
            if push.may_queue and pusher.priority.least < reach.level and is_strong and is_free:
                yield push, is_held
