"""Brings the variants of a kernel together: the highest bound, the best schedule, and whether they meet."""

from functools import cached_property

from analyzer.blocking import arguments, doubts
from analyzer.blocking.bounds import Bound
from analyzer.blocking.chains import Passes
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.evidence import Reached, links_of
from analyzer.blocking.layout import Actor, Layout
from analyzer.blocking.overtime import Overtime
from analyzer.blocking.plain import exact_results, without
from analyzer.blocking.staging import Programs
from analyzer.blocking.triage import Triage
from analyzer.blocking.variant import Setting, Variant
from analyzer.model.budget import Budget
from analyzer.model.diagnostics import Diagnostic
from analyzer.model.ir import System, TaskKind
from analyzer.model.kernels import TEXTBOOK, Kernel, Rules
from analyzer.results.blocking import Blocking, Status
from analyzer.results.locks import LockOrder
from analyzer.scheduler.simulator import InvalidWitness, simulate, worst_interval

_WORK_IN_OVERTIME = 20_000
"""Sections times tasks times variants. So little is still done level by level once time is up."""


class GeneralAnalysis:
    def __init__(
        self,
        system: System,
        kernel: Kernel,
        order: LockOrder,
        budget: Budget,
        search: bool,
        max_states: int,
        unusual: set[str],
    ) -> None:
        self._system, self._unusual = system, unusual
        layout = Layout(system)
        self._setting = Setting(
            layout, kernel, Triage(layout, order), Passes(layout), Programs(system), budget, search, max_states
        )
        distinct = {_as_felt(rules, layout): index for index, rules in reversed(list(enumerate(kernel.variants)))}
        self._variants = [Variant(self._setting, index) for index in sorted(distinct.values())]

    def run(self) -> tuple[list[Blocking], list[Diagnostic]]:
        results: list[Blocking] = []
        reasons: dict[str, list[Doubt]] = {}
        for actor in self._setting.layout.actors:
            self._setting.budget.report("blocking", len(results), len(self._system.tasks))
            left = len(self._system.tasks) - len(results)
            outcome = Blocking(Status.UNKNOWN) if actor.task.kind is TaskKind.OUTSIDE else self._outcome(actor, left)
            if isinstance(outcome, list):
                worst = max(outcome, key=lambda doubt: (doubt.status is Status.UNBOUNDED, doubt.witness is not None))
                reasons[actor.name], outcome = outcome, worst.as_blocking()
            results.append(outcome)
        return results, doubts.diagnostics(reasons)

    def _outcome(self, actor: Actor, tasks_left: int) -> Blocking | list[Doubt]:
        if own := list(self._setting.triage.of_task(actor)):
            return own
        if actor.task.priority is None:
            return [doubts.unknown_priority(actor.task)]
        work_left = tasks_left * len(self._setting.layout.sites) * len(self._variants)
        is_late = work_left > _WORK_IN_OVERTIME and self._setting.budget.expired()
        earlier = (variant.earlier_inversion(actor) for variant in self._variants if is_late or self._is_complete)
        if shown := next((doubt for doubt in earlier if doubt and doubt.witness), None):
            return [shown]
        return self._overtime.outcome(actor) if is_late else self._by_variants(actor)

    def _by_variants(self, actor: Actor) -> Blocking | list[Doubt]:
        found: list[Doubt] = []
        bounds: dict[Variant, Bound] = {}
        for variant in self._variants:
            bound = variant.bound(actor)
            if isinstance(bound, Bound):
                bounds[variant] = bound
            elif any(doubt.status is Status.UNBOUNDED for doubt in bound):
                return bound
            else:
                found += bound
        if found:
            return found
        by_engine = self._from_engine(actor, bounds)
        if by_engine and by_engine.status is Status.EXACT:
            return by_engine
        narrowed = self._narrowed(actor, bounds)
        if isinstance(narrowed, list) or by_engine is None or (by_engine.value or 0) < (narrowed.at_least or 0):
            return narrowed
        return min(narrowed, by_engine, key=lambda result: (result.value, -(result.at_least or 0)))

    def _narrowed(self, actor: Actor, bounds: dict[Variant, Bound]) -> Blocking | list[Doubt]:
        """Raise the best schedule and lower the bounds, until they meet or nothing cheap is left to try."""
        best = Reached()
        for variant, bound in bounds.items():
            if best.blocking < bound.chain.length and self._setting.may_search:
                reached = variant.stage(actor, bound)
                if reached.blocking > bound.chain.length:
                    return [doubts.bound_exceeded(actor, bound.argument)]
                best = max(best, reached, key=lambda reached: reached.blocking)
        for variant, bound in bounds.items():
            if best.blocking < bound.chain.length and (worst := variant.explore(bound.reach)):
                if worst.blocking is None or worst.blocking > bound.chain.length:
                    return [doubts.bound_exceeded(actor, bound.argument)]
                if best.blocking < worst.blocking:
                    best = max(best, variant.reached(actor, worst), key=lambda reached: reached.blocking)
                if worst.is_final and worst.blocking < bound.chain.length:
                    chain = bound.chain._replace(length=worst.blocking)
                    bounds[variant] = bound._replace(chain=chain, argument=arguments.EXPLORATION)
        return self._result(actor, max(bounds.values(), key=lambda bound: bound.chain.length), best)

    def _result(self, actor: Actor, highest: Bound, best: Reached) -> Blocking | list[Doubt]:
        value = highest.chain.length
        if best.blocking > value:
            return [doubts.bound_exceeded(actor, highest.argument)]
        if not self._setting.search or (value and not best.witness):
            links = links_of(self._system, actor.task, highest.chain.stretches)
            return Blocking(Status.BOUND, value, 0, links, argument=highest.argument)
        is_exact = best.blocking == value and best.is_real and not highest.has_sleep
        status = Status.EXACT if is_exact else Status.BOUND
        falls_short = best.blocking < value and highest.reach.rules.hands_over and not highest.has_sleep
        argument = arguments.with_hand_offs(highest.argument) if falls_short else highest.argument
        return Blocking(status, value, best.blocking, best.chain, best.witness, argument, best.variant)

    def _from_engine(self, actor: Actor, bounds: dict[Variant, Bound]) -> Blocking | None:
        """The engine's result, where only tasks that behave as in the textbook can block."""
        stretches = [stretch for bound in bounds.values() for stretch in bound.reach.stretches]
        if not stretches or not self._setting.may_search or any(bound.has_sleep for bound in bounds.values()):
            return None
        if any(stretch.actor.name in self._unusual for stretch in stretches):
            return None
        result = self._engine_results[actor.name]
        witness = result.witness or ()
        try:
            trace = simulate(self._system, self._setting.kernel.variants[0], witness)
        except InvalidWitness:
            return None
        return result if worst_interval(self._system, trace, actor.name).blocking == result.at_least else None

    @cached_property
    def _overtime(self) -> Overtime:
        return Overtime(self._setting.layout, self._setting.kernel, self._setting.triage)

    @cached_property
    def _is_complete(self) -> bool:
        """Nothing is missing from the model, so a level with an inversion has no other doubt to report."""
        layout = self._setting.layout
        has_wcets = all(actor.task.wcet is not None or actor.shield == layout.bottom for actor in layout.actors)
        has_durations = all(site.section.duration is not None for site in layout.sites)
        return has_wcets and has_durations and self._setting.triage.is_quiet

    @cached_property
    def _engine_results(self) -> dict[str, Blocking]:
        plain = without(self._system, self._unusual)
        return dict(zip(plain.task_named, exact_results(plain, self._setting.budget.share(0.5)), strict=True))


def _as_felt(rules: Rules, layout: Layout) -> Rules:
    """The rules, with those that this system never meets set as in the textbook."""
    if not layout.timed_calls:
        rules = rules._replace(after_timeout=TEXTBOOK.after_timeout)
        if not any(site.inner for site in layout.sites):
            return Rules(hands_over=rules.hands_over, fifo=rules.fifo)
    return rules
