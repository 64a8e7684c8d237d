"""Puts the interpreted program together as a system."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from analyzer.model.assemble import assemble
from analyzer.model.diagnostics import Diagnostic, InputError, Source, Span
from analyzer.model.ir import System, Task, TaskKind, Wait, walk
from pipdsl.frontends.c.figures.facts import Gap
from pipdsl.frontends.c.flow.graph import Kind
from pipdsl.frontends.c.flow.names import MutexNames
from pipdsl.frontends.c.flow.run import Run
from pipdsl.frontends.c.lowering import codes
from pipdsl.frontends.c.lowering.accounting import unaccounted
from pipdsl.frontends.c.lowering.durations import Durations
from pipdsl.frontends.c.lowering.notes import Notes
from pipdsl.frontends.c.lowering.priorities import Priorities
from pipdsl.frontends.c.lowering.resources import Resources
from pipdsl.frontends.c.lowering.tasks import TaskBuilder

_MAX_HEADERS_NAMED = 8


class Lowered(NamedTuple):
    system: System
    gaps: list[Gap]
    errors: list[Diagnostic]
    """Figures that contradict each other."""


def lower(run: Run, api_sources: Sequence[Source]) -> Lowered:
    """Raises `InputError` if there is no task, or an annotation is misplaced."""
    code, notes = run.code, Notes()
    figures, sources = code.figures, (*code.program.sources, *code.figures.sources, *api_sources)
    priorities = Priorities(run, notes)
    mutexes = Resources(run, notes, priorities.urgency)
    tasks = TaskBuilder(run, mutexes, priorities, notes).tasks()
    for finding in (*code.program.diagnostics, *unaccounted(run)):
        notes.report(finding)
    if not tasks:
        raise InputError([_no_tasks(run), *notes.findings], sources)
    if not any(task.kind is TaskKind.THREAD for task in tasks) and not figures.declared_tasks():
        notes.report(_no_tasks(run))
    resources = mutexes.finish()
    durations = Durations(resources, figures.unit, notes)
    tasks = [durations.consistent(task) for task in tasks]
    unused = figures.diagnostics(resources, (notes.section_calls | code.scan.lock_calls).__contains__)
    draft = System(
        tuple(tasks),
        resources,
        figures.unit,
        code.kernel,
        figures.system.context_switch or 0,
        (*notes.findings, *unused),
        figures.waivers,
        sources,
        (*_standing_assumptions(run, tasks), *_signals(run, mutexes.names), *notes.assumptions),
    )
    return Lowered(assemble(draft), list(notes.gaps), list(dict.fromkeys(durations.errors)))


def _no_tasks(run: Run) -> Diagnostic:
    units = run.code.program.units
    remedy = "add the file that creates the tasks, annotate one (@pip task priority=N), or describe the API (--api)"
    return Diagnostic(codes.NO_TASKS, "no task was found", Span(units[0].path) if units else None, remedy)


def _signals(run: Run, names: MutexNames) -> Iterator[str]:
    for place, is_created in run.semaphores.items():
        if not is_created and run.used_as_lock.get(place) is False:
            yield f"{names.of(place)}, which the sources do not create, is a semaphore that signals, and no lock."


def _standing_assumptions(run: Run, tasks: list[Task]) -> Iterator[str]:
    yield "Functions that the sources do not define take none of these locks, do not sleep, and call nothing back."
    yield "No task is suspended or deleted by another, or stops in an empty endless loop, while it holds a lock."
    yield "The sources create every task that can block these tasks or preempt them."
    yield "Each call that sets up a mutex has run before the mutex is used."
    yield "No handle is replaced through a cast of its struct, or by way of what unseen code returns or passes in."
    yield "Creating a mutex, unlocking, and a lock that waits forever do not fail."
    yield "A condition that decides whether a lock is taken keeps its value until the matching unlock."
    if any(isinstance(step, Wait) and step.duration for task in tasks for step in walk(task.body)):
        yield "A sleep or a timeout lasts no longer than asked."
    if names := sorted({each.entry.name for each in run.threads if each.entry and run.is_creating_callback(each)}):
        yield f"The callbacks that create tasks are called once ({', '.join(names)})."
    graphs = [thread.graph for thread in run.threads if thread.graph]
    if not run.code.tick and run.code.kernel != "linux" and any(each.of_kind(Kind.PERIODIC_WAIT) for each in graphs):
        yield "Each period that the code gives is a whole number of ticks."
    if run.code.kernel in ("linux", "esp-idf") and any(task.core is None for task in tasks):
        yield "All tasks run on one core."
    if missing := sorted(run.code.program.missing_headers):
        more = ", ..." if len(missing) > _MAX_HEADERS_NAMED else ""
        yield f"The headers that were not found hide no lock call ({', '.join(missing[:_MAX_HEADERS_NAMED])}{more})."
