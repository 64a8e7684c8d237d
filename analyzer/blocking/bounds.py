"""The polynomial bounds, each with the argument for it. `found` are the doubts that stand already."""

from typing import NamedTuple

from analyzer.blocking import arguments, doubts
from analyzer.blocking.chains import longest_of_each_job, section_sums
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.layout import Actor, Site
from analyzer.blocking.reach import Reach, Stretch
from analyzer.blocking.sleep_window import sleep_window
from analyzer.blocking.sleeps import awaited_sleeps, leaves_jobs_raised, lower_sleeps, single_sleeper
from analyzer.blocking.sweep import Chain
from analyzer.blocking.triage import Triage
from analyzer.results.blocking import Argument


class Bound(NamedTuple):
    chain: Chain
    argument: Argument
    reach: Reach
    has_sleep: bool = False
    aim: Chain | None = None
    """For a schedule to aim at, if there is something better than `chain`."""


def unbroken(reach: Reach) -> Bound:
    """For an interval with neither a break nor a sleep in it."""
    if leaves_jobs_raised(reach):
        return Bound(longest_of_each_job(reach.stretches), arguments.JOB_SUM, reach)
    return Bound(section_sums(reach), arguments.SECTION_SUMS, reach)


def with_breaks(reach: Reach, floor: int, triage: Triage, found: list[Doubt]) -> Bound | list[Doubt]:
    """For breaks in which no task can run."""
    wider = Reach(reach.layout, reach.rules, reach.level, floor)
    whole = [stretch.whole() for stretch in wider.stretches]
    found = [*found, *triage.of_level(wider), *missing_durations(whole + wider.stretches)]
    found += map(doubts.sleep_in_break, lower_sleeps(wider))
    return found or Bound(longest_of_each_job(whole), arguments.BROKEN_INHERITANCE, reach)


def with_sleeps(reach: Reach, sleeps: list[Site], found: list[Doubt]) -> Bound | list[Doubt]:
    if chain := single_sleeper(reach, sleeps):
        longest = max(chain, unbroken(reach).chain, key=lambda chain: chain.length)
        return found or Bound(longest, arguments.SINGLE_SLEEPER, reach, has_sleep=True)
    window = sleep_window(reach, sleeps)
    if isinstance(window, Doubt):
        return [*found, window]
    chain = longest_of_each_job(reach.stretches)._replace(length=window)
    return found or Bound(chain, arguments.SLEEP_WINDOW, reach, has_sleep=True)


def with_awaited_sleeps(victim: Actor, bound: Bound) -> Bound | list[Doubt]:
    more = awaited_sleeps(bound.reach, victim, bound.chain.length)
    if isinstance(more, Doubt):
        return [more]
    if not more:
        return bound
    chain = bound.chain._replace(length=bound.chain.length + more)
    return Bound(chain, arguments.AWAITED_SLEEP, bound.reach, has_sleep=True, aim=bound.aim or bound.chain)


def missing_durations(stretches: list[Stretch]) -> list[Doubt]:
    return [doubts.missing_duration(stretch.actor, stretch.extent) for stretch in stretches if stretch.length is None]
