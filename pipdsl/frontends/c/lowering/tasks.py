"""Makes a task of each thread that matters."""

from collections import Counter
from dataclasses import replace
from itertools import count
from math import floor
from typing import NamedTuple

from pycparser import c_ast

from analyzer.model.diagnostics import Code, Diagnostic, Span
from analyzer.model.ir import Body, Choice, Repeat, Step, Task, TaskKind, Unmodelled, Wait, walk
from analyzer.model.time import Time
from pipdsl.frontends.c.figures.facts import SystemGap, TaskFacts, TaskGap
from pipdsl.frontends.c.flow.effort import TooComplex
from pipdsl.frontends.c.flow.graph import Kind
from pipdsl.frontends.c.flow.run import Origin, Run, Thread
from pipdsl.frontends.c.lowering import codes
from pipdsl.frontends.c.lowering.bodies import BodyBuilder
from pipdsl.frontends.c.lowering.discipline import Discipline
from pipdsl.frontends.c.lowering.jobs import Jobs, find_jobs
from pipdsl.frontends.c.lowering.notes import Notes, definition_span
from pipdsl.frontends.c.lowering.priorities import Priorities
from pipdsl.frontends.c.lowering.resources import Resources
from pipdsl.frontends.c.lowering.times import time_of
from pipdsl.frontends.c.lowering.view import ThreadView
from pipdsl.frontends.c.reading.program import Function, span_of
from pipdsl.frontends.c.symbols.scan import arguments_of


class _Named(NamedTuple):
    thread: Thread
    name: str
    key: str
    """Its name before any annotation."""
    facts: TaskFacts


class TaskBuilder:
    def __init__(self, run: Run, resources: Resources, priorities: Priorities, notes: Notes) -> None:
        self._run = run
        self._resources = resources
        self._priorities = priorities
        self._notes = notes
        self._runners = Counter(thread.entry for thread in run.threads)

    def tasks(self) -> list[Task]:
        threads = [each for each in self._run.threads if each.origin is not Origin.OUTSIDE or _has_lock_events(each)]
        keys = _distinct([_given_name(thread) for thread in threads])
        facts = [self._facts(thread, key) for thread, key in zip(threads, keys, strict=True)]
        names = _distinct([each.name or key for each, key in zip(facts, keys, strict=True)])
        tasks = (self._task(_Named(*each)) for each in zip(threads, names, keys, facts, strict=True))
        tasks_found = [task for task in tasks if task is not None]
        return _spread(self._priorities.with_handlers_on_top(tasks_found), self._run.code.cores)

    def _facts(self, thread: Thread, key: str) -> TaskFacts:
        function = thread.entry and thread.entry.definition
        site = thread.creation.site if thread.creation else None
        return self._run.code.figures.task(function, key, site) if isinstance(function, Function) else TaskFacts()

    def _task(self, named: _Named) -> Task | None:
        thread, name, _, facts = named
        span = span_of(thread.creation.site) if thread.creation and not thread.entry else definition_span(thread.entry)
        task = Task(name, None, kind=self._kind(thread, facts), entry=_entry_name(thread), span=span)
        task = replace(task, wcet=facts.wcet, deadline=facts.deadline, jitter=facts.jitter or 0, period=facts.period)
        task = self._with_body(task, thread)
        is_bystander = (
            task.kind is not TaskKind.THREAD and facts == TaskFacts() and thread.origin is not Origin.DECLARED
        )
        if is_bystander and all(isinstance(step, Wait) for step in walk(task.body) if not _is_structure(step)):
            return None
        if self._run.is_unsettled and thread.graph is not None:
            task = self._unsettled(task)
        if thread.uncounted:
            task = self._uncounted(task, thread)
        if task.kind is TaskKind.OUTSIDE:
            message = f"{name} locks on a thread that these files do not create, so its priority is not known"
            self._report(codes.OUTSIDE_LOCKER, message, task, "annotate the function: @pip task priority=N")
        task = self._priorities.scheduled(task, thread, facts)
        self._ask_for_missing(task, named)
        return task

    def _kind(self, thread: Thread, facts: TaskFacts) -> TaskKind:
        if facts.interrupt or (thread.creation and thread.creation.properties.get("interrupt")):
            return TaskKind.INTERRUPT
        if thread.origin is not Origin.OUTSIDE or facts.priority is not None:
            return TaskKind.THREAD
        return TaskKind.INTERRUPT if thread.entry and self._run.code.is_handler(thread.entry) else TaskKind.OUTSIDE

    def _with_body(self, task: Task, thread: Thread) -> Task:
        if thread.given_up_at is not None:
            return self._too_complex(task, thread.given_up_at)
        if thread.graph is None:
            message = f"the function that {task.name} runs is not in these files, or not known"
            self._report(codes.UNFOLLOWED_CODE, message, task, "add the file that defines it")
            return replace(task, body=(Unmodelled("its function is not in the sources", None, task.span),))
        view = ThreadView(self._run, thread, thread.graph, task.kind, self._resources, self._notes)
        jobs = find_jobs(thread.graph)
        builder = BodyBuilder(view, jobs)
        try:
            body = builder.body()
        except TooComplex as error:
            return self._too_complex(task, error.site)
        for finding in Discipline(view, task.name).findings(builder.leaks):
            self._notes.report(finding)
        period = task.period or self._period(task, jobs)
        # A callback that makes tasks may not run beside the others.
        approximate = builder.approximate or (task.kind is TaskKind.OUTSIDE and self._run.is_creating_callback(thread))
        return replace(task, body=body, approximate=approximate and bool(body), period=period)

    def _too_complex(self, task: Task, site: c_ast.Node | None) -> Task:
        message = f"{task.name} has too many paths or sets of held locks to be followed"
        remedy = "release each lock under the test that takes it, or pass the files of one subsystem at a time"
        span = task.span if site is None else span_of(site)
        self._report(codes.TOO_COMPLEX, message, task, remedy, span)
        return replace(task, body=(Unmodelled("it is too complex", None, span),))

    def _period(self, task: Task, jobs: Jobs) -> Time | None:
        if len(jobs.periods) != 1 or task.kind is not TaskKind.THREAD:
            return None
        (amount,) = jobs.periods
        if isinstance(amount, int) and not self._run.code.tick:
            message = f"the period of {task.entry} is {amount} ticks, but the length of a tick is not known"
            self._report(codes.UNRESOLVED_TICK, message, task, "annotate anywhere: @pip system tick=1ms")
            self._notes.gaps[SystemGap(("tick",))] = None
        return time_of(self._run.code, amount, floor)

    def _unsettled(self, task: Task) -> Task:
        message = (
            "the program is too large, or hands mutexes on through too many variables, for all of them to be traced"
        )
        remedy = "pass the files of one subsystem at a time"
        self._notes.report(Diagnostic(codes.TOO_COMPLEX, message, Span(self._run.code.program.units[0].path), remedy))
        step = Unmodelled("not all of its handles were followed", None, task.span)
        return replace(task, body=(*task.body, step), approximate=True)

    def _uncounted(self, task: Task, thread: Thread) -> Task:
        """More instances block more and interfere more, so nothing that they reach gets a number."""
        span = span_of(thread.creation.site) if thread.creation else task.span
        message = f"it is not known how many tasks run {task.entry}; two stand for them"
        self._report(codes.UNRESOLVED_INSTANCES, message, task, "annotate the call: @pip task instances=N", span)
        body: Body = task.body
        if task.resources:
            body = (*body, Unmodelled("the number of its instances is not known", frozenset(task.resources), span))
        return replace(task, body=body, period=None, approximate=True)

    def _ask_for_missing(self, task: Task, named: _Named) -> None:
        entry = named.thread.entry
        missing = {
            "priority": task.priority is None and task.kind is not TaskKind.INTERRUPT,
            "period": task.period is None and task.kind is not TaskKind.OUTSIDE,
            "wcet": task.wcet is None and task.kind is not TaskKind.OUTSIDE,
            "instances": named.thread.uncounted,
        }
        keys = tuple(key for key, is_missing in missing.items() if is_missing)
        if keys and entry is not None and isinstance(entry.definition, Function):
            is_one_of_several = self._runners[entry] > 1 and not named.thread.uncounted
            self._notes.gaps[TaskGap(entry.definition, named.key if is_one_of_several else None, keys)] = None

    def _report(self, code: Code, message: str, task: Task, remedy: str, span: Span | None = None) -> None:
        self._notes.report(Diagnostic(code, message, span or task.span, remedy, tasks=(task.name,)))


def _spread(tasks: list[Task], cores: int) -> list[Task]:
    """A kernel that is configured for several cores may run a thread that is not pinned on any of them."""
    turns = count(next((task.core + 1 for task in tasks if task.core is not None), 0))
    return [
        replace(task, core=next(turns) % cores)
        if cores > 1 and task.core is None and task.kind is TaskKind.THREAD
        else task
        for task in tasks
    ]


def _is_structure(step: Step) -> bool:
    return isinstance(step, (Choice, Repeat))


def _has_lock_events(thread: Thread) -> bool:
    kinds = Kind.LOCK, Kind.STRAY_UNLOCK, Kind.UNMODELLED
    return thread.graph is None or bool(thread.graph.of_kind(*kinds))


def _entry_name(thread: Thread) -> str | None:
    if thread.entry is not None or thread.creation is None:
        return thread.entry.name if thread.entry else None
    given = dict(zip(thread.creation.rule.arguments, arguments_of(thread.creation.site), strict=False))
    name = getattr(given.get("entry"), "name", None)
    return name if isinstance(name, str) else None


def _given_name(thread: Thread) -> str:
    name = thread.creation.properties.get("name") if thread.creation else None
    return name.strip() if isinstance(name, str) and name.strip() else _entry_name(thread) or "task"


def _distinct(names: list[str]) -> list[str]:
    """Tasks that share a name are numbered from 0, in the order of their creation."""
    counts, taken = Counter(names), set(names)
    serial: Counter[str] = Counter()
    distinct = []
    for name in names:
        unique = name
        while counts[name] > 1 and unique in taken:
            unique = f"{name}#{serial[name]}"
            serial[name] += 1
        taken.add(unique)
        distinct.append(unique)
    return distinct
