"""Asks the explorer about a system, or about a few of its tasks, where that is cheap."""

from collections.abc import Collection
from dataclasses import replace
from math import prod

from analyzer.blocking.layout import Actor, Layout
from analyzer.model.budget import Budget
from analyzer.model.ir import Protocol
from analyzer.model.kernels import Rules
from analyzer.model.schedule import Witness
from analyzer.scheduler.explorer import Survey, WorstCase
from analyzer.scheduler.simulator import InvalidWitness
from analyzer.scheduler.state_graph import StateGraph

_MAX_PLACINGS = 20
"""Per state allowed. A system whose jobs can be placed in more ways is not worth starting on."""
_STATES_AT_A_TIME = 1_000


def can_explore(cast: Collection[Actor], max_states: int) -> bool:
    placings = prod(2 + 2 * len(actor.sites) for actor in cast)
    return placings <= _MAX_PLACINGS * max_states and all(actor.task.priority is not None for actor in cast)


class Explored:
    """The states of a cast that `can_explore`, found only as far as each question needs them."""

    def __init__(self, layout: Layout, rules: Rules, cast: list[Actor], max_states: int, budget: Budget) -> None:
        self._cast, self._max_states, self._budget = cast, max_states, budget
        resources = dict(layout.system.resources)
        for site in layout.self_raising:
            if site.resource.protocol is Protocol.CEILING:
                resources[site.name] = replace(site.resource, ceiling=site.ceiling.least)
        self._graph = StateGraph(replace(layout.system, resources=resources), [actor.task for actor in cast], rules)
        self._survey = Survey(self._graph)
        self._worst: dict[int, WorstCase] = {}

    @property
    def is_complete(self) -> bool:
        return self._graph.is_complete

    def worst(self, level: int) -> WorstCase:
        """At the priority of one of the cast."""
        if level not in self._worst:
            self._explore_for(level)
            self._worst[level] = self._survey.worst_case(level)
        return self._worst[level]

    def without_hand_offs(self, victim: Actor) -> Witness:
        try:
            return self._survey.without_hand_offs(self._cast.index(victim))
        except InvalidWitness:
            return ()

    def _explore_for(self, level: int) -> None:
        states = self._graph.states
        while len(states) < self._max_states and not (self.is_complete or self._survey.is_endless(level)):
            if self._budget.expired():
                return
            self._survey.extend(min(len(states) + _STATES_AT_A_TIME, self._max_states))
