"""Changed copies of a system."""

from dataclasses import replace

from analyzer.model.assemble import assemble
from analyzer.model.ir import Choice, Repeat, Section


def with_steps(system, change):
    """Each step becomes `change(task, step)`, inner steps first."""

    def body_of(task, body):
        return tuple(change(task, inside(task, step)) for step in body)

    def inside(task, step):
        if isinstance(step, Choice):
            return replace(step, alternatives=tuple(body_of(task, body) for body in step.alternatives))
        return replace(step, body=body_of(task, step.body)) if isinstance(step, (Section, Repeat)) else step

    return with_tasks(system, lambda task: replace(task, body=body_of(task, task.body)))


def with_tasks(system, change):
    return assemble(replace(system, tasks=tuple(map(change, system.tasks))))


def with_section(system, task_name, number, change):
    def changed(task, step):
        return change(step) if task.name == task_name and isinstance(step, Section) and step.number == number else step

    return with_steps(system, changed)
