"""What one job asks of the processor, read from its body: execution, sleep and context switches."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from analyzer.model.bodies import longest_path
from analyzer.model.ir import Body, Repeat, Section, Step, System, Task, Wait, walk, walk_holding
from analyzer.model.time import Time


class Demand(NamedTuple):
    """Each figure is the most on any path."""

    wcet: Time
    """0 if not given."""
    waits: int
    sleep: Time
    open_wait: Wait | None
    """A wait of unknown length or in a loop. The two figures above then bound nothing."""
    sleeps_holding: bool
    """It may sleep with a resource that another task uses."""
    lock_calls: int
    """How often it may find a mutex held."""
    nested_calls: int
    """How many of those calls it makes inside a section."""


def demands(system: System) -> list[Demand]:
    """One per task."""
    sections_on = Counter(section.resource for task in system.tasks for section in task.sections)
    return [_demand(task, system, sections_on) for task in system.tasks]


def _demand(task: Task, system: System, sections_on: Counter[str]) -> Demand:
    own = Counter(section.resource for section in task.sections)
    rivals = {resource: sections_on[resource] - count for resource, count in own.items()}
    looped = {id(step) for step in _inside_loops(task.body)}
    steps = list(walk_holding(task.body))
    sleeps = [(step, held) for step, held in steps if isinstance(step, Wait)]
    waits = int(_most_sleep(task.body, lambda _: 1)) if sleeps else 0

    def calls(section: Section) -> int:
        """In a loop, each rival section can be in the way once at the start and once after each wait."""
        rival_sections = rivals[section.resource] if system.resources[section.resource].is_mutex else 0
        return rival_sections * (1 + waits) if id(section) in looped else min(rival_sections, 1)

    return Demand(
        wcet=task.wcet or 0,
        waits=waits,
        sleep=_most_sleep(task.body, lambda wait: wait.duration or 0) if sleeps else 0,
        open_wait=next((wait for wait, _ in sleeps if wait.duration is None or id(wait) in looped), None),
        sleeps_holding=any(rivals[section.resource] for _, held in sleeps for section in held),
        lock_calls=sum(map(calls, task.sections)),
        nested_calls=sum(calls(step) for step, held in steps if held and isinstance(step, Section)),
    )


def _inside_loops(body: Body) -> Iterator[Step]:
    for step in walk(body):
        if isinstance(step, Repeat):
            yield from walk(step.body)


def _most_sleep(body: Body, weight: Callable[[Wait], Time]) -> Time:
    return longest_path(body, lambda step: weight(step) if isinstance(step, Wait) else _most_sleep(step.body, weight))
