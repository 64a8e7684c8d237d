"""Where inheritance breaks: an urgent job waits, and the holder at the end of its chain runs at a lower priority."""

from collections.abc import Iterator
from enum import Enum, auto
from itertools import takewhile
from typing import NamedTuple

from analyzer.blocking.layout import Actor, Layout, Site
from analyzer.blocking.reach import Reach, Request, Stretch
from analyzer.model.ir import Acquire, Protocol
from analyzer.model.kernels import AfterTimeout, Restore, Rules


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
    """A few for each section, and not all sections of a large system."""
    floor: int | None
    """Where there is no gap: the least priority at which a holder is left, if any is."""


_GAPS_PER_SECTION, _MAX_GAPS = 3, 200


def find_breaks(reach: Reach) -> Breaks:
    """The breaks that cannot be excluded by looking at the code; some may not be reachable."""
    gaps: list[Gap] = []
    floors: set[int] = set()
    lower = sorted(reach.lower, key=lambda actor: -actor.priority.most)
    for stretch in reach.stretches:
        enough = len(gaps) + _GAPS_PER_SECTION
        for broken in _breaks(reach, stretch):
            floors.add(broken.floor)
            if runners := _runners(broken, lower):
                gaps.append(Gap(broken, runners))
            if len(gaps) == enough:
                break
        if len(gaps) >= _MAX_GAPS:
            break
    return Breaks(gaps, min(floors, default=None))


def broken_resources(reach: Reach) -> set[str]:
    """Those whose holder can be left below the level."""
    found: set[str] = set()
    for stretch in reach.stretches:
        if stretch.site and stretch.site.name not in found and any(_breaks(reach, stretch)):
            found.add(stretch.site.name)
    return found


def may_break(layout: Layout, rules: Rules, holder: Site) -> bool:
    """If not, no level has a break with this holder."""
    if holder.resource.protocol is not Protocol.INHERIT:
        return holder.resource.is_mutex
    is_timed = any(held.name in layout.timed_calls for held in holder.lineage)
    return (
        rules.fifo
        or (rules.restore is Restore.SAVED and bool(holder.inner))
        or (is_timed and (bool(holder.around) or rules.after_timeout is AfterTimeout.ALL_LOST))
        or (holder.name in layout.nested_calls and not _follows_chains(layout, rules))
    )


def _runners(broken: Break, lower: list[Actor]) -> list[Actor]:
    busy = (broken.holder.actor, *broken.blocked)
    able = takewhile(lambda actor: actor.priority.most >= broken.floor, lower)
    return [actor for actor in able if actor not in busy]


def _breaks(reach: Reach, stretch: Stretch) -> Iterator[Break]:
    site, request, rules, layout = stretch.site, stretch.request, reach.rules, reach.layout
    if site is None or request is None:
        return
    own = max(site.actor.priority.least, site.held_ceiling)
    if site.resource.protocol is not Protocol.INHERIT:
        flaw = Flaw.LOW_CEILING if site.resource.protocol is Protocol.CEILING else Flaw.NO_INHERITANCE
        yield Break(flaw, site, request, own)
        return
    for inner in site.inner if rules.restore is Restore.SAVED else ():
        if inner.resource.protocol is Protocol.INHERIT:
            yield Break(Flaw.LOST_AT_UNLOCK, site, request, own, accomplice=inner)
    for call in _harmful_timeouts(reach, site) if layout.timed_calls else ():
        yield Break(Flaw.LOST_AT_TIMEOUT, site, request, own, accomplice=call)
    for rival in layout.users[site.name] if rules.fifo and site.may_queue else ():
        if rival.actor is not site.actor:
            yield Break(Flaw.FIFO_QUEUE, site, request, own, accomplice=rival)
    if site.name in layout.nested_calls and not _follows_chains(layout, rules):
        for call in layout.nested_calls[site.name]:
            if call.actor is not site.actor:
                yield from _chain_breaks(reach, site, call, own)


def _follows_chains(layout: Layout, rules: Rules) -> bool:
    """A boost reaches the end of every chain, and no unlock by the job there forgets it."""
    is_kept = rules.restore in (Restore.RECOMPUTED, Restore.AT_LAST_UNLOCK)
    return rules.transitive and is_kept and not (rules.max_chain and layout.has_chain_beyond(rules.max_chain))


def _harmful_timeouts(reach: Reach, holder: Site) -> Iterator[Site]:
    """The timed calls whose giving up can leave the holder below a waiter."""
    rules, layout = reach.rules, reach.layout
    if rules.after_timeout is AfterTimeout.KEPT:
        return
    if rules.restore is Restore.SAVED or _can_keep_its_turn(reach, holder):
        for held in holder.around:
            yield from (call for call in layout.timed_calls.get(held.name, ()) if call.actor is not holder.actor)
    if rules.after_timeout is AfterTimeout.ALL_LOST:
        askers = reach.requests[holder.name].keys() - {holder.actor}
        for call in layout.timed_calls.get(holder.name, ()):
            if call.actor is not holder.actor and askers - {call.actor}:
                yield call


def _can_keep_its_turn(reach: Reach, holder: Site) -> bool:
    """A job that got ahead of another waiter on a boost stays ahead when the boost goes, and is lent nothing."""
    rules = reach.rules
    if not holder.around or (rules.resorts_waiters and (rules.hands_over or rules.transitive)):
        return False
    return len({site.actor for site in reach.layout.users[holder.name]}) > 2


def _chain_breaks(reach: Reach, holder: Site, call: Site, own: int) -> Iterator[Break]:
    """A less urgent job makes `call` and waits for the holder, and only then is lent the priority."""
    within = reach.lent_at(call)
    if within is None or _share_a_lock(call, holder):
        return
    waiter, request = call.actor, Request(call, within)
    if reach.layout.hides_locks or _can_overtake(call, holder) or _can_queue_together(reach, holder):
        yield Break(Flaw.CHAIN_NOT_FOLLOWED, holder, request, max(own, waiter.priority.least), (waiter,))
        return
    for push, is_held in _pushes(reach, call, holder):
        if reach.layout.timed_calls:
            yield Break(Flaw.CHAIN_NOT_FOLLOWED, holder, request, own, (waiter,), push)
        else:
            floor, blocked = max(own, push.actor.priority.least), (waiter, push.actor) if is_held else (waiter,)
            yield Break(Flaw.CHAIN_NOT_FOLLOWED, holder, request, floor, blocked, push)


def _share_a_lock(call: Site, holder: Site) -> bool:
    held = {site.name for site in call.around if site.resource.is_mutex and not site.resource.merged}
    return any(site.name in held for site in holder.around)


def _can_overtake(call: Site, holder: Site) -> bool:
    """The waiter can run up to its call while the holder is in its section, with no third task's help."""
    waiter = call.actor
    rank = max(waiter.priority.most, waiter.shield, *[held.shield for held in call.around])
    return rank >= holder.actor.priority.least or bool(holder.requests or holder.waits)


def _can_queue_together(reach: Reach, holder: Site) -> bool:
    """A third job may keep the mutex through a sleep, during which any jobs can queue for it."""
    layout = reach.layout
    return bool(layout.sleepy) and any(site.waits or site.requests for site in layout.users[holder.name])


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
            may_leave = bool(reach.layout.timed_calls) and (push.section.acquire is Acquire.TIMED or bool(push.around))
            is_strong = pusher.priority.most >= holder.actor.priority.least or bool(push.around)
            is_free = pusher is not call.actor and (may_leave or not is_held or pusher is not holder.actor)
            if push.may_queue and is_strong and is_free and (may_leave or pusher.priority.least < reach.level):
                yield push, is_held
