"""Interprets a function once for each distinct input, and copies the resulting graph to wherever it is called."""

from itertools import chain, repeat

from pycparser import c_ast

from pipdsl.frontends.c.flow import memory
from pipdsl.frontends.c.flow.effort import TooComplex
from pipdsl.frontends.c.flow.expressions import fitted
from pipdsl.frontends.c.flow.frame import Frame, Results
from pipdsl.frontends.c.flow.graph import CLOSING, Event, Graph, Kind
from pipdsl.frontends.c.flow.locations import Location, Special
from pipdsl.frontends.c.flow.run import Summary
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.statements import Statements
from pipdsl.frontends.c.flow.values import (
    UNKNOWN,
    Duration,
    OneOf,
    Pointer,
    Record,
    Term,
    Unknown,
    Value,
    alike,
    is_reference,
    members,
)
from pipdsl.frontends.c.reading.program import Function
from pipdsl.frontends.c.symbols.entities import Routine, Variable
from pipdsl.frontends.c.symbols.relevance import closure

MAX_FOLDED_EVENTS = 20_000
_STEPS_PER_ANALYSIS = 50
_EVENTS_PER_STEP = 4
"""What starting on a function, and copying its graph, count as toward the limit on a thread's steps."""
_FLAGS = (0, 1, -1, 2**32 - 1)
_MAX_VARIANTS = 8
_MAX_SURVEYS = 100
"""Of one function. Further calls are left out."""


def call_function(frame: Frame, site: c_ast.Node, state: State, callee: Routine, given: list[Value]) -> Results | None:
    """None if the call is a recursion that cannot be followed, or a survey leaves it out."""
    arguments = _simplified(frame, callee, given)
    active = [each for each in frame.lineage() if each.routine is callee] if frame.run.active[callee] else []
    if active and frame.run.effort.is_survey:
        return None
    if active:
        arguments = tuple(
            new if new == old else Unknown(parameter)
            for new, old, parameter in zip(arguments, active[0].arguments, callee.parameters, strict=True)
        )
    if len(active) > 1:
        is_loop = active[0] is frame and arguments == frame.arguments and state.held == frame.graph.entry.held
        return _recurse(frame, site, state, given) if is_loop else None
    for position, value in enumerate(given):
        if isinstance(value, (Pointer, OneOf, Record)) and arguments[position : position + 1] != (value,):
            memory.let_go(frame, state, value, (site, position))
    summary = _summary(frame, site, state, callee, arguments)
    return None if summary is None else _apply(frame, site, state, callee, summary, arguments)


def _summary(
    frame: Frame, site: c_ast.Node, state: State, callee: Routine, arguments: tuple[Value, ...]
) -> Summary | None:
    run = frame.run
    binding = {asked: answer for asked, answer in state.answers.items() if answer.binding}
    key = run.effort.care, callee, arguments, tuple(binding.items())
    for held in (state.held, None):
        for summary in run.summaries.get((key, held), ()):
            if all(alike(frame.whole(state, root), value) for root, value in summary.inputs.items()):
                return summary
    if run.effort.is_survey and _analyses(frame, callee) > _MAX_SURVEYS:
        return None
    inner = Frame(run, callee, frame.call, run.event(Kind.JOIN, None, state.held, None, callee))
    inner.caller, inner.depth = (frame, state, site), frame.depth + 1
    inner.anonymous = _is_popular(frame, callee)
    summary = summarize(inner, arguments, State(inner.graph.entry, state.held, {}, binding))
    if inner.reusable:
        place = key, state.held if summary.minds_locks else None
        run.summaries[place] = [summary, *run.summaries.get(place, ())[:_MAX_VARIANTS]]
    return summary


def _simplified(frame: Frame, callee: Routine, given: list[Value]) -> tuple[Value, ...]:
    arguments: list[Value] = []
    is_popular, analyses = _is_popular(frame, callee), _analyses(frame, callee)
    for parameter, value in zip(callee.parameters, chain(given, repeat(UNKNOWN)), strict=False):
        value = fitted(frame, value, parameter.type) if parameter.name else UNKNOWN
        if is_popular and not _is_worth_passing(frame, parameter, value, analyses):
            value = UNKNOWN
        arguments.append(Unknown(parameter) if value == UNKNOWN else value)
    return tuple(arguments)


def _analyses(frame: Frame, callee: Routine) -> int:
    return frame.run.analyses[callee, frame.run.effort.care]


def _is_popular(frame: Frame, callee: Routine) -> bool:
    effort, analyses = frame.run.effort, _analyses(frame, callee)
    if callee in frame.run.seen_creating:
        return effort.is_survey and analyses > effort.care.distinct_analyses
    return analyses > effort.care.precise_analyses


def _is_worth_passing(frame: Frame, parameter: Variable, value: Value, analyses: int) -> bool:
    """Flags, timeouts, output parameters, and what may select a mutex."""
    effort = frame.run.effort
    if value in _FLAGS or isinstance(value, Routine):
        return True
    if isinstance(value, Pointer) and getattr(value.target.root, "owner", None):
        return not effort.is_survey or analyses <= effort.care.distinct_analyses
    if analyses > effort.care.distinct_analyses:
        return False
    is_parameter = isinstance(value, Unknown) and isinstance(value.origin, Variable)
    selects = is_parameter or isinstance(value, int) or any(map(is_reference, members(value)))
    return isinstance(value, Duration) or (selects and parameter in frame.code.relevance.traced)


def summarize(frame: Frame, arguments: tuple[Value, ...], state: State) -> Summary:
    routine, run, graph = frame.routine, frame.run, frame.graph
    assert isinstance(routine.definition, Function)
    body = routine.definition.node.body
    frame.arguments = arguments
    state.memory.update(zip(routine.parameters, arguments, strict=False))
    if run.active[routine]:
        frame.emit(state, Kind.JOIN, body, detail="recursion")
    run.analyses[routine, run.effort.care] += 1
    run.effort.spend(_STEPS_PER_ANALYSIS, body)
    run.active[routine] += 1
    exits = Statements(frame).function(body, state)
    run.active[routine] -= 1
    for each in exits:
        each.forget_where(lambda origin: isinstance(origin, Location) and frame.owns(origin.root))
        each.memory = {root: v for root, v in each.memory.items() if root is Special.RESULT or not frame.owns(root)}
        for continuation in frame.recursive_returns if each.held == graph.entry.held else ():
            graph.link(each.at, continuation)
    if len(graph.after) > run.effort.care.events or graph.folded:
        merged = graph.fold()
        if len(graph.after) > MAX_FOLDED_EVENTS:
            raise TooComplex(body)
        for each in exits:
            each.at = merged[each.at]
    if all(event.kind in (Kind.JOIN, Kind.RETURN) or _is_finite_pass(event) for event in graph.after):
        graph = Graph(graph.entry)
        for each in exits:
            each.at = graph.entry
    minds_locks = frame.minds_locks or len(graph.after) > 1
    return Summary(graph, exits, _open_locks(graph, exits), frame.inputs, minds_locks)


def _is_finite_pass(event: Event) -> bool:
    return event.kind is Kind.PASS and not event.detail


def _recurse(frame: Frame, site: c_ast.Node, state: State, given: list[Value]) -> Results:
    """A function calls itself as it was called: that is a jump to its start, and from any of its returns back here."""
    frame.graph.link(state.at, next(iter(frame.graph.after[frame.graph.entry])))
    frame.emit(state, Kind.JOIN, site, detail="recursion")
    frame.recursive_returns.append(state.at)
    frame.graph.approximate = True
    for position, value in enumerate(given):
        memory.let_go(frame, state, value, (site, position))
    return [(state, UNKNOWN)]


def _open_locks(graph: Graph, exits: list[State]) -> set[Event]:
    """Walks back from the exits, keeping count of the sections that stay open until there."""
    starts = [(each.at, len(each.held)) for each in exits if each.held]
    if not starts:
        return set()
    before = graph.before()

    def earlier(position: tuple[Event, int]) -> list[tuple[Event, int]]:
        event, still_open = position
        if event.kind is Kind.LOCK or event.kind in CLOSING:
            still_open = min(still_open, len(event.held))
        return [(each, still_open) for each in before[event]] if still_open else []

    return {event for event, count in closure(starts, earlier) if event.kind is Kind.LOCK and len(event.held) < count}


def _apply(
    frame: Frame, site: c_ast.Node, state: State, callee: Routine, summary: Summary, arguments: tuple[Value, ...]
) -> Results:
    graph = summary.graph
    frame.run.effort.spend(len(graph.after) // _EVENTS_PER_STEP, site)
    lifted = {event: event.through(site, callee, event in summary.open_locks) for event in graph.after}
    lifted[graph.entry] = state.at
    for event, successors in graph.after.items():
        for successor in successors:
            frame.graph.link(lifted[event], lifted[successor])
    frame.minds_locks |= summary.minds_locks
    frame.graph.folded |= graph.folded
    frame.graph.approximate |= graph.approximate
    state.forget_answers(site)
    earlier = state.answers
    results: Results = []
    for index, exit_ in enumerate(summary.exits):
        after = state if index == len(summary.exits) - 1 else state.copy()
        after.at, after.held = lifted[exit_.at], exit_.held if summary.minds_locks else state.held
        after.memory.update(exit_.memory)
        result = after.memory.pop(Special.RESULT)
        after.answers = {asked: answer for asked, answer in earlier.items() if not answer.binding} | {
            asked: answer
            for asked, answer in exit_.answers.items()
            if asked in earlier or _outlives_call(asked, arguments)
        }
        results.append((after, _seen_from(site, result, arguments)))
    return results


def _outlives_call(value: Value, arguments: tuple[Value, ...]) -> bool:
    """Whether a value means the same at the next call: it rests on nothing but arguments and shared places."""
    origin = getattr(value, "origin", "")
    if isinstance(origin, Term):
        return all(_outlives_call(operand, arguments) for operand in origin.operands)
    return isinstance(origin, (Location, str)) or any(origin == getattr(each, "origin", "") for each in arguments)


def _seen_from(site: c_ast.Node, result: Value, arguments: tuple[Value, ...]) -> Value:
    if result != UNKNOWN and _outlives_call(result, arguments):
        return result
    return OneOf(result.members, site, result.doubtful) if isinstance(result, OneOf) else Unknown(site)
