"""A task is *steady* if no less urgent job runs outside its sections while one of the task's jobs is pending.

Only then does a lock that the task has passed stay out of the hands of the jobs below it.
"""

from analyzer.blocking.breaks import broken_resources, may_break
from analyzer.blocking.layout import Actor, Layout
from analyzer.blocking.reach import Reach
from analyzer.blocking.sleeps import lower_sleeps, upper_sleeps
from analyzer.blocking.triage import Triage
from analyzer.model.budget import Budget
from analyzer.model.kernels import Rules


class SteadyActors:
    """Each task is judged when it is first asked about. Once time is up, one in doubt counts as not steady."""

    def __init__(self, layout: Layout, rules: Rules, triage: Triage, budget: Budget) -> None:
        self._layout, self._rules, self._triage, self._budget = layout, rules, triage, budget
        self._opaque = triage.unreliable | {site.name for site in layout.sites if site.unmodelled}
        self._doubtful = layout.behind(s.name for s in layout.sites if s.waits or may_break(layout, rules, s))
        self._judged: dict[Actor, bool] = {}

    def __contains__(self, actor: object) -> bool:
        assert isinstance(actor, Actor)
        if actor not in self._judged:
            self._judged[actor] = self._is_steady(actor)
        return self._judged[actor]

    def _is_steady(self, actor: Actor) -> bool:
        if actor.task.priority is None or actor.hides_locks or any(site.waits for site in actor.sites):
            return False
        stalling = self._opaque | self._triage.hidden_from(actor)
        if not self._doubtful.isdisjoint(actor.task.resources):
            if self._budget.expired():
                return False
            reach = Reach(self._layout, self._rules, actor.priority.least)
            stalling |= broken_resources(reach) | {site.name for site in (*lower_sleeps(reach), *upper_sleeps(reach))}
        return self._layout.behind(stalling).isdisjoint(actor.task.resources)
