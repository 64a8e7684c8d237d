"""Asks the explorer about a system, or about a few of its tasks, where that is cheap."""

from collections.abc import Collection
from dataclasses import replace
from math import prod

from analyzer.blocking.layout import Actor, Layout
from analyzer.model.ir import Protocol
from analyzer.model.kernels import Rules
from analyzer.scheduler.explorer import WorstCase, explore

_MAX_PLACINGS = 20
"""Per state allowed. A system whose jobs can be placed in more ways is not worth starting on."""


class Explored:
    def __init__(self, layout: Layout, rules: Rules, actors: Collection[Actor], max_states: int) -> None:
        self.worst: dict[Actor, WorstCase] = {}
        """Empty if the system is too large or has an unknown priority."""
        self.is_complete = False
        cast = [actor for actor in layout.actors if actor in actors]
        placings = prod(2 + 2 * len(actor.sites) for actor in cast)
        if placings > _MAX_PLACINGS * max_states or any(actor.task.priority is None for actor in cast):
            return
        resources = dict(layout.system.resources)
        for site in layout.self_raising:
            if site.resource.protocol is Protocol.CEILING:
                resources[site.name] = replace(site.resource, ceiling=site.ceiling.least)
        system = replace(layout.system, tasks=tuple(actor.task for actor in cast), resources=resources)
        exploration = explore(system, rules, max_states)
        self.worst = dict(zip(cast, exploration.worst, strict=True))
        self.is_complete = exploration.is_complete
