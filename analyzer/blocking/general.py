"""Brings the variants of a kernel together: the highest bound, the best schedule, and whether they meet."""

from functools import cached_property

from analyzer.blocking import arguments, doubts
from analyzer.blocking.bounds import Bound
from analyzer.blocking.chains import Passes
from analyzer.blocking.doubts import Doubt
from analyzer.blocking.evidence import Reached, links_of, measure
from analyzer.blocking.layout import Actor, Layout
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
from analyzer.scheduler.simulator import InvalidWitness, simulate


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
            outcome = Blocking(Status.UNKNOWN) if actor.task.kind is TaskKind.OUTSIDE else self._outcome(actor)
            if isinstance(outcome, list):
                worst = max(outcome, key=lambda doubt: (doubt.status is Status.UNBOUNDED, doubt.witness is not None))
                reasons[actor.name], outcome = outcome, worst.as_blocking()
            results.append(outcome)
        return results, doubts.diagnostics(reasons)

    def _outcome(self, actor: Actor) -> Blocking | list[Doubt]:
        if own := list(self._setting.triage.of_task(actor)):
            return own
        if actor.task.priority is None:
            return [doubts.unknown_priority(actor.task)]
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
        return min(narrowed, by_engine or narrowed, key=lambda result: (result.value, -(result.at_least or 0)))

    def _narrowed(self, actor: Actor, bounds: dict[Variant, Bound]) -> Blocking:
        """Raise the best schedule and lower the bounds, until they meet or nothing cheap is left to try."""
        best = Reached()
        for variant, bound in bounds.items():
            if best.blocking < bound.chain.length and self._setting.may_search:
                best = max(best, variant.stage(actor, bound), key=lambda reached: reached.blocking)
        for variant, bound in bounds.items():
            if best.blocking < bound.chain.length and (explored := variant.explore(actor, bound.reach)):
                reached, is_all = explored
                best = max(best, reached, key=lambda reached: reached.blocking)
                if is_all and reached.blocking < bound.chain.length:
                    chain = bound.chain._replace(length=reached.blocking)
                    bounds[variant] = bound._replace(chain=chain, argument=arguments.EXPLORATION)
        return self._result(actor, max(bounds.values(), key=lambda bound: bound.chain.length), best)

    def _result(self, actor: Actor, highest: Bound, best: Reached) -> Blocking:
        value = highest.chain.length
        assert best.blocking <= value, f"a schedule exceeds the {highest.argument.method} bound of {actor.name}"
        if not self._setting.search or (value and not best.witness):
            links = links_of(self._system, actor.task, highest.chain.stretches)
            return Blocking(Status.BOUND, value, 0, links, argument=highest.argument)
        is_exact = best.blocking == value and best.is_real and not highest.has_sleep
        status = Status.EXACT if is_exact else Status.BOUND
        return Blocking(status, value, best.blocking, best.chain, best.witness, highest.argument, best.variant)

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
        return result if measure(self._system, actor.task, witness, trace, 0).blocking == result.at_least else None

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
