"""Finds the threads of a program and interprets each, in rounds until what they share has settled."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from itertools import count

from analyzer.model.diagnostics import Diagnostic, InputError
from pipdsl.frontends.c.flow import locking
from pipdsl.frontends.c.flow.calls import call
from pipdsl.frontends.c.flow.effort import SURVEY, THOROUGH, Care, TooComplex
from pipdsl.frontends.c.flow.expressions import initializer
from pipdsl.frontends.c.flow.frame import Frame
from pipdsl.frontends.c.flow.graph import Graph, Kind, Unfollowed
from pipdsl.frontends.c.flow.locations import Allocation, Location, Special
from pipdsl.frontends.c.flow.names import MutexNames
from pipdsl.frontends.c.flow.run import Creation, Origin, Run, Thread
from pipdsl.frontends.c.flow.semaphores import classify
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.summaries import summarize
from pipdsl.frontends.c.flow.values import Pointer, Record, Unknown, Value, members
from pipdsl.frontends.c.reading.program import Function, Unparsed, span_of
from pipdsl.frontends.c.symbols.codebase import Codebase
from pipdsl.frontends.c.symbols.entities import Routine
from pipdsl.frontends.c.symbols.scan import file_level
from pipdsl.frontends.codes import LIMIT_EXCEEDED

_MAX_ROUNDS = 8
MAX_TASKS = 10_000
_UNCOUNTED_INSTANCES = 2
"""Two instances show every order of locks that more can."""


def interpret(code: Codebase) -> Run:
    run = Run(code)
    for number in count(1):
        _Round(run).run_all()
        if not run.effort.allows_another_round(number):
            run.is_unsettled = True
            break
        used_as_lock, recursive = classify(run), _declared_recursive(run)
        if number >= _MAX_ROUNDS // 2:  # One that goes to and fro stays a lock.
            used_as_lock = {each: v or run.used_as_lock.get(each, False) for each, v in used_as_lock.items()}
        as_assumed = all(run.used_as_lock.get(each, not run.semaphores[each]) == v for each, v in used_as_lock.items())
        is_whole = not run.created_anonymously and not run.effort.is_exhausted
        is_steady = run.store.is_settled() or (run.store.repeats() and run.store.is_complete())
        if as_assumed and not recursive and is_whole and is_steady:
            break
        if number == _MAX_ROUNDS:
            run.is_unsettled = not as_assumed or run.created_anonymously or not run.store.is_complete()
            break
        recursive |= run.declared_recursive
        run = Run(code, run)
        run.used_as_lock, run.declared_recursive = used_as_lock, recursive
    return run


def _declared_recursive(run: Run) -> set[Location]:
    graphs = [thread.graph for thread in run.threads if thread.graph]
    doubled = {event.mutex for graph in graphs for event in graph.of_kind(Kind.DOUBLE_LOCK) if event.mutex}
    names = MutexNames(run) if doubled else None
    return {mutex for mutex in doubled if names and run.code.figures.mutex(names.of(mutex)).recursive}


class _Round:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._code = run.code
        self._entries: set[Routine] = set()
        self._twins: defaultdict[Hashable, list[Thread]] = defaultdict(list)
        """By creation call and entry. A round that has exhausted its effort adds no third."""
        self._declared = [run.code.routine_of[function.node] for function in run.code.figures.declared_tasks()]

    def run_all(self) -> None:
        """Whatever creates runs before what it creates."""
        run, relevance = self._run, self._code.relevance
        definitions = run.thread
        self._define()
        candidates = [each for each in self._code.index.routines if each in relevance.acting]
        declared = set(self._declared)
        uncalled = [each for each in candidates if self._is_uncalled(each) and each not in declared]
        starters = [each for each in uncalled if each in relevance.creating_by_name or each not in relevance.locking]
        starters.sort(key=lambda each: (each.name != "main", each not in relevance.creating))
        self._spawn([definitions, *(self._start(each, Origin.OUTSIDE) for each in starters)])
        for routine in sorted(self._declared, key=lambda each: each not in relevance.creating):
            if routine not in self._entries:
                self._spawn(
                    [self._start(routine, Origin.DECLARED, n) for n in range(self._instances(routine, None) or 1)]
                )
        for routine in sorted(candidates, key=lambda each: each not in relevance.creating):
            if routine not in self._entries and (self._is_uncalled(routine) or self._is_called_unseen(routine)):
                self._spawn([self._start(routine, Origin.OUTSIDE)])
        tasks = {thread.entry for thread in run.threads if thread.origin is Origin.CREATED}
        replaced = {Origin.DECLARED: tasks, Origin.OUTSIDE: tasks | run.called_as_said}
        run.threads = [each for each in run.threads if each.entry not in replaced.get(each.origin, ())]

    def _define(self) -> None:
        run = self._run
        entry = run.event(Kind.JOIN, None, (), None, None)
        frames = {scope: Frame(run, file_level(scope), call, entry) for scope in self._code.index.scopes.values()}
        for variable in self._code.index.variables:
            if variable.initializer is not None and variable.scope is not None:
                frame = frames[variable.scope]
                for _, value in initializer(frame, variable.initializer, variable.type, State(entry)):
                    run.initial[variable] = value
                    run.store.write(Location(variable), value, initializes=True)
                    for pointer in members(value):
                        if isinstance(pointer, Pointer) and isinstance(pointer.target.root, Allocation):
                            run.homes.setdefault(pointer.target.root, {}).setdefault(Location(variable), 0)
        for scope, frame in frames.items():
            for macro in scope.file.macro_calls:
                call(frame, macro.node, State(entry), False)

    def _is_uncalled(self, routine: Routine) -> bool:
        """A static function that nothing mentions is dead, unless it sets the system up."""
        scan, relevance = self._code.scan, self._code.relevance
        if routine in scan.addressed or routine in scan.entries or set(relevance.callers[routine]) - {routine}:
            return False
        is_static = routine.definition is not None and routine.definition.static
        is_handler = routine.scope.file.path in self._code.program.unit_paths and self._code.is_handler(routine)
        return not is_static or routine in relevance.creating or _is_kept(routine) or is_handler

    def _is_called_unseen(self, routine: Routine) -> bool:
        run, scan = self._run, self._code.scan
        if routine in scan.entries or routine in run.handed_out:
            return True
        if routine in scan.addressed:
            return routine not in run.called_by_pointer
        return any(isinstance(each.definition, Unparsed) for each in self._code.relevance.callers[routine])

    def _instances(self, entry: Routine | None, creation: Creation | None) -> int | None:
        if entry is None or not isinstance(entry.definition, Function):
            return None
        return self._code.figures.task(entry.definition, None, creation and creation.site).instances

    def _start(self, routine: Routine, origin: Origin, instance: int = 0) -> Thread:
        return self._interpret(Thread(routine, origin, (routine, instance)))

    def _spawn(self, creators: list[Thread]) -> None:
        for creator in creators:
            creators.extend(self._interpret(thread) for thread in self._children(creator))

    def _children(self, creator: Thread) -> Iterator[Thread]:
        counts = Counter(entry for _, entry in creator.creations)
        for (place, value), creation in creator.creations.items():
            entry = value if isinstance(value, Routine) else None
            if entry is None and (value == 0 or creation.properties.get("interrupt")):
                continue
            if (ancestor := _ancestor_running(creator, entry, creation)) is not None:
                ancestor.uncounted = True
                continue
            if self._run.effort.is_exhausted and len(twins := self._twins[creation.site, entry]) > 1:
                twins[0].uncounted = True
                continue
            repeated = _can_recur(creator.graph, creation)
            said = self._instances(entry, creation) if repeated or counts[value] == 1 else None
            uncounted = (repeated and said is None) or creator.uncounted
            for instance in range(said or (_UNCOUNTED_INSTANCES if repeated else 1)):
                yield Thread(entry, Origin.CREATED, (place, entry, instance), creation, creator, uncounted)

    def _interpret(self, thread: Thread) -> Thread:
        run, routine = self._run, thread.entry
        run.threads.append(thread)
        if thread.creation:
            self._twins[thread.creation.site, routine].append(thread)
        if len(run.threads) > MAX_TASKS:
            span = span_of(thread.creation.site) if thread.creation else None
            message = f"the program has more than {MAX_TASKS} tasks"
            raise InputError([Diagnostic(LIMIT_EXCEEDED, message, span, "analyze it in parts")])
        if routine is None or routine.definition is None:
            return thread
        self._entries.add(routine)
        run.thread = thread
        try:
            thread.graph = self._follow(thread, routine, THOROUGH)
        except TooComplex as error:
            thread.given_up_at = error.site
            run.effort.write_off()
            self._survey(thread, routine)
        return thread

    def _survey(self, thread: Thread, routine: Routine) -> None:
        relevance = self._code.relevance
        is_stray = thread.origin is Origin.OUTSIDE and routine.name != "main"
        if routine in (relevance.creating_by_name if is_stray else relevance.creating):
            with suppress(TooComplex):
                graph = self._follow(thread, routine, SURVEY)
                for key, creation in thread.creations.items():
                    thread.creations[key] = creation._replace(in_loop=_can_recur(graph, creation))

    def _follow(self, thread: Thread, routine: Routine, care: Care) -> Graph:
        run = self._run
        run.effort.begin(care)
        run.active.clear()
        thread.creations.clear()
        frame = Frame(run, routine, call, run.event(Kind.JOIN, None, (), None, routine))
        state = State(frame.graph.entry)
        if not isinstance(routine.definition, Function):
            if routine in self._code.relevance.locking:
                frame.emit(state, Kind.UNMODELLED, None, detail=Unfollowed(f"{routine.name} could not be parsed"))
            return frame.graph
        if thread.creation is not None and isinstance(thread.creation.argument_data, Record):
            frame.inputs[Special.TASK_ARGUMENT] = thread.creation.argument_data
        summary = summarize(frame, _arguments(thread, routine), state)
        frame.graph = summary.graph
        for each in summary.exits:
            locking.finish(frame, each, routine.definition.node, Kind.LEAK)
        return frame.graph


def _is_kept(routine: Routine) -> bool:
    """Whether an attribute lets the linker or the start-up code reach it."""
    attributes = routine.definition.attributes if isinstance(routine.definition, Function) else ()
    return any(word.strip("_").lower() in ("used", "constructor", "destructor") for word in attributes)


def _arguments(thread: Thread, routine: Routine) -> tuple[Value, ...]:
    given = dict(enumerate(thread.creation.arguments if thread.creation else ()))
    values = (given.get(position, Unknown()) for position in range(len(routine.parameters)))
    return tuple(Unknown(p) if v == Unknown() else v for p, v in zip(routine.parameters, values, strict=True))


def _can_recur(graph: Graph | None, creation: Creation) -> bool:
    """A loop around the call need not come back to it."""
    if graph is None or not creation.in_loop:
        return creation.in_loop
    starts = [event for event in graph.of_kind(Kind.START) if event.site is creation.site]
    return any(event in graph.reachable(graph.after[event]) for event in starts)


def _ancestor_running(thread: Thread | None, entry: Routine | None, creation: Creation) -> Thread | None:
    """The thread, among this one and its creators, that the same call made for the same function."""
    while thread and not (thread.entry is entry and thread.creation and thread.creation.site is creation.site):
        thread = thread.creator
    return thread
