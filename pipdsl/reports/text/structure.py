"""What a check shows: the tasks, the mutexes and the lock order. Also the list of kernels."""

from collections.abc import Iterable

from analyzer.model.ir import Resource, Task, TaskKind
from analyzer.model.kernels import Kernel
from analyzer.results.analysis import Analysis
from analyzer.results.locks import Edge
from pipdsl.reports.text.lines import Line
from pipdsl.reports.text.table import table
from pipdsl.reports.wording import listed

_USERS_SHOWN = 8


def task_table(analysis: Analysis) -> list[Line]:
    system = analysis.system
    rows = [
        (
            task.name,
            priority_cell(task),
            task.entry or "",
            _traits(task),
            ", ".join(name for name in task.resources if system.resources[name].is_mutex),
        )
        for task in system.tasks
    ]
    return table(("task", "priority", "entry", "kind", "mutexes"), rows, numeric=("priority",))


def priority_cell(task: Task) -> str:
    return "?" if task.shown_priority is None else str(task.shown_priority)


def _traits(task: Task) -> str:
    if task.kind is not TaskKind.THREAD:
        return str(task.kind)
    return "cooperative" if task.cooperative else ""


def mutex_table(analysis: Analysis) -> list[Line]:
    system = analysis.system
    users: dict[str, list[str]] = {name: [] for name in system.resources}
    for task in system.tasks:
        for name in task.resources:
            users[name].append(task.name)
    rows = [
        (resource.name, _protocol(resource), listed(users[resource.name], _USERS_SHOWN) or "nobody")
        for resource in system.resources.values()
    ]
    return table(("mutex", "protocol", "used by"), rows)


def _protocol(resource: Resource) -> str:
    return f"{resource.protocol}, merged" if resource.merged else str(resource.protocol)


def order_table(analysis: Analysis) -> list[Line]:
    rows = [(f"{edge.outer} -> {edge.inner}", _takers(edge)) for edge in analysis.lock_order.edges]
    return table(("lock order", "taken so by"), rows) or [("No lock is taken while another is held.",)]


def _takers(edge: Edge) -> str:
    return listed(dict.fromkeys(f"{each.task} ({each.inner.span})" for each in edge.acquisitions), _USERS_SHOWN // 2)


def kernel_table(kernels: Iterable[Kernel]) -> list[Line]:
    rows = [
        (
            kernel.name,
            f"{kernel.title}; not known, so taken at its worse: {kernel.note}" if kernel.note else kernel.title,
        )
        for kernel in kernels
    ]
    return table(("kernel", "description"), rows)
