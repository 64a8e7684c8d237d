"""A verdict on every deadline, or the figure that is missing for one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from analyzer.model.budget import Budget
from analyzer.model.diagnostics import Diagnostic
from analyzer.model.ir import System, Task, TaskKind
from analyzer.model.time import format_time
from analyzer.model.wording import listed
from analyzer.results.blocking import Blocking, Status
from analyzer.results.timing import Response
from analyzer.timing import codes
from analyzer.timing.demand import Demand, demands
from analyzer.timing.interference import ResponseModel, can_delay, deadline_of

_MOST_NAMES = 4


def response_times(
    system: System, blocking: Sequence[Blocking], budget: Budget
) -> tuple[list[Response | None], list[Diagnostic]]:
    """One response per task, None for those without a deadline. See docs/response-times.md for the formulas."""
    tasks = system.tasks
    responses: list[Response | None] = [None] * len(tasks)
    timed = [i for i, task in enumerate(tasks) if deadline_of(task) is not None and task.kind is not TaskKind.OUTSIDE]
    if not timed:
        return responses, []
    if all(task.wcet is None and task.deadline is None for task in tasks):
        return responses, [_no_execution_times(tasks[timed[0]])]

    needs = demands(system)
    model = ResponseModel(system, needs, [its.value for its in blocking], budget)
    gaps = [gap for task, demand in zip(tasks, needs, strict=True) for gap in _gaps(task, demand)]
    for done, index in enumerate(timed):
        budget.report("response times", done, len(timed))
        task = tasks[index]
        missing = [gap for gap in gaps if gap.affects(task)]
        for gap in missing:
            gap.affected.append(task.name)
        if blocking[index].value is None:
            responses[index] = _without_blocking(task, blocking[index].status)
        elif missing:
            responses[index] = Response(None, None, deadline_of(task), reason=missing[0].finding.message)
        else:
            responses[index] = model.response(index)
    return responses, [*(gap.diagnostic() for gap in gaps if gap.affected), *_failures(system, blocking, responses)]


class _Gap:
    """A figure that one task lacks, and the tasks left without a verdict for that."""

    def __init__(self, task: Task, finding: Diagnostic, affects_itself: bool) -> None:
        self.task, self.finding, self.affects_itself = task, finding, affects_itself
        self.affected: list[str] = []

    def affects(self, task: Task) -> bool:
        return self.affects_itself if task is self.task else can_delay(self.task, task)

    def diagnostic(self) -> Diagnostic:
        message = f"{self.finding.message}, so there is no verdict for {listed(self.affected, _MOST_NAMES)}"
        return replace(self.finding, message=message, tasks=tuple(self.affected))


def _gaps(task: Task, demand: Demand) -> Iterator[_Gap]:
    lacking = [*(() if task.period else ("period",)), *(("wcet",) if task.wcet is None else ())]
    if lacking:
        message = f"{task.name} has no {' and no '.join(lacking)}"
        remedy = f"give its {' and '.join(lacking)}"
        if not task.period:
            remedy += " (for a sporadic task, the period is the least time between two arrivals)"
        if task.priority is None:
            message += " and may be more urgent than any other task"
            remedy += ", or its priority"
        yield _Gap(task, Diagnostic(codes.MISSING_TIMING, message, task.span, remedy), task.wcet is None)
    if (wait := demand.open_wait) is not None:
        if wait.duration is None:
            problem, remedy = "for an unknown time", "give the longest time that this wait can take"
        else:
            problem, remedy = "in a loop, any number of times", "write the loop out, or wait once for the total time"
        finding = Diagnostic(codes.UNBOUNDED_WAIT, f"{task.name} waits {problem}", wait.span, remedy)
        yield _Gap(task, replace(finding, call_path=wait.call_path), affects_itself=True)


def _without_blocking(task: Task, status: Status) -> Response:
    """The blocking analysis has reported why."""
    verdict = False if status is Status.UNBOUNDED else None
    return Response(None, verdict, deadline_of(task), reason=f"its blocking time is {status}")


def _failures(
    system: System, blocking: Sequence[Blocking], responses: Sequence[Response | None]
) -> Iterator[Diagnostic]:
    overloaded: list[tuple[Task, Response]] = []
    for task, its, response in zip(system.tasks, blocking, responses, strict=True):
        if response is not None and response.schedulable is False and its.value is not None:
            if response.value is None:
                overloaded.append((task, response))
            else:
                yield _missed_deadline(task, response, system.unit)
    if overloaded:
        first, response = overloaded[0]
        message = f"{first.name} is not schedulable: {response.reason}"
        names = tuple(task.name for task, _ in overloaded)
        if names[1:]:
            message += f", which leaves too little for {listed(names[1:], _MOST_NAMES)} too"
        remedy = "lengthen periods, or shorten the execution and sleep times of this task and those above it"
        yield Diagnostic(codes.OVERLOAD, message, first.span, remedy, tasks=names)


def _missed_deadline(task: Task, response: Response, unit: str | None) -> Diagnostic:
    value, deadline, blocked = (
        format_time(time or 0, unit) for time in (response.value, response.deadline, response.blocking)
    )
    if response.is_bound:
        message = f"{task.name} cannot be shown to meet its deadline of {deadline}: its busy period is too long to "
        message += f"follow, and a safe bound on its response time is {value}"
    else:
        message = f"{task.name} can miss its deadline of {deadline}: its response time is {value}"
    remedy = "shorten its execution time or those of the tasks above it, or raise its priority"
    if response.blocking:
        message += f", with {blocked} of blocking"
        remedy = f"shorten the sections that block it, {remedy}"
    return Diagnostic(codes.MISSED_DEADLINE, message, task.span, remedy, tasks=(task.name,))


def _no_execution_times(task: Task) -> Diagnostic:
    message = "no deadline was checked: periods are given, but no task has a wcet"
    return Diagnostic(codes.NO_EXECUTION_TIMES, message, task.span, "give each task's wcet to get response times")
