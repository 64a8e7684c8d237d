"""Bounds for tasks that can wait for a sleeper. While it sleeps, less urgent jobs run and may take new locks.

A less urgent job's sleep counts as blocking, whether the processor is used or idle. The sleep of a job at or above the
level ends the interval, like a wait between sections: response times charge it per job, with the blocking anew.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from analyzer.blocking import doubts
from analyzer.blocking.chains import Chain, by_job, longest_of_each_job
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.layout import Actor, Site
from analyzer.blocking.reach import Reach, Stretch
from analyzer.model.diagnostics import Span
from analyzer.model.ir import Body, Choice, Repeat, Section, Step, Wait
from analyzer.model.time import Time

_SWITCHES_PER_EVENT = 4
_MAX_ROUNDS = 10_000


class _Cost(NamedTuple):
    """Each figure is the most on any path."""

    delay: Time = 0
    sleeps: int = 0
    requests: int = 0


class _NoBound(Exception):
    def __init__(self, why: str, remedy: str, place: Span | None = None, wait: Wait | None = None) -> None:
        self._why, self._remedy, self._place, self._wait = why, remedy, place, wait

    def doubt(self, sites: list[Site]) -> Doubt:
        """At the sleep that is to blame, or else at the first."""
        for site in sites:
            for wait in site.waits:
                if wait is self._wait:
                    return doubts.sleep(site, wait, self._why, self._remedy)
        return doubts.sleep(sites[0], sites[0].waits[0], self._why, self._remedy, self._place)


def lower_sleeps(reach: Reach) -> list[Site]:
    """The sections in which a less urgent job can sleep while it is raised."""
    return list(dict.fromkeys(stretch.scope for stretch in reach.stretches if stretch.scope and stretch.scope.waits))


def upper_sleeps(reach: Reach) -> list[Site]:
    """The sections in which a job at or above the level can sleep while another waits for it."""
    sites = (site for site in reach.layout.sleepy if site.actor.priority.most >= reach.level)
    return [site for site in sites if _is_contended(site, reach)]


def leaves_jobs_raised(reach: Reach, sites: list[Site]) -> bool:
    """When one of these upper sleeps ends, less urgent jobs may be raised already, and all at once."""
    stalling = reach.layout.behind(site.name for site in sites)
    is_awaited = any(call.name in stalling for stretch in reach.stretches for call in stretch.calls)
    return is_awaited or any(site.ceiling.most >= reach.level for site in sites)


def awaited_sleeps(reach: Reach, victim: Actor, blocking: Time) -> Time | Doubt:
    """What one job of each upper sleeper adds if the victim can wait for it: the sleep, and the blocking anew."""
    calls = {site.name for site in victim.sites if site.may_queue}
    others = (site for site in upper_sleeps(reach) if site.actor is not victim and reach.lower)
    sites = [site for site in others if not calls.isdisjoint(reach.layout.behind([site.name]))]

    def awaited(step: Section | Wait) -> _Cost:
        if isinstance(step, Wait):
            return _Cost()
        return _sleep_alone(step) if any(step is site.section for site in sites) else _along(step.body, awaited)

    try:
        cost = _sum(_along(actor.task.body, awaited) for actor in dict.fromkeys(site.actor for site in sites))
    except _NoBound as error:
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
        own = _along(scope.section.body, _sleep_alone)
        others = longest_of_each_job(
            other
            for other in reach.stretches
            if other.actor is not stretch.actor and not (excludes and _holds(other, scope.name))
        )
        return Chain((stretch.length or 0) + own.delay + (own.sleeps + 1) * others.length, (*others.stretches, stretch))

    try:
        return max((with_sleep(s, s.scope) for s in stretches if s.scope), key=lambda chain: chain.length)
    except _NoBound:
        return None


def _holds(stretch: Stretch, name: str) -> bool:
    return stretch.site is not None and any(held.name == name for held in stretch.site.lineage)


def sleep_window(reach: Reach, sites: list[Site]) -> Time | Doubt:
    """Charge each lock call of each job at or above the level, for as many jobs as their periods allow."""
    try:
        for site in sites:
            _along(site.section.body, _sleep_alone)
        return _Window(reach).blocking()
    except _NoBound as error:
        return error.doubt(sites)


class _Window:
    """A stretch of time in which some job at or above the level is released and unfinished."""

    def __init__(self, reach: Reach) -> None:
        self._reach = reach
        self._lent: dict[str, list[Stretch]] = {}
        for stretch in reach.stretches:
            if stretch.site and stretch.request:
                self._lent.setdefault(stretch.site.name, []).append(stretch)
        self._costs: dict[str, _Cost | None] = {}

    def blocking(self) -> Time:
        reach = self._reach
        self_raised = self._one_of_each_job(stretch for stretch in reach.stretches if not stretch.request)
        if self_raised.sleeps:
            raise _NoBound("a job that raises itself can sleep again and again", "do not sleep under a ceiling")
        has_leftovers = reach.layout.timed_calls or any(s.request and s.scope is not s.site for s in reach.stretches)
        first = self._one_of_each_job(reach.stretches) if has_leftovers else self_raised

        def charge(cost: _Cost) -> tuple[Time, Time]:
            """The blocking, and the time in all."""
            delay = cost.delay + cost.sleeps * self_raised.delay
            events = 1 + cost.requests + cost.sleeps * (1 + self_raised.requests)
            return delay, delay + events * _SWITCHES_PER_EVENT * reach.layout.system.context_switch

        jobs = [(actor.task, *_timing(actor), charge(_along(actor.task.body, self._step))) for actor in reach.upper]
        if sum(_share(wcet + time, period) for _, period, wcet, (_, time) in jobs) >= 1:
            raise _NoBound("the waiting can add up to more than the whole processor", "shorten the sleep")
        first_delay, length = first_charge = charge(first)
        for _ in range(_MAX_ROUNDS):
            counts = [(length + task.jitter) // period + 1 for task, period, _, _ in jobs]
            grown = first_charge[1] + sum(
                n * (wcet + time) for n, (_, _, wcet, (_, time)) in zip(counts, jobs, strict=True)
            )
            if grown == length:
                return first_delay + sum(n * delay for n, (_, _, _, (delay, _)) in zip(counts, jobs, strict=True))
            length = grown
        raise _NoBound("the waiting can add up to nearly the whole processor", "shorten the sleep")

    def _one_of_each_job(self, stretches: Iterable[Stretch]) -> _Cost:
        return _sum(_most(map(self._stretch, its)) for its in by_job(stretches).values())

    def _stretch(self, stretch: Stretch) -> _Cost:
        if stretch.extent is None:
            inside = _along(
                stretch.actor.task.body, lambda step: _Cost() if isinstance(step, Wait) else self._step(step)
            )
        else:
            inside = _along(stretch.extent.section.body, self._step)
        return _sum([_Cost(stretch.length or 0), inside])

    def _step(self, step: Section | Wait) -> _Cost:
        if isinstance(step, Wait):
            return _sleep_alone(step)
        return _sum([self._request(step), _along(step.body, self._step)])

    def _request(self, section: Section) -> _Cost:
        """A lock call waits for one stretch, and for whatever that waits for."""
        name = section.resource
        if name not in self._costs:
            self._costs[name] = None
            self._costs[name] = _sum([_Cost(requests=1), _most(map(self._stretch, self._lent.get(name, ())))])
        cost = self._costs[name]
        if cost is None:
            raise _NoBound(f"waiting for {name} can lead back to {name}", "do not nest these locks", section.span)
        return cost


def _timing(actor: Actor) -> tuple[Time, Time]:
    task = actor.task
    if not task.period or task.wcet is None:
        why = f"that can hold up any number of jobs, as {task.name} lacks a period or a wcet"
        raise _NoBound(why, f"give the period and the wcet of {task.name}", task.span)
    return task.period, task.wcet


def _share(time: Time, period: Time) -> Time:
    return Fraction(time) / period


def _sleep_alone(step: Section | Wait) -> _Cost:
    if isinstance(step, Section):
        return _along(step.body, _sleep_alone)
    if step.duration is None:
        raise _NoBound("a sleep has no known length", "give its length (in C: `// @pip sleep=...`)", step.span, step)
    return _Cost(step.duration, 1)


def _along(body: Body, cost_of: Callable[[Section | Wait], _Cost]) -> _Cost:
    def of_step(step: Step) -> _Cost:
        if isinstance(step, Choice):
            return _most(_along(branch, cost_of) for branch in step.alternatives)
        if isinstance(step, Repeat):
            once = _along(step.body, cost_of)
            if once.delay or once.sleeps:
                raise _NoBound(
                    "a loop can repeat the waiting any number of times", "take it out of the loop", step.span
                )
            return once
        return cost_of(step) if isinstance(step, (Section, Wait)) else _Cost()

    return _sum(map(of_step, body))


def _sum(costs: Iterable[_Cost]) -> _Cost:
    return _Cost(*map(sum, zip(*costs, strict=True)))


def _most(costs: Iterable[_Cost]) -> _Cost:
    return _Cost(*map(max, zip(*costs, strict=True)))
