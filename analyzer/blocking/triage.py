"""Which tasks a deadlock, a leak or unmodelled code can reach."""

from collections.abc import Iterator

from analyzer.blocking import doubts
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.layout import Actor, Layout, Site
from analyzer.blocking.reach import Reach
from analyzer.model.ir import Protocol, Unmodelled
from analyzer.results.blocking import Status
from analyzer.results.locks import LockOrder


class Triage:
    def __init__(self, layout: Layout, order: LockOrder) -> None:
        self._layout, self._order = layout, order
        self._deadlocks = [(cycle, layout.behind(cycle.resources)) for cycle in order.deadlocks]
        self._leaks = [site for site in layout.sites if site.section.leaks]
        self._behind_leak = {name: layout.behind([name]) for name in {site.name for site in self._leaks}}
        self._leaking_calls = {(site.actor, site.name, site.section.span): site for site in self._leaks}.values()
        """One site for each, as C's paths can repeat a lock call thousands of times."""
        hung = order.frozen.union(order.undecided, *self._behind_leak.values())
        self.resuming = order.until_timeout | hung.intersection(layout.timed_calls)
        """A job may wait for these for any time, and then go on."""
        self.unreliable = hung | order.until_timeout
        """The resources that may stay held for any time."""
        self._unmodelled = [(actor, step) for actor in layout.actors for step in actor.task.unmodelled]
        self.is_quiet = not (self.resuming or layout.hides_locks)
        """No level has a doubt."""

    def of_task(self, actor: Actor) -> Iterator[Doubt]:
        """A job that hangs never runs again, so this does not concern the tasks below it."""
        first_calls: dict[str, Site] = {}
        for call in actor.sites:
            if call.may_queue and call.name in self.unreliable:
                first_calls.setdefault(call.name, call)
        for name, call in first_calls.items():
            if name in self._order.frozen:
                cycles = (cycle for cycle, behind in self._deadlocks if name in behind)
                yield doubts.deadlock(call, next(cycles, None))
            elif name in self._order.undecided:
                yield doubts.undecided_cycle(call)
            yield from (doubts.leak(site) for site in self._leaking_calls if name in self._behind_leak[site.name])

    def of_level(self, reach: Reach) -> Iterator[Doubt]:
        for name, requests in reach.requests.items():
            if name in self.resuming:
                yield doubts.undecided_cycle(next(iter(requests.values())).site)
        for site in self._leaks:
            stretches = reach.by_job.get(site.actor, ())
            if any(stretch.site is site for stretch in stretches):
                yield doubts.leak(site)
            elif reach.keeps_boost and site.resource.protocol is Protocol.INHERIT and stretches:
                yield doubts.leak(site, Status.UNKNOWN)
        yield from (doubts.unmodelled(*code) for code in self._unmodelled if self._can_reach(*code, reach))

    def hidden_from(self, actor: Actor) -> set[str]:
        """The resources that the unmodelled code of the other tasks may lock."""
        named = (step.resources for other, step in self._unmodelled if other is not actor)
        return {name for names in named for name in (self._layout.users if names is None else names)}

    def _can_reach(self, actor: Actor, step: Unmodelled, reach: Reach) -> bool:
        is_lower = actor.priority.least < reach.level
        others = (other for other in self._layout.actors if other is not actor)
        if step.resources is None:
            return is_lower or any(other.sites or other.task.unmodelled for other in others)
        if is_lower and any(reach.wanted_by(name, actor) or self._raises(name) for name in step.resources):
            return True
        stretches = reach.by_job.get(actor, ())
        if stretches and reach.keeps_boost:
            return True
        is_raised = actor.priority.most >= reach.floor or any(
            s.extent is None or step in s.extent.unmodelled for s in stretches
        )
        return is_raised and any(self._is_shared(name, actor) for name in step.resources)

    def _is_shared(self, name: str, actor: Actor) -> bool:
        users = self._layout.users.get(name, ())
        return any(site.actor is not actor for site in users) or name in self.hidden_from(actor)

    def _raises(self, name: str) -> bool:
        return self._layout.system.resources[name].protocol not in (Protocol.INHERIT, Protocol.NONE)
