"""Chooses a job's path so that it comes by certain steps."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from analyzer.model.ir import Body, Choice, Repeat, Section, Step, Wait


class Course(NamedTuple):
    path: tuple[int, ...]
    """As in `Stimulus.path`."""
    steps: tuple[Section | Wait, ...]
    """Those that the job meets, in order."""

    def waits_before(self, section: Section) -> int:
        before = next((place for place, step in enumerate(self.steps) if step is section), 0)
        return sum(isinstance(step, Wait) for step in self.steps[:before])

    def awake_with(self, section: Section) -> list[Section]:
        """The sections that no wait separates from this one."""
        runs: list[list[Section]] = [[]]
        for step in self.steps:
            if isinstance(step, Wait):
                runs.append([])
            else:
                runs[-1].append(step)
        return runs[self.waits_before(section)]


def steer(body: Body, goals: Sequence[Section | Wait], avoid: Set[str] = frozenset()) -> Course:
    """Come by the first goal and as many others as may be; apart from that, avoid these resources and then waits."""
    rank = {id(goal): 0 if place else 1 for place, goal in reversed(list(enumerate(goals)))}

    def merit(course: Course) -> tuple[int, int, int, int]:
        met = [rank[id(step)] for step in course.steps if id(step) in rank]
        waits = sum(isinstance(step, Wait) for step in course.steps)
        avoided = sum(isinstance(step, Section) and step.resource in avoid for step in course.steps)
        return sum(met), len(met), -avoided, -waits

    def through_body(steps: Body) -> Course:
        parts = [through(step) for step in steps]
        return Course(tuple([d for part in parts for d in part.path]), tuple([s for part in parts for s in part.steps]))

    def after(decision: int, steps: Body) -> Course:
        inner = through_body(steps)
        return Course((decision, *inner.path), inner.steps)

    def through(step: Step) -> Course:
        if isinstance(step, Section):
            inner = through_body(step.body)
            return Course(inner.path, (step, *inner.steps))
        if isinstance(step, Choice):
            return max([after(index, branch) for index, branch in enumerate(step.alternatives)], key=merit)
        if isinstance(step, Repeat):
            once = after(1, step.body)
            return once if step.at_least_once else max(Course((0,), ()), once, key=merit)
        return Course((), (step,) if isinstance(step, Wait) else ())

    return through_body(body)
