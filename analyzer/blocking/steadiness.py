"""A task is *steady* if no less urgent job runs outside its sections while one of the task's jobs is pending.

Only then does a lock that the task has passed stay out of the hands of the jobs below it.
"""

from analyzer.blocking.breaks import find_breaks
from analyzer.blocking.layout import Actor, Layout
from analyzer.blocking.reach import Reach
from analyzer.blocking.sleeps import lower_sleeps, upper_sleeps
from analyzer.blocking.triage import Triage
from analyzer.model.kernels import Rules


def steady_actors(layout: Layout, rules: Rules, triage: Triage) -> set[Actor]:
    opaque = triage.unreliable | {site.name for site in layout.sites if site.unmodelled}

    def is_steady(actor: Actor) -> bool:
        if actor.task.priority is None or actor.hides_locks or any(site.waits for site in actor.sites):
            return False
        reach = Reach(layout, rules, actor.priority.least)
        stalling = opaque | triage.hidden_from(actor) | find_breaks(reach).resources
        stalling |= {site.name for site in (*lower_sleeps(reach), *upper_sleeps(reach))}
        return layout.behind(stalling).isdisjoint(actor.task.resources)

    return set(filter(is_steady, layout.actors))
