"""The factor by which all execution times may grow."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, partial

from analyzer.model.budget import Budget
from analyzer.model.ir import System
from analyzer.model.time import Time
from analyzer.timing.demand import Demand
from analyzer.timing.interference import ResponseModel, deadline_of

_STEPS = 1000
"""The factor is rounded down to thousandths."""


def scaling_factor(
    system: System,
    demands: Sequence[Demand],
    blocking_at: Callable[[Fraction], Sequence[Time | None]],
    timed: Sequence[int],
    budget: Budget,
) -> Fraction | None:
    """The largest factor on wcets and sections with which every task in `timed` meets its deadline.

    Sleeps, jitter and context switches stay as they are. None if no factor will do, or time runs out. The least urgent
    task usually settles it, so each of the others is tried only at the factor found so far.
    """

    @lru_cache(maxsize=2)
    def model(steps: int) -> ResponseModel:
        factor = Fraction(steps, _STEPS)
        scaled = [demand._replace(wcet=demand.wcet * factor) for demand in demands]
        return ResponseModel(system, scaled, blocking_at(factor), budget)

    def holds(index: int, steps: int) -> bool:
        return not budget.expired() and model(steps).meets_deadline(index)

    limits = [(deadline_of(system.tasks[i]) or 0) * _STEPS // demands[i].wcet for i in timed if demands[i].wcet]
    steps = min(limits, default=0)
    for index in reversed(timed):
        if steps and not holds(index, steps):
            steps = largest_that(partial(holds, index), below=steps)
    return Fraction(steps, _STEPS) if steps and not budget.expired() else None


def largest_that(holds: Callable[[int], bool], below: int) -> int:
    """By bisection; 0 if no positive number does. (The standard library's stops at the machine's word size.)"""
    low, high = 0, below
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
