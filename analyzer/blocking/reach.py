"""Which sections of less urgent jobs can come to run at some priority, and how far each then goes."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from analyzer.blocking.layout import Actor, Layout, Site
from analyzer.model.ir import Protocol
from analyzer.model.kernels import Restore, Rules
from analyzer.model.time import Time

_KEEPS_BOOST = (Restore.AT_LAST_UNLOCK, Restore.AT_LAST_LENDER)


class Request(NamedTuple):
    """A lock call that can be made at the priority in question."""

    site: Site
    within: "Stretch | None"
    """What raised the caller; None if that is its own priority."""


class Stretch(NamedTuple):
    """What one less urgent job runs, once it is raised."""

    actor: Actor
    site: Site | None
    """The section that raises it; None for a job that just resists preemption."""
    request: Request | None
    """One that lends it the priority; None if the job raises itself."""
    scope: Site | None
    """The section at whose end the inherited or ceiling priority goes; None if the job has neither."""
    extent: Site | None
    """The section at whose end the job can be preempted; None for the whole job."""

    @property
    def length(self) -> Time | None:
        if self.extent is None or self.site is None:
            return self.actor.task.wcet
        duration = self.extent.section.duration
        if duration is None:
            return None
        return max(duration - (self.site.spent - self.extent.spent), self.site.section.duration or 0)

    def whole(self) -> "Stretch":
        """The same, over all of the outermost section."""
        first = self.site and self.site.outermost
        return self._replace(site=first, scope=first, extent=self.extent and first)

    @property
    def requests(self) -> list[Site]:
        """The lock calls that it can still make at the raised priority."""
        if self.scope is None or self.site is None:
            return []
        if self.scope.has_loop or self.scope is self.site:
            return self.scope.requests
        return [later for later in self.scope.requests if later.section.number > self.site.section.number]

    @property
    def calls(self) -> list[Site]:
        """The lock calls that it can still make at all."""
        if self.extent is None:
            return [site for site in self.actor.sites if site.may_queue]
        return self.requests if self.extent is self.scope else self.extent.requests


def by_job(stretches: Iterable[Stretch]) -> dict[Actor, list[Stretch]]:
    grouped: dict[Actor, list[Stretch]] = {}
    for stretch in stretches:
        grouped.setdefault(stretch.actor, []).append(stretch)
    return grouped


class Reach:
    """The stretches of the jobs below `level` that can run at `floor` or above (by default, at `level` or above)."""

    def __init__(self, layout: Layout, rules: Rules, level: int, floor: int | None = None) -> None:
        self.layout, self.rules, self.level = layout, rules, level
        self.floor = level if floor is None else floor
        self.keeps_boost = rules.restore in _KEEPS_BOOST
        self.upper = [actor for actor in layout.actors if actor.priority.most >= self.floor]
        self.lower = [actor for actor in layout.actors if actor.priority.least < level]
        self.requests: dict[str, dict[Actor, Request]] = {}
        """For each mutex, the first request of each task that asks for it."""
        self.stretches: list[Stretch] = []
        self._lent: dict[Site, Stretch] = {}
        self._pending = [Request(site, None) for actor in self.upper for site in actor.sites if site.may_queue]
        self.borrowed = self._borrowing_cooperation()
        """The stretches that are not preempted because they inherit from a cooperative task below the level."""
        self.stretches += self.borrowed
        self._add_self_raised()
        for request in self._pending:
            self._add_request(request)

    @cached_property
    def by_job(self) -> dict[Actor, list[Stretch]]:
        return by_job(self.stretches)

    def wanted_by(self, resource: str, holder: Actor) -> Request | None:
        """A request for the resource by a task other than its holder."""
        return next(
            (request for actor, request in self.requests.get(resource, {}).items() if actor is not holder), None
        )

    def lent_at(self, call: Site) -> Stretch | None:
        """A stretch through which the job can be lent the priority while it waits in this call."""
        return next((self._lent[held] for held in call.around if held in self._lent), None)

    def _borrowing_cooperation(self) -> list[Stretch]:
        lenders = [actor for actor in self.lower if actor.task.cooperative and actor.shield >= self.floor]
        if not (self.rules.lends_cooperation and lenders):
            return []
        least = min(actor.priority.least for actor in lenders)
        rules = self.rules._replace(lends_cooperation=False)
        lent = (stretch for stretch in Reach(self.layout, rules, self.level, least).stretches if stretch.request)
        return [stretch._replace(request=None, scope=None) for stretch in lent if not stretch.actor.task.cooperative]

    def _add_self_raised(self) -> None:
        self.stretches += [Stretch(actor, None, None, None, None) for actor in self.lower if actor.shield >= self.floor]
        for site in self.layout.self_raising:
            if site.actor.priority.least < self.level and site.shield >= self.floor:
                self._add_stretch(site, None)

    def _add_request(self, request: Request) -> None:
        """The first task to ask wants every other task's sections; the second also wants those of the first."""
        asker, askers = request.site.actor, self.requests.setdefault(request.site.name, {})
        if asker in askers:
            return
        askers[asker] = request
        if len(askers) <= 2:
            first = next(iter(askers))
            for site in self.layout.users[request.site.name]:
                if (site.actor is first) == (len(askers) == 2) and self._can_be_lent_to(site):
                    self._add_stretch(site, request)

    def _can_be_lent_to(self, site: Site) -> bool:
        """A waiter can find a less urgent job in this section, and not raised by a ceiling already."""
        if site.actor.priority.least >= self.level or site.held_ceiling >= self.floor:
            return False
        if site.held_shield < max(self.layout.top_locker, self.floor):
            return True
        return bool(self.rules.hands_over or site.requests or site.waits or site.actor.hides_locks)

    def _add_stretch(self, site: Site, request: Request | None) -> None:
        kept = extent = site
        if site.around:
            if self.keeps_boost and (request or site.inner):
                kept = next((held for held in site.around if held.resource.protocol is Protocol.INHERIT), site)
            extent = next(held for held in site.lineage if held.shield >= self.floor or held is kept)
        scope = kept if kept.resource.is_mutex else None
        stretch = Stretch(site.actor, site, request, scope, None if site.actor.shield >= self.floor else extent)
        self.stretches.append(stretch)
        if kept.inner:
            self._pending += [Request(later, stretch) for later in stretch.requests]
            if request:
                self._lent[site] = stretch
