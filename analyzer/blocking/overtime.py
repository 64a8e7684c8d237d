"""What is left to do once time is up: one bound for every priority and every variant, in near-linear time.

A job is taken to be raised throughout an outermost section by whatever can raise it in any part of that.
"""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from analyzer.blocking import arguments, doubts
from analyzer.blocking.breaks import may_break
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.layout import Actor, Layout, Site
from analyzer.blocking.triage import Triage
from analyzer.model.kernels import Kernel
from analyzer.model.time import Time
from analyzer.results.blocking import Blocking, Status


class _Suspect(NamedTuple):
    """A task that may hold up those above it, up to some priority, for longer than its sections take."""

    up_to: float
    actor: Actor


class Overtime:
    def __init__(self, layout: Layout, kernel: Kernel, triage: Triage) -> None:
        self._layout, self._variants, self._triage = layout, kernel.variants, triage
        self._asked_at: dict[str, int] = {}
        """For each mutex, the highest priority of a request."""
        self._raised_to: dict[Site, int] = {}
        """For each outermost section, the highest priority at which its job can run in it."""
        self._spread_priorities()
        self._behind_sleeps = layout.behind(site.name for site in layout.sleepy)
        self._at_level = dict(self._levels())

    def outcome(self, victim: Actor) -> Blocking | list[Doubt]:
        total = self._at_level[victim.priority.least]
        if isinstance(total, Actor):
            return [doubts.out_of_time(total)]
        if not self._behind_sleeps.isdisjoint(victim.task.resources):
            return [doubts.out_of_time(victim)]
        return Blocking(Status.BOUND, total, 0, argument=arguments.OUTERMOST_SUM)

    def _spread_priorities(self) -> None:
        """Highest first, so that each mutex and each section is visited once."""
        for priority, source in sorted(self._sources(), key=lambda source: -source[0]):
            pending = [source]
            while pending:
                item = pending.pop()
                if isinstance(item, Site):
                    if item not in self._raised_to:
                        self._raised_to[item] = priority
                        pending += [call.name for call in item.requests]
                elif item not in self._asked_at:
                    self._asked_at[item] = priority
                    pending += [site.outermost for site in self._layout.users[item]]

    def _sources(self) -> Iterator[tuple[int, Site | str]]:
        """The priorities that jobs have of themselves, each with the section that it raises or the mutex asked for."""
        lends = any(rules.lends_cooperation for rules in self._variants)
        lenders = [actor for actor in self._layout.actors if lends and actor.task.cooperative]
        least = min((actor.priority.least for actor in lenders), default=inf)
        shield = max((actor.shield for actor in lenders), default=self._layout.bottom)

        def as_lent(priority: int) -> int:
            return max(priority, shield) if priority >= least else priority

        for site in self._layout.sites:
            yield as_lent(site.shield), site.outermost
            if site.may_queue:
                yield as_lent(site.actor.priority.most), site.name

    def _levels(self) -> Iterator[tuple[int, Time | Actor]]:
        """From the least urgent priority up: the sum over the jobs below it, or a suspect."""
        actors = sorted(self._layout.actors, key=lambda actor: actor.priority.least)
        suspect = max(self._suspects_at_any_level(), default=_Suspect(-inf, actors[0]), key=_reach_of)
        shares: list[tuple[int, Time]] = []
        total: Time = 0
        level = None
        for actor in actors:
            if actor.priority.least != level:
                level = actor.priority.least
                while shares and shares[0][0] < level:
                    total -= heappop(shares)[1]
                yield level, suspect.actor if suspect.up_to >= level else total
            for share in self._shares(actor):
                heappush(shares, share)
                total += share[1]
            suspect = max(suspect, _Suspect(max(self._dangers(actor), default=-inf), actor), key=_reach_of)

    def _shares(self, actor: Actor) -> Iterator[tuple[int, Time]]:
        """Priorities and times. The times at or above a priority add up to the job's longest stretch there."""
        stretches = [(self._raised_to[site], site.section.duration or 0) for site in actor.sites if not site.around]
        longest: Time = 0
        for priority, length in sorted([*stretches, (actor.shield, actor.task.wcet or 0)], reverse=True):
            if length > longest:
                yield priority, length - longest
                longest = length

    def _dangers(self, actor: Actor) -> Iterator[int]:
        """The priorities that a sleep, a missing duration or a break in this task can reach."""
        if actor.task.wcet is None:
            yield actor.shield
        for site in actor.sites:
            if site.waits or site.section.duration is None:
                yield self._raised_to[site.outermost]
            asked_at = self._asked_at.get(site.name, self._layout.bottom)
            if asked_at > site.ceiling.least and any(may_break(self._layout, rules, site) for rules in self._variants):
                yield asked_at

    def _suspects_at_any_level(self) -> Iterator[_Suspect]:
        yield from (_Suspect(inf, actor) for actor in self._layout.actors if actor.hides_locks)
        for site in self._layout.sites:
            if site.may_queue and site.name in self._triage.resuming:
                yield _Suspect(self._asked_at[site.name], site.actor)


def _reach_of(suspect: _Suspect) -> float:
    return suspect.up_to
