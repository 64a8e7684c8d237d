"""From tasks to the terms of the recurrence: who delays whom, and what sleeps and context switches are charged."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from math import ceil, lcm

from analyzer.model.budget import Budget
from analyzer.model.ir import System, Task, TaskKind
from analyzer.model.time import Time, format_number, simplest
from analyzer.results.timing import JobWindow, Response
from analyzer.timing.demand import Demand
from analyzer.timing.recurrence import Load, Recurrence, rounded_utilization

MAX_STEPS = 200_000
"""Of one task's iteration, and fewer where each has more than ten terms."""

_STEPS_AFTER_TIME_LIMIT = 200


def deadline_of(task: Task) -> Time | None:
    return task.period if task.deadline is None else task.deadline


def can_delay(other: Task, task: Task) -> bool:
    """Whether `other` may be at or above `task`. An unknown priority is taken at its worst."""
    if other is task or (task.kind is TaskKind.INTERRUPT and other.kind is not TaskKind.INTERRUPT):
        return False
    return other.priority is None or task.priority is None or other.priority >= task.priority


class ResponseModel:
    """Response times for one set of figures, each worked out when first asked for."""

    def __init__(self, system: System, demands: Sequence[Demand], blocking: Sequence[Time | None], budget: Budget):
        self._tasks, self._demands, self._blocking, self._budget = system.tasks, demands, blocking, budget
        times = [system.context_switch, *blocking]
        for task, demand in zip(system.tasks, demands, strict=True):
            times += (task.period, task.jitter, demand.wcet, demand.sleep)
        self._ticks_per_unit = lcm(*{time.denominator for time in times if time})
        self._round_trip = 2 * self._ticks(system.context_switch)
        self._loads = [self._awake(task, demand) for task, demand in zip(system.tasks, demands, strict=True)]
        self._responses: dict[int, Response] = {}
        self._deferred = cache(self._as_jitter)

    def response(self, index: int) -> Response:
        """For a task with a deadline and a blocking time, if it and those that can delay it lack no figure."""
        if index not in self._responses:
            self._responses[index] = self._solve(index)
        return self._responses[index]

    def meets_deadline(self, index: int) -> bool:
        return self._blocking[index] is not None and bool(self.response(index).schedulable)

    def _solve(self, index: int) -> Response:
        task = self._tasks[index]
        deadline, blocking = deadline_of(task), self._blocking[index]
        assert deadline is not None and blocking is not None
        delaying = [other for other, its in enumerate(self._tasks) if can_delay(its, task)]
        blocked = self._ticks(blocking) + (self._switches_below(index, delaying) if blocking else 0)
        own = self._with_sleep(index, blocked)
        others = [self._sleeper(j, task, blocked) if self._demands[j].waits else self._loads[j] for j in delaying]
        recurrence = Recurrence(own, blocked, others)
        charged = simplest(blocking * (1 + self._demands[index].waits))
        result = Response(None, False, deadline, blocking=charged, cost=self._time(own.cost))
        if recurrence.is_overloaded():
            percent = format_number(Fraction(ceil(1000 * rounded_utilization(recurrence.loads)), 10))
            return result._replace(reason=f"the work at its priority and above needs {percent}% of the processor")

        most_steps = MAX_STEPS * 10 // max(10, len(others))
        response, worst, jobs, is_bound = recurrence.solve(
            lambda steps: steps < _STEPS_AFTER_TIME_LIMIT or (steps < most_steps and not self._budget.expired())
        )
        value = self._time(response)
        window = worst and JobWindow(worst.job, tuple(map(self._time, worst.iterations)), self._time(worst.response))
        slack = simplest(deadline - value)
        return result._replace(
            value=value, schedulable=slack >= 0, slack=slack, worst=window, jobs=jobs, is_bound=is_bound
        )

    def _awake(self, task: Task, demand: Demand) -> Load:
        """A job is switched in and out once, and again for each wait and each mutex that it finds held."""
        cost = self._ticks(demand.wcet) + self._round_trip * (1 + demand.waits + demand.lock_calls)
        return Load(cost, self._ticks(task.period or 0), self._ticks(task.jitter))

    def _switches_below(self, index: int, delaying: list[int]) -> int:
        """The jobs that block may wait for each other."""
        if not self._round_trip:
            return 0
        sure = {index, *(other for other in delaying if self._tasks[other].priority is not None)}
        return self._round_trip * sum(its.nested_calls for job, its in enumerate(self._demands) if job not in sure)

    def _with_sleep(self, index: int, blocked: int) -> Load:
        """Sleep counts as execution, and less urgent jobs can block anew after each wait."""
        load, demand = self._loads[index], self._demands[index]
        return load._replace(cost=load.cost + self._ticks(demand.sleep) + demand.waits * blocked)

    def _sleeper(self, index: int, victim: Task, blocked: int) -> Load:
        """The response time of an equal depends on the victim's, so its sleep counts as execution."""
        priority = self._tasks[index].priority
        is_above = priority is not None and victim.priority is not None and priority > victim.priority
        return (is_above and self._deferred(index)) or self._with_sleep(index, blocked)

    def _as_jitter(self, index: int) -> Load | None:
        """A job that sleeps may do its work as late as its response time allows. The sleep alone would be too little.

        None if it has no response time, or if it sleeps with a lock held and so can stall others meanwhile.
        """
        if self._demands[index].sleeps_holding or self._blocking[index] is None:
            return None
        load, response = self._loads[index], self.response(index).value
        return None if response is None else load._replace(jitter=self._ticks(response) - load.cost)

    def _ticks(self, time: Time) -> int:
        return int(time * self._ticks_per_unit)

    def _time(self, ticks: int) -> Time:
        return simplest(Fraction(ticks, self._ticks_per_unit))
