"""One activation of a function: its graph, and how its states are merged."""

from collections.abc import Callable, Hashable, Iterator
from typing import TypeAlias

from pycparser import c_ast

from pipdsl.frontends.c.flow.effort import MAX_LOCK_STATES, TooComplex
from pipdsl.frontends.c.flow.graph import Event, Graph, Hold, Kind
from pipdsl.frontends.c.flow.locations import Allocation, Location, Root, Special
from pipdsl.frontends.c.flow.run import Run
from pipdsl.frontends.c.flow.state import State, bind_answers
from pipdsl.frontends.c.flow.values import UNKNOWN, Unknown, Value, join
from pipdsl.frontends.c.symbols.entities import Routine, Variable

_MAX_BLOCKS = 4

Results: TypeAlias = list[tuple[State, Value]]
Caller: TypeAlias = "Callable[[Frame, c_ast.FuncCall, State, bool], Results]"
"""Interprets a call; the flag says whether its result is used."""


class Frame:
    def __init__(self, run: Run, routine: Routine, call: Caller, entry: Event) -> None:
        self.run = run
        self.code = run.code
        self.routine = routine
        self.call = call
        self.graph = Graph(entry)
        self.caller: tuple[Frame, State, c_ast.Node] | None = None
        self.depth = 0
        self.arguments: tuple[Value, ...] = ()
        self.inputs: dict[Root, Value] = {}
        self.turns: list[int | None] = [None] if routine.backward_labels else []
        """For each loop around the current statement, which pass this is; None stands for any number of them."""
        self.reusable = True
        """Its summary does not depend on who called it."""
        self.minds_locks = False
        """What it does depends on the locks that are held."""
        self.anonymous = False
        """Its callers are not told apart, and of their memory it sees only local variables."""
        self.recursive_returns: list[Event] = []
        self.block: Callable[[c_ast.Compound, State], Results] = lambda _, state: [(state, UNKNOWN)]
        """Interprets a statement expression."""

    def emit(
        self, state: State, kind: Kind, site: c_ast.Node, mutex: Location | None = None, detail: Hashable = None
    ) -> None:
        event = self.run.event(kind, site, state.held, mutex, detail)
        self.graph.link(state.at, event)
        state.at = event

    def lineage(self) -> "Iterator[Frame]":
        """This frame and its callers."""
        frame: Frame | None = self
        while frame is not None:
            yield frame
            frame = frame.caller[0] if frame.caller else None

    def tie_to_callers(self) -> None:
        for frame in self.lineage():
            if frame.anonymous:
                break
            frame.reusable = False

    def note_creation(self) -> None:
        self.tie_to_callers()
        for frame in self.lineage():
            self.run.seen_creating.add(frame.routine)
            self.run.created_anonymously |= frame.anonymous and not self.run.effort.is_survey

    def allocate(self, site: c_ast.Node) -> Allocation:
        self.tie_to_callers()
        context: list[Hashable] = []
        many = self.run.thread.uncounted
        for frame in self.lineage():
            if frame.anonymous:
                return Allocation(site, tuple(context), many=True)
            context.append((frame.caller and frame.caller[2], *frame.turns))
            many = many or None in frame.turns or self.run.active[frame.routine] > 1
        return Allocation(site, (self.run.thread.key, *context), many)

    def allocate_memory(self, site: c_ast.Node) -> Allocation:
        """Far from any creation, few blocks from one call are worth telling apart."""
        known = self.run.blocks.setdefault(site, set())
        nearby = (self, *(self.caller[:1] if self.caller else ()))
        is_for_creation = any(frame.routine in self.code.relevance.creating_directly for frame in nearby)
        block = self.allocate(site)
        if is_for_creation or block in known or len(known) < _MAX_BLOCKS:
            known.add(block)
            return block
        return Allocation(site, None, many=True)

    def owns(self, root: Root) -> bool:
        return root is Special.RESULT or (isinstance(root, Variable) and root.owner is self.routine)

    def whole(self, state: State, root: Root) -> Value:
        """The value of a variable or object, as far as this thread's own writes tell."""
        if root in state.memory:
            return state.memory[root]
        if self.owns(root):
            return UNKNOWN
        if self.anonymous and not getattr(root, "owner", None):
            return Unknown(Location(root))
        if root not in self.inputs:
            caller = self.caller
            self.inputs[root] = caller[0].whole(caller[1], root) if caller else Unknown(Location(root))
        return self.inputs[root]

    def merge(self, states: list[State], site: c_ast.Node, purpose: Hashable = None) -> list[State]:
        """One state for each set of held locks."""
        if len(states) < 2:
            return states
        groups: dict[tuple[Hold, ...], State] = {}
        for state in states:
            first = groups.setdefault(state.held, state)
            if first is not state:
                if first.at is not state.at:
                    for each in (first, state):
                        self.emit(each, Kind.JOIN, site, detail=purpose)
                self.absorb(first, state, (site, purpose), widen=False)
        merged = list(groups.values())
        if len(merged) > MAX_LOCK_STATES:
            raise TooComplex(site)
        if len(merged) > 1:
            bind_answers(merged)
        return merged

    def merge_results(self, results: Results, site: c_ast.Node, purpose: Hashable = None) -> Results:
        if len(results) < 2:
            return results
        for state, value in results:
            state.memory[Special.RESULT] = value
        merged = self.merge([state for state, _ in results], site, ("result", purpose))
        return [(state, state.memory.pop(Special.RESULT)) for state in merged]

    def absorb(self, state: State, other: State, origin: Hashable, widen: bool) -> bool:
        """Make `state` cover `other` too, and tell whether that changed it."""
        memory, changed = state.memory, False
        if memory != other.memory:
            for root in {**memory, **other.memory}:
                if self.owns(root) and not (root in memory and root in other.memory):
                    memory.setdefault(root, other.memory.get(root, UNKNOWN))  # declared on one side only
                    continue
                old, new = self.whole(state, root), self.whole(other, root)
                if old is not new:
                    memory[root] = join(old, new, (origin, root), widen)
                    changed = changed or memory[root] is not old
        for asked, answer in list(state.answers.items()):
            if other.answers.get(asked) != answer:
                del state.answers[asked]
                changed = changed or answer.binding
        return changed
