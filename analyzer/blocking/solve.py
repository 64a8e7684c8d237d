"""The entry point: plain systems go straight to the exact engine, and all others through the general analysis."""

from analyzer.blocking import doubts
from analyzer.blocking.exploring import MAX_STATES
from analyzer.blocking.plain import assignment_results, exact_results, unusual_tasks
from analyzer.locks.hazards import spans_cores
from analyzer.model.budget import Budget
from analyzer.model.diagnostics import Diagnostic
from analyzer.model.ir import System
from analyzer.model.kernels import Kernel
from analyzer.results.blocking import Blocking, Status
from analyzer.results.locks import LockOrder


def blocking_times(
    system: System, kernel: Kernel, lock_order: LockOrder, budget: Budget, search: bool, max_states: int = MAX_STATES
) -> tuple[list[Blocking], list[Diagnostic]]:
    """One result for each task, which holds under every variant of the kernel, and why some have no number.

    Without `search` only polynomial bounds are given. `max_states` caps the exploration of small systems.
    """
    if spans_cores(system):
        return [Blocking(Status.UNKNOWN) for _ in system.tasks], []
    notes = [doubts.kernel_note(kernel)] if kernel.note else []
    unusual = unusual_tasks(system, kernel, lock_order)
    if not unusual:
        return exact_results(system, budget) if search else assignment_results(system), notes

    from analyzer.blocking.general import GeneralAnalysis

    results, findings = GeneralAnalysis(system, kernel, lock_order, budget, search, max_states, unusual).run()
    return results, notes + findings
