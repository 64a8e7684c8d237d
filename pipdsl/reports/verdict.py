"""The verdict of a run in one line."""

from analyzer.model.diagnostics import Severity
from analyzer.results.analysis import Analysis, Method
from analyzer.results.blocking import Status
from pipdsl.reports.wording import counted, listed

_NAMES_SHOWN = 4


def verdict(analysis: Analysis) -> str:
    claims = _assurances(analysis) if analysis.is_safe else _faults(analysis)
    return f"{'OK' if analysis.is_safe else 'FAILED'}: {', '.join(claims)}{_tally(analysis)}"


def _assurances(analysis: Analysis) -> list[str]:
    order = analysis.lock_order
    claims = ["no fault but the silenced ones" if order.deadlocks or order.undecided else "no deadlock"]
    if analysis.method is None:
        return claims
    with_deadline = sum(result.response is not None for result in analysis.tasks)
    claims.append("blocking is bounded")
    claims.append("every deadline holds" if with_deadline else "no deadlines given")
    if analysis.method is Method.PAPER:
        claims[-1] += " (by the paper's method)"
    return claims


def _faults(analysis: Analysis) -> list[str]:
    blocking = [(result.task.name, result.blocking.status) for result in analysis.tasks if result.blocking]
    verdicts = [(result.task.name, result.response.schedulable) for result in analysis.tasks if result.response]
    unbounded = [name for name, status in blocking if status is Status.UNBOUNDED]
    unknown = [name for name, status in blocking if status is Status.UNKNOWN]
    without_number = {*unbounded, *unknown}
    groups = {
        "unbounded blocking": unbounded,
        "unknown blocking": unknown,
        "not schedulable": [name for name, holds in verdicts if holds is False and name not in without_number],
        "no response time": [name for name, holds in verdicts if holds is None and name not in without_number],
    }
    faults = ["deadlock"] if analysis.lock_order.deadlocks else []
    faults += [f"{fault} ({listed(names, _NAMES_SHOWN)})" for fault, names in groups.items() if names]
    return faults or [listed(dict.fromkeys(d.code.name for d in analysis.diagnostics if d.is_fault), _NAMES_SHOWN)]


def _tally(analysis: Analysis) -> str:
    active = [d.code.severity for d in analysis.diagnostics if d.silenced is None]
    counts = {
        "error": active.count(Severity.ERROR),
        "warning": active.count(Severity.WARNING),
        "silenced finding": len(analysis.diagnostics) - len(active),
    }
    tally = ", ".join(counted(number, noun) for noun, number in counts.items() if number)
    return tally and f"; {tally}"
