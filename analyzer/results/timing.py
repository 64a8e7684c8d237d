"""Response times, and advice on the design."""

from fractions import Fraction
from typing import NamedTuple

from analyzer.model.time import Time


class JobWindow(NamedTuple):
    """The fixed-point iteration for one job of the busy period, counted from 0."""

    job: int
    iterations: tuple[Time, ...]
    response: Time


class Response(NamedTuple):
    value: Time | None
    """From the nominal arrival. None under overload, or when a figure is missing."""
    schedulable: bool | None
    """None when a figure is missing."""
    deadline: Time | None = None
    slack: Time | None = None
    blocking: Time | None = None
    """Charged to one job: more than the task's blocking time if the job can be blocked anew after a wait."""
    worst: JobWindow | None = None
    """The slowest of the jobs examined."""
    jobs: int = 0
    """How many jobs of the busy period were examined. No later one takes longer than `value`."""
    reason: str | None = None
    """Why there is no value."""
    cost: Time | None = None
    """What each of the task's own jobs adds to the window: its wcet, switches, sleep, and blocking after waits."""
    is_bound: bool = False
    """The iteration was too long to finish, so `value` is the linear bound on the jobs not examined."""


class Cut(NamedTuple):
    """Shorten a section by `by`, to `to`. The sections around it and the task's wcet stay as they are."""

    task: str
    section: int
    resource: str
    by: Time
    to: Time


class Advice(NamedTuple):
    """For a task that misses its deadline. The changed system was analyzed, and gave `response`."""

    task: str
    cuts: tuple[Cut, ...]
    """Empty if shorter sections cannot help."""
    response: Time | None
    text: str


class Design(NamedTuple):
    advice: tuple[Advice, ...] = ()
    scaling_factor: Fraction | None = None
    """All execution times may be multiplied by this (rounded down), and every deadline holds."""
