"""Help with the design: what to shorten for a missed deadline, and how much room is left."""

from collections.abc import Sequence
from fractions import Fraction

from analyzer.model.budget import Budget
from analyzer.model.ir import System
from analyzer.model.time import Time
from analyzer.results.blocking import Blocking
from analyzer.results.timing import Design, Response
from analyzer.timing.advice import Adviser, Reanalyze
from analyzer.timing.changes import scaled
from analyzer.timing.demand import demands
from analyzer.timing.scaling import scaling_factor

MAX_ADVISED = 10
"""Advice goes to the most urgent tasks that miss their deadlines."""

_SECTIONS_TO_REANALYZE = 5_000
"""Counted over all analyses of changed systems. Unlike a time limit, it gives the same advice on every machine."""

_TRIALS_TO_SCALE = 30


def design_help(
    system: System,
    blocking: Sequence[Blocking],
    responses: Sequence[Response | None],
    reanalyze: Reanalyze,
    budget: Budget,
) -> Design:
    """`reanalyze` gives the blocking times of a changed system. Every cut that is advised was confirmed by it."""
    timed = {index: response for index, response in enumerate(responses) if response is not None}
    analyzed = {index: response for index, response in timed.items() if response.cost is not None}
    if not analyzed:
        return Design()
    needs = demands(system)
    trials = max(1, _SECTIONS_TO_REANALYZE // max(10, sum(len(task.sections) for task in system.tasks)))
    adviser = Adviser(system, needs, blocking, reanalyze, trials, budget.share(0.8))
    missed = [index for index, response in analyzed.items() if not response.schedulable]
    advice = tuple([adviser.advise(index, analyzed[index]) for index in missed[:MAX_ADVISED]])

    # Blocking grows in proportion to the sections, unless it includes a sleep.
    is_proportional = not any(demand.sleeps_holding for demand in needs)

    def blocking_at(factor: Fraction) -> list[Time | None]:
        if is_proportional:
            return [its.value and its.value * factor for its in blocking]
        return [its.value for its in reanalyze(scaled(system, factor))]

    if len(analyzed) < len(timed) or not (is_proportional or trials >= _TRIALS_TO_SCALE):
        return Design(advice)
    return Design(advice, scaling_factor(system, needs, blocking_at, list(timed), budget))
