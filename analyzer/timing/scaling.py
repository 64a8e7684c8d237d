"""The factor by which all execution times may grow."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, partial

from analyzer.model.budget import Budget
from analyzer.model.ir import System, Task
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

    sleepers = [index for index in timed if demands[index].waits]

    def holds(index: int, steps: int) -> bool:
        """The sleepers above have to be solved first in any case, and one that fails saves the rest."""
        needed = [*(sleeper for sleeper in sleepers if sleeper < index), index]
        return all(not budget.expired() and model(steps).meets_deadline(each) for each in needed)

    steps = _most_steps([(system.tasks[index], demands[index].wcet) for index in timed])
    for index in reversed(timed):
        if steps and not holds(index, steps):
            steps = largest_that(partial(holds, index), below=steps)
    return Fraction(steps, _STEPS) if steps and not budget.expired() else None


def _most_steps(wcets: Sequence[tuple[Task, Time]]) -> int:
    """Beyond this a job alone exceeds its deadline, or all together the processor. 0 if nothing takes time."""
    limits = [(deadline_of(task) or 0) * _STEPS // wcet for task, wcet in wcets if wcet]
    millionths = sum(wcet * 10**6 // task.period for task, wcet in wcets if task.period)
    return min([*limits, _STEPS * 10**6 // millionths] if millionths else limits, default=0)


def largest_that(holds: Callable[[int], bool], below: int) -> int:
    """By bisection; 0 if no positive number does. (The standard library's stops at the machine's word size.)"""
    low, high = 0, below
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
