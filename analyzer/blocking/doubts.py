"""The reasons why a task has no blocking time, and their wording."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from analyzer.blocking import codes
from analyzer.blocking.breaks import Flaw, Gap
from analyzer.blocking.layout import Actor, Site
from analyzer.model.diagnostics import Code, Diagnostic, Label, Span
from analyzer.model.ir import Task, Unmodelled, Wait
from analyzer.model.kernels import Kernel
from analyzer.model.schedule import Witness
from analyzer.model.wording import listed
from analyzer.results.blocking import Argument, Blocking, Status
from analyzer.results.locks import Cycle

_INIT = "or fill it in in the timing file that `pipc init` writes"

_FLAWS = {
    Flaw.NO_INHERITANCE: ("{lock} passes on no priority", "make {lock} a mutex with priority inheritance"),
    Flaw.LOW_CEILING: (
        "the ceiling of {lock} is too low for its waiter",
        "raise the ceiling of {lock} to the most urgent priority that its users can have or inherit",
    ),
    Flaw.CHAIN_NOT_FOLLOWED: (
        "{kernel} does not pass the priority on through {waiter}, which already waits for {lock}",
        "let {waiter} take {lock} outside its other locks, or guard both with one mutex",
    ),
    Flaw.LOST_AT_UNLOCK: (
        "{kernel} takes back the inherited priority when {holder} unlocks {other}",
        "let {holder} take {other} outside {lock}, or guard both with one mutex",
    ),
    Flaw.LOST_AT_TIMEOUT: (
        "{kernel} takes back the inherited priority when a waiter for {other} gives up",
        "wait for {other} without a timeout",
    ),
    Flaw.FIFO_QUEUE: (
        "{kernel} can hand {lock} to the first waiter instead of the most urgent",
        "queue the waiters for {lock} by priority",
    ),
}


class Doubt(NamedTuple):
    status: Status
    """UNBOUNDED or UNKNOWN."""
    subject: object
    """What it is about. Doubts with one code and subject make one diagnostic."""
    finding: Diagnostic
    """It does not name the affected tasks yet."""
    witness: Witness | None = None
    variant: int = 0

    def as_blocking(self) -> Blocking:
        argument = Argument(self.finding.code.name, f"There is no bound: {self.finding.message}.")
        return Blocking(self.status, witness=self.witness, argument=argument, variant=self.variant)


def diagnostics(doubts: Mapping[str, Iterable[Doubt]]) -> list[Diagnostic]:
    """One for each cause, from the doubts of each task."""
    causes: dict[tuple[Code, object], tuple[Doubt, dict[str, None]]] = {}
    for name, its in doubts.items():
        for doubt in its:
            causes.setdefault((doubt.finding.code, doubt.subject), (doubt, {}))[1][name] = None
    return [
        replace(
            doubt.finding,
            message=f"{doubt.finding.message}, so the blocking of {listed(names)} is {doubt.status}",
            tasks=tuple(names),
        )
        for doubt, names in causes.values()
    ]


def inversion(gap: Gap, kernel: Kernel, witness: Witness | None = None, variant: int = 0) -> Doubt:
    """Unbounded if there is a witness, else unknown."""
    broken, runner = gap.broken, gap.runners[0]
    holder, call = broken.holder, broken.request.site
    other = broken.accomplice or holder
    words = {"kernel": kernel.title, "lock": holder.name, "other": other.name}
    why, remedy = (
        text.format(holder=holder.actor.name, waiter=call.actor.name, **words) for text in _FLAWS[broken.flaw]
    )
    if kernel.note and broken.flaw not in (Flaw.NO_INHERITANCE, Flaw.LOW_CEILING):
        remedy += f"; this is the worse case of {kernel.note}"
    verb = "may be able to" if witness is None else "can"
    message = f"{runner.name} {verb} run for any time while {holder.actor.name} holds {holder.name}: {why}"
    related = (
        Label(call.section.span, f"{call.actor.name} waits for {call.name}"),
        Label(runner.task.span, f"{runner.name} runs meanwhile"),
    )
    code = codes.POSSIBLE_INVERSION if witness is None else codes.UNBOUNDED_INVERSION
    finding = Diagnostic(code, message, holder.section.span, remedy, related, holder.section.call_path)
    return Doubt(Status.UNKNOWN if witness is None else Status.UNBOUNDED, holder, finding, witness, variant)


def deadlock(call: Site, cycle: Cycle | None) -> Doubt:
    message = f"a deadlock can leave {call.name} held for ever"
    finding = _at(call, codes.ENDLESS_WAIT, message, "take the locks in one order in every task")
    if cycle is None:
        return Doubt(Status.UNBOUNDED, call.name, finding)
    return Doubt(Status.UNBOUNDED, cycle.resources, finding, cycle.witness, cycle.variant)


def undecided_cycle(call: Site) -> Doubt:
    message = f"{call.name} is on or behind a cycle of locks that may hang, or that only a timeout breaks"
    finding = _at(call, codes.UNDECIDED_WAIT, message, "take the locks in one order in every task")
    return Doubt(Status.UNKNOWN, call.name, finding)


def leak(site: Site, status: Status = Status.UNBOUNDED) -> Doubt:
    message = f"{site.actor.name} never unlocks {site.name} on some path"
    return Doubt(status, (site, status), _at(site, codes.ENDLESS_WAIT, message, f"unlock {site.name} on every path"))


def unmodelled(actor: Actor, step: Unmodelled) -> Doubt:
    locks = "any lock" if step.resources is None else listed(sorted(step.resources) or ["nothing"])
    message = f"{actor.name} runs code that could not be followed and may take {locks} ({step.reason})"
    remedy = "give the sources of that code, or say what it calls or locks (in C: `@pip calls=...`, `@pip mutex=...`)"
    return Doubt(Status.UNKNOWN, step, Diagnostic(codes.UNMODELLED_BLOCKING, message, step.span, remedy))


def missing_duration(actor: Actor, site: Site | None) -> Doubt:
    """Of a section, or without one of the whole job."""
    if site is None:
        message = f"{actor.name} is not preempted once it runs, and has no wcet"
        remedy = f"give it one (in C: `@pip task wcet=...`), {_INIT}"
        return Doubt(Status.UNKNOWN, actor, Diagnostic(codes.MISSING_DURATION, message, actor.task.span, remedy))
    message = f"the section on {site.name} has no duration"
    remedy = f"give it one (in C: `// @pip wcet=...` at the lock call), {_INIT}"
    return Doubt(Status.UNKNOWN, (site.section.span, site.name), _at(site, codes.MISSING_DURATION, message, remedy))


def unknown_priority(task: Task) -> Doubt:
    remedy = f"give it one (in C: `@pip task priority=...`), {_INIT}"
    finding = Diagnostic(codes.UNKNOWN_PRIORITY, f"the priority of {task.name} is not known", task.span, remedy)
    return Doubt(Status.UNKNOWN, task.name, finding)


def sleep(site: Site, wait: Wait, why: str, remedy: str, place: Span | None = None) -> Doubt:
    """`why` says what leaves the sleep without a bound, and `place` where that is."""
    message = f"{site.actor.name} sleeps while it holds {site.name}, and {why}"
    related = (Label(site.section.span, f"{site.name} is taken here"), *([Label(place, why)] if place else []))
    remedy = f"sleep outside the lock, or {remedy}"
    finding = Diagnostic(codes.UNBOUNDED_SLEEP, message, wait.span, remedy, related, wait.call_path)
    return Doubt(Status.UNKNOWN, (wait.span, site.actor, why), finding)


def sleep_in_break(site: Site) -> Doubt:
    return sleep(site, site.waits[0], "inheritance can break as well", "mend the inheritance")


def out_of_time(suspect: Actor) -> Doubt:
    message = "the time limit ended before an unbounded wait was shown or excluded"
    finding = Diagnostic(codes.BLOCKING_UNFINISHED, message, suspect.task.span, "allow more time with --time-limit")
    return Doubt(Status.UNKNOWN, None, finding)


def bound_exceeded(victim: Actor, argument: Argument) -> Doubt:
    message = f"a schedule exceeds the {argument.method} bound"
    remedy = "this is a fault in pipc: report it with the output of `pipc extract`"
    return Doubt(Status.UNKNOWN, argument, Diagnostic(codes.BOUND_EXCEEDED, message, victim.task.span, remedy))


def _at(site: Site, code: Code, message: str, remedy: str) -> Diagnostic:
    return Diagnostic(code, message, site.section.span, remedy, call_path=site.section.call_path)
