"""The words for a blocking time and its evidence, shared by `explain` and the report."""

from analyzer.model.ir import System
from analyzer.model.kernels import TEXTBOOK, Kernel
from analyzer.model.time import format_time
from analyzer.results.blocking import Blocking, Cause, Link, Status

_REASONS = {
    Cause.DIRECT: "{asker} asks for {resource}",
    Cause.PUSH_THROUGH: "{asker} asks for {resource}",
    Cause.TRANSITIVE: "{asker}, itself blocking, asks for {resource}",
    Cause.CEILING: "the ceiling of {resource} keeps {subject} from running",
    Cause.NON_PREEMPTIVE: "{subject} cannot preempt it",
}


def claim(name: str, blocking: Blocking, unit: str | None) -> str:
    """What the result says, and how much it can be relied on."""
    if blocking.status is Status.UNBOUNDED:
        return f"{name} can be blocked without bound."
    if blocking.value is None:
        return f"The blocking time of {name} is unknown."
    value = format_time(blocking.value, unit)
    if blocking.status is Status.PAPER:
        return f"By the paper's method, {name} is blocked for {value}. With nested sections this can be too low."
    if blocking.value == 0:
        return f"{name} is never blocked by a less urgent task."
    if blocking.status is Status.EXACT:
        return f"{name} can be blocked for {value}. This is exact: a schedule reaches it, and none exceeds it."
    reached = (
        f"a schedule reaches {format_time(blocking.at_least, unit)}" if blocking.at_least else "it may be too high"
    )
    return f"{name} is blocked for at most {value}. This is a safe bound; {reached}."


def reason(system: System, link: Link, subject: str) -> str:
    """Why a section of the chain blocks the subject."""
    if link.asked_by and link.resource not in system.task_named[link.asked_by].resources:
        return f"{link.asked_by} asks for a lock inside it, and {link.task} is not preempted before its end"
    asker = link.asked_by or (subject if link.cause is Cause.DIRECT else "another task")
    return _REASONS[link.cause].format(asker=asker, resource=link.resource, subject=subject)


def place(system: System, link: Link) -> str:
    """Where the section is locked, and from where in the task's entry function if that is in a callee."""
    task = system.task_named[link.task]
    if not link.section:
        return str(task.span)
    section = task.sections[link.section - 1]
    return f"{section.span} from {section.call_path[1].span}" if len(section.call_path) > 1 else str(section.span)


def classic_caveat(kernel: Kernel) -> str | None:
    if kernel.variants == (TEXTBOOK,):
        return None
    return f"The classic bounds assume the textbook kernel. On {kernel.title} they can be too low."
