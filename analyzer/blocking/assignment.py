"""The paper's assignment bound as a result with its chain, for systems that behave as in the textbook."""

from functools import lru_cache

from analyzer.blocking import arguments
from analyzer.blocking.evidence import new_link
from analyzer.model.ir import Section, System, Task
from analyzer.model.time import Time
from analyzer.paper.assignment import LongestSections
from analyzer.paper.sets import Scope, scopes, usage
from analyzer.results.blocking import Blocking, Link, Status


def assignment_bounds(system: System) -> list[Blocking]:
    usages = [usage(task, system) for task in system.tasks]
    restricted_to = lru_cache(maxsize=1)(LongestSections(system, usages).restricted_to)

    def link(victim: Task, holder: Task, resource: str) -> Link:
        section = max((section for section in holder.sections if section.resource == resource), key=_duration)
        others = (task for task in system.users[resource] if task is not holder)
        asker = victim if resource in victim.resources else next(others)
        return new_link(system, victim, holder, section, _duration(section), asker)

    def result(victim: Task, scope: Scope | None) -> Blocking:
        assert scope is not None
        value, pairs = restricted_to(scope.relevant).assignment(scope.lower)
        chain = tuple([link(victim, system.tasks[job], resource) for job, resource in pairs])
        return Blocking(Status.BOUND, value, 0, chain, argument=arguments.ASSIGNMENT)

    return list(map(result, system.tasks, scopes(system, usages)))


def _duration(section: Section) -> Time:
    return section.duration or 0
