"""Changed copies of a system."""

from dataclasses import replace
from functools import partial

from analyzer.model.assemble import assemble
from analyzer.model.bodies import map_bodies
from analyzer.model.ir import Section


def with_steps(system, change):
    """Each step becomes `change(task, step)`, inner steps first."""

    def body_of(task, body):
        return tuple(change(task, map_bodies(step, partial(body_of, task))) for step in body)

    return with_tasks(system, lambda task: replace(task, body=body_of(task, task.body)))


def with_tasks(system, change):
    return assemble(replace(system, tasks=tuple(map(change, system.tasks))))


def with_section(system, task_name, number, change):
    def changed(task, step):
        return change(step) if task.name == task_name and isinstance(step, Section) and step.number == number else step

    return with_steps(system, changed)
