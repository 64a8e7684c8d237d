"""Measure one task's worst-case blocking on the real scheduler."""

from fractions import Fraction
from typing import NamedTuple

from analyzer.model.diagnostics import refusal
from analyzer.model.kernels import TEXTBOOK
from analyzer.model.schedule import Action, Stimulus, Witness
from analyzer.model.time import Time, format_time
from analyzer.results.analysis import Analysis
from pipdsl.backends.codes import CANNOT_REPLAY
from pipdsl.backends.replay.plan import make_plan
from pipdsl.backends.replay.runner import run

TOLERANCE = Fraction(3, 100)
"""Of the prediction: the kernel's own work, and interrupts, count toward the thread that they hit."""


class Measurement(NamedTuple):
    task: str
    predicted: Time
    """What the witness reaches in the model."""
    measured: Fraction
    """In the system's unit, to three digits."""
    unit: str | None
    nanoseconds: int
    """The measurement as it was taken."""

    @property
    def agrees(self) -> bool:
        return abs(self.measured - self.predicted) <= TOLERANCE * self.predicted


def replay(analysis: Analysis, task_name: str) -> Measurement:
    """Raises `InputError` if there is no witness for Linux, or if this machine cannot run one."""
    plan = make_plan(analysis.system, _witness(analysis, task_name), task_name)
    nanoseconds = run(plan)
    measured = _three_digits(nanoseconds / plan.nanoseconds_per_unit)
    return Measurement(task_name, plan.predicted, measured, analysis.system.unit, nanoseconds)


def describe(measurement: Measurement) -> str:
    predicted, measured = (format_time(time, measurement.unit) for time in measurement[1:3])
    verdict = "They agree" if measurement.agrees else "They differ: the kernel did not follow the witness to"
    return (
        f"predicted blocking {predicted}, measured {measured}\n"
        f"{verdict} within {TOLERANCE * 100}%. With the durations scaled, less urgent threads ran for "
        f"{format_time(measurement.nanoseconds // 1000, 'us')} under SCHED_FIFO on one CPU.\n"
    )


def _witness(analysis: Analysis, task_name: str) -> Witness:
    if analysis.kernel.variants != (TEXTBOOK,):
        message = f"the witness is for {analysis.kernel.title}, whose inheritance differs from that of Linux"
        raise refusal(CANNOT_REPLAY, message, "add --kernel linux to replay the worst case on Linux")
    blocking = next(result.blocking for result in analysis.tasks if result.task.name == task_name)
    if blocking is None or blocking.value is None:
        raise refusal(CANNOT_REPLAY, f"{task_name} has no blocking time to measure", "`pipc analyze` says why")
    if blocking.witness is None and blocking.value:
        message = f"no schedule was found that blocks {task_name}"
        raise refusal(CANNOT_REPLAY, message, "use --method exact, or raise --time-limit")
    return blocking.witness or (Stimulus(Action.RELEASE, task_name),)


def _three_digits(value: Fraction) -> Fraction:
    step = Fraction(1)
    while value >= 1000 * step:
        step *= 10
    while 0 < value < 100 * step:
        step /= 10
    return round(value / step) * step
