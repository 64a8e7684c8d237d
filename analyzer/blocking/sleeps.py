"""Bounds for tasks that can wait for a sleeper. While it sleeps, less urgent jobs run and may take new locks.

A less urgent job's sleep counts as blocking, whether the processor is used or idle. The sleep of a job at or above the
level ends the interval, like a wait between sections: response times charge it per job, with the blocking anew.
"""

from analyzer.blocking.chains import longest_of_each_job
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.layout import Actor, Site
from analyzer.blocking.reach import Reach, Stretch
from analyzer.blocking.sleep_costs import Cost, NoBound, along, sleep_in, total
from analyzer.blocking.sweep import Chain
from analyzer.model.ir import Section, Wait
from analyzer.model.time import Time


def lower_sleeps(reach: Reach) -> list[Site]:
    """The sections in which a less urgent job can sleep while it is raised."""
    return list(dict.fromkeys(stretch.scope for stretch in reach.stretches if stretch.scope and stretch.scope.waits))


def upper_sleeps(reach: Reach) -> list[Site]:
    """The sections in which a job at or above the level can sleep while another waits for it."""
    sites = (site for site in reach.layout.sleepy if site.actor.priority.most >= reach.level)
    return [site for site in sites if _is_contended(site, reach)]


def leaves_jobs_raised(reach: Reach) -> bool:
    """When an upper job's sleep ends, less urgent jobs may be raised already, and all at once."""
    sites = upper_sleeps(reach)
    stalling = reach.layout.behind(site.name for site in sites)
    is_awaited = bool(sites) and any(call.name in stalling for stretch in reach.stretches for call in stretch.calls)
    return is_awaited or any(site.ceiling.most >= reach.level for site in sites)


def awaited_sleeps(reach: Reach, victim: Actor, blocking: Time) -> Time | Doubt:
    """What one job of each upper sleeper adds if the victim can wait for it: the sleep, and the blocking anew."""
    calls = {site.name for site in victim.sites if site.may_queue}
    others = (site for site in upper_sleeps(reach) if site.actor is not victim and reach.lower)
    sites = [site for site in others if not calls.isdisjoint(reach.layout.behind([site.name]))]

    def awaited(step: Section | Wait) -> Cost:
        if isinstance(step, Wait):
            return Cost()
        return sleep_in(step) if any(step is site.section for site in sites) else along(step.body, awaited)

    try:
        cost = total(along(actor.task.body, awaited) for actor in dict.fromkeys(site.actor for site in sites))
    except NoBound as error:
        return error.doubt(sites)
    return cost.delay + cost.sleeps * blocking


def _is_contended(site: Site, reach: Reach) -> bool:
    if site.ceiling.most >= reach.level:
        return any(other.actor is not site.actor for other in reach.layout.users[site.name])
    return reach.wanted_by(site.name, site.actor) is not None


def single_sleeper(reach: Reach, sites: list[Site]) -> Chain | None:
    """The longest interval with a sleep in it, if it can hold only one sleeping section, of known length."""
    stretches = [stretch for stretch in reach.stretches if stretch.scope in sites]
    excludes = not reach.rules.hands_over and not sites[0].resource.merged and len({site.name for site in sites}) == 1
    is_one = excludes or len({site.actor for site in sites}) == 1
    if not is_one or any(stretch.extent is not stretch.scope for stretch in stretches):
        return None

    def with_sleep(stretch: Stretch, scope: Site) -> Chain:
        own = along(scope.section.body, sleep_in)
        others = longest_of_each_job(
            other
            for other in reach.stretches
            if other.actor is not stretch.actor and not (excludes and _holds(other, scope.name))
        )
        return Chain((stretch.length or 0) + own.delay + (own.sleeps + 1) * others.length, (*others.stretches, stretch))

    try:
        return max((with_sleep(s, s.scope) for s in stretches if s.scope), key=lambda chain: chain.length)
    except NoBound:
        return None


def _holds(stretch: Stretch, name: str) -> bool:
    return stretch.site is not None and any(held.name == name for held in stretch.site.lineage)
