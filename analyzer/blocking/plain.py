"""The tasks that behave as in the textbook, for which the exact engine is right."""

from dataclasses import replace

from analyzer.model.budget import Budget
from analyzer.model.ir import Acquire, Protocol, Section, System, Task, Unmodelled, Wait, walk_holding
from analyzer.model.kernels import TEXTBOOK, AfterTimeout, Kernel
from analyzer.model.schedule import Witness
from analyzer.results.blocking import Blocking, Status
from analyzer.results.locks import LockOrder


def unusual_tasks(system: System, kernel: Kernel, order: LockOrder) -> set[str]:
    """Those that leave the textbook model on this kernel, and those that share a resource with one, at any remove."""
    if any(rules.hands_over or rules.fifo for rules in kernel.variants):
        return set(system.task_named)
    resources = {name for name, resource in system.resources.items() if resource.protocol is not Protocol.INHERIT}
    resources |= order.frozen | order.undecided | order.until_timeout
    unusual = {task.name for task in system.tasks if not _is_plain(task, kernel)}
    for task in system.tasks if unusual else ():
        for step in task.unmodelled:
            resources.update(system.resources if step.resources is None else step.resources)
    resources.update(name for task in system.tasks if task.name in unusual for name in task.resources)
    pending = list(resources)
    while pending:
        for task in system.users.get(pending.pop(), ()):
            if task.name not in unusual:
                unusual.add(task.name)
                pending += set(task.resources) - resources
                resources.update(task.resources)
    return unusual


def without(system: System, unusual: set[str]) -> System:
    """The system in which those tasks take no lock. The ones of unknown priority are left out."""
    tasks = (task for task in system.tasks if task.priority is not None)
    emptied = (
        replace(task, body=(), cooperative=False, threshold=None) if task.name in unusual else task for task in tasks
    )
    return replace(system, tasks=tuple(emptied))


def exact_results(system: System, budget: Budget) -> list[Blocking]:
    from analyzer.exact.textbook import exact_blocking

    results = exact_blocking(system, budget)
    if not any(task.approximate for task in system.tasks):
        return results
    return [
        result._replace(status=Status.BOUND)
        if result.value and rests_on_approximation(system, result.witness or ())
        else result
        for result in results
    ]


def assignment_results(system: System) -> list[Blocking]:
    from analyzer.blocking.assignment import assignment_bounds

    return assignment_bounds(system)


def rests_on_approximation(system: System, witness: Witness) -> bool:
    """The code may be unable to follow this schedule."""
    return any(system.task_named[stimulus.task].approximate for stimulus in witness)


def _is_plain(task: Task, kernel: Kernel) -> bool:
    """Without nesting, a kernel that wakes its waiters differs from the textbook only in what a timeout does."""
    if task.priority is None or task.cooperative or task.threshold is not None:
        return False
    if task.is_flat:
        return True
    may_nest = all(rules == TEXTBOOK for rules in kernel.variants)
    may_time_out = all(r.after_timeout in (AfterTimeout.WITHDRAWN, AfterTimeout.FROM_OWNER) for r in kernel.variants)
    for step, held in walk_holding(task.body):
        if isinstance(step, Unmodelled) or (held and isinstance(step, Wait)):
            return False
        if isinstance(step, Section) and (
            step.duration is None
            or step.leaks
            or (held and not may_nest)
            or (step.acquire is Acquire.TIMED and not may_time_out)
        ):
            return False
    return True
