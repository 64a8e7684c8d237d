"""The lock-order graph and the verdict on its cycles. docs/deadlock.md has the method."""

from analyzer.locks.nestings import edges_of, find_nestings
from analyzer.model.budget import Budget
from analyzer.model.ir import System
from analyzer.model.kernels import Kernel
from analyzer.results.locks import LockOrder


def lock_order(system: System, kernel: Kernel, budget: Budget) -> LockOrder:
    """Needs neither durations nor priorities. What the budget or a cap cuts short is `undecided`."""
    nestings = find_nestings(system)
    if not nestings:
        return LockOrder()
    from analyzer.locks.cycles import judge_cycles

    return judge_cycles(system, kernel, budget, nestings)._replace(edges=edges_of(nestings))
