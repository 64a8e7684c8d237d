"""Critical sections as the paper sees them, and z-chains of them."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from analyzer.model.ir import Acquire, Body, Choice, Repeat, Section, System, Wait, walk
from analyzer.model.time import Time


class CriticalSection(NamedTuple):
    """z(job, number). `passed` and `held` leave out merged resources, which obstruct nobody."""

    job: int
    number: int
    resource: str
    duration: Time
    around: frozenset[str]
    """The resources of the sections that contain it."""
    inside: frozenset[str]
    held: frozenset[str]
    """Its own resource and those around it."""
    passed: frozenset[str]
    """The resources that the job has to take on every way to it, since it last waited."""


Chain: TypeAlias = tuple[CriticalSection, ...]


def duration_of(chain: Iterable[CriticalSection]) -> Time:
    return sum(z.duration for z in chain)


def critical_sections(system: System, job: int) -> list[CriticalSection]:
    """β_j, in preorder."""
    merged = {name for name in system.tasks[job].resources if system.resources[name].merged}
    found: list[CriticalSection] = []

    def visit(body: Body, around: frozenset[str], passed: frozenset[str]) -> frozenset[str]:
        """Returns what has been passed at the end of the body."""
        for step in body:
            if isinstance(step, Section):
                passed = visit_section(step, around, passed)
            elif isinstance(step, Choice):
                ends = [visit(alternative, around, passed) for alternative in step.alternatives]
                passed = frozenset.intersection(*ends) if ends else passed
            elif isinstance(step, Repeat):
                start = frozenset() if any(isinstance(inner, Wait) for inner in walk(step.body)) else passed
                end = visit(step.body, around, start)
                passed = end if step.at_least_once else passed & end
            elif isinstance(step, Wait):
                passed = frozenset()
        return passed

    def visit_section(section: Section, around: frozenset[str], passed: frozenset[str]) -> frozenset[str]:
        inside = frozenset(inner.resource for inner in walk(section.body) if isinstance(inner, Section))
        holding = around | {section.resource}
        held, duration = holding - merged, section.duration or 0
        found.append(CriticalSection(job, section.number, section.resource, duration, around, inside, held, passed))
        end = visit(section.body, holding, passed | held)
        return end if section.acquire is Acquire.WAIT else passed & end

    visit(system.tasks[job].body, frozenset(), frozenset())
    return found
