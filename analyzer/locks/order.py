"""The lock-order graph and the verdict on its cycles. docs/deadlock.md has the method."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from analyzer.locks.nestings import edges_of, find_nestings
from analyzer.model.budget import Budget
from analyzer.model.ir import System
from analyzer.model.kernels import Kernel
from analyzer.results.locks import Edge, LockOrder


def lock_order(system: System, kernel: Kernel, budget: Budget) -> LockOrder:
    """Needs neither durations nor priorities. What the budget or a cap cuts short is `undecided`."""
    nestings = find_nestings(system)
    edges = edges_of(nestings)
    if _is_acyclic(edges):
        return LockOrder(edges)
    from analyzer.locks.cycles import judge_cycles  # Loading NetworkX takes longer than most checks.

    return judge_cycles(system, kernel, budget, nestings)._replace(edges=edges)


def _is_acyclic(edges: Iterable[Edge]) -> bool:
    sorter = TopologicalSorter[str]()
    for edge in edges:
        sorter.add(edge.inner, edge.outer)
    try:
        sorter.prepare()
    except CycleError:
        return False
    return True
