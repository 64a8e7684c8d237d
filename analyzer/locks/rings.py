"""Cycles of the lock order, and the rings among them.

A *ring* is a cycle of nestings that can all be under way at once as far as the locks go: different tasks that hold no
mutex in common. Every deadlock is a ring. Finding one is NP-hard, so the search is capped and says if it was cut short.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import networkx as nx

from analyzer.locks.nestings import Nesting, by_inner, steps_to

Ring: TypeAlias = tuple[Nesting, ...]
"""Each asks for the `outer` of the next, and the last for that of the first."""

MAX_RINGS = 500
MAX_STEPS = 3_000_000


class Rings(NamedTuple):
    by_cycle: dict[tuple[str, ...], list[Ring]]
    """By their resources, the shortest cycle first."""
    unsearched: list[Nesting]
    """Any ring that was not found lies within these."""


def components(nestings: Sequence[Nesting]) -> list[list[Nesting]]:
    """The nestings that lie on a cycle, by strongly connected component (Tarjan)."""
    graph = nx.DiGraph([(nesting.outer, nesting.inner) for nesting in nestings])
    number = {resource: n for n, found in enumerate(nx.strongly_connected_components(graph)) for resource in found}
    grouped: dict[int, list[Nesting]] = defaultdict(list)
    for nesting in nestings:
        if number[nesting.outer] == number[nesting.inner]:
            grouped[number[nesting.outer]].append(nesting)
    return list(grouped.values())


def canonical(resources: Sequence[str]) -> tuple[str, ...]:
    """The cycle, from its first resource in the alphabet."""
    first = min(resources)
    return min((*resources[n:], *resources[:n]) for n, resource in enumerate(resources) if resource == first)


def short_cycles(nestings: Sequence[Nesting]) -> Iterator[tuple[str, ...]]:
    """Cycles that share no edge, until none is left."""
    while nestings := [nesting for component in components(nestings) for nesting in component]:
        graph = nx.DiGraph([(nesting.outer, nesting.inner) for nesting in nestings])
        outer, inner = _rarest_edge(nestings)
        cycle = nx.shortest_path(graph, inner, outer)
        yield canonical(cycle)
        edges = edges_along(cycle)
        nestings = [nesting for nesting in nestings if (nesting.outer, nesting.inner) not in edges]


def edges_along(cycle: Sequence[str]) -> dict[tuple[str, str], int]:
    """Each edge of the cycle with its position."""
    return {(outer, cycle[(n + 1) % len(cycle)]): n for n, outer in enumerate(cycle)}


def find_rings(nestings: Sequence[Nesting], through: Callable[[Nesting], bool] = lambda _: True) -> Rings:
    """The rings that have a nesting of which `through` holds.

    As in Johnson's algorithm: find all through one edge, drop it, and split what is left into components again.
    """
    search = _Search()
    pending = components(nestings)
    while pending:
        component = pending[-1]
        starts = list(filter(through, component))
        if starts:
            edge = _rarest_edge(starts)
            starts = [nesting for nesting in starts if (nesting.outer, nesting.inner) == edge]
            if not search.add_rings(starts, component):
                break
        pending.pop()
        if starts:
            pending += components([nesting for nesting in component if nesting not in starts])

    by_cycle: dict[tuple[str, ...], list[Ring]] = defaultdict(list)
    for ring in sorted(search.rings, key=len):
        by_cycle[canonical([nesting.outer for nesting in ring])].append(ring)
    return Rings(dict(by_cycle), [nesting for component in pending for nesting in component])


def _rarest_edge(nestings: Sequence[Nesting]) -> tuple[str, str]:
    """An edge against the usual order tends to be rare, and to be on most of the cycles."""
    counts = Counter((nesting.outer, nesting.inner) for nesting in nestings)
    return min(counts, key=counts.__getitem__)


class _Search:
    def __init__(self) -> None:
        self.rings: list[Ring] = []
        self._steps = 0

    def add_rings(self, starts: list[Nesting], component: list[Nesting]) -> bool:
        """Add the rings through each start. False if the caps did not let it finish."""
        asking = by_inner(component)
        for start in starts:
            self._steps += len(component)
            distance = steps_to([start.outer], asking, beside=[start])
            leaving: dict[str, list[Nesting]] = defaultdict(list)
            for resource in distance:  # The nearest first, so that short rings come early.
                for nesting in asking[resource]:
                    leaving[nesting.outer].append(nesting)
            if not self._extend(start, leaving):
                return False
        return True

    def _extend(self, start: Nesting, leaving: dict[str, list[Nesting]]) -> bool:
        path, busy, taken = [start], {start.task}, set(start.held)
        options = [iter(leaving[start.inner])]
        while options:
            self._steps += 1
            if self._steps > MAX_STEPS or len(self.rings) >= MAX_RINGS:
                return False
            nesting = next(options[-1], None)
            if nesting is None:
                options.pop()
                busy.remove(path[-1].task)
                taken -= path.pop().held
            elif nesting.task not in busy and taken.isdisjoint(nesting.held):
                if nesting.inner == start.outer:
                    self.rings.append((*path, nesting))
                else:
                    path.append(nesting)
                    busy.add(nesting.task)
                    taken |= nesting.held
                    options.append(iter(leaving[nesting.inner]))
        return True
