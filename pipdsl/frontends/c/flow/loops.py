"""Loops: counted ones are followed pass by pass while that tells something new, the others to a fixed point."""

from collections import Counter

from pycparser import c_ast

from pipdsl.frontends.c.flow.effort import MAX_LOCK_STATES, TooComplex
from pipdsl.frontends.c.flow.frame import Frame
from pipdsl.frontends.c.flow.graph import Hold, Kind
from pipdsl.frontends.c.flow.locations import Location
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.values import MAX_NUMBERS, Value
from pipdsl.frontends.c.symbols.scan import is_endless

_LEAST_TURNS = 1
_MAX_COUNTED_DEPTH = 3


class LoopHead:
    def __init__(self, frame: Frame, site: c_ast.Node, endless: bool) -> None:
        self.endless = endless
        self.turn: int | None = -1 if len(frame.turns) < _MAX_COUNTED_DEPTH else None
        """Which pass is next; None once passes are no longer told apart."""
        self._frame = frame
        self._site = site
        self._idle_turns = 0 if any(turn is not None for turn in frame.turns) else MAX_NUMBERS
        self._progress = -1
        self._seen: dict[tuple[Hold, ...], State] = {}
        self._held_at_entry: Counter[Location] | None = None
        self._asked_before: set[Value] = set()

    def enter(self, states: list[State], counted: bool = False, holding: bool = False) -> list[State]:
        """Start a pass, and give the states for which it must be interpreted.

        With `holding`, some path through the loop holds a lock, and the count may decide where it is released.
        """
        frame = self._frame
        self._count(counted, holding)
        if self.turn is None and states:
            self._note_what_is_carried(states)
        for state in states:
            frame.emit(state, Kind.PASS, self._site, detail=self.endless)
        states = frame.merge(states, self._site, "pass")
        return states if self.turn is not None else [each for state in states for each in self._if_new(state)]

    def _count(self, counted: bool, holding: bool) -> None:
        run = self._frame.run
        progress = self._frame.graph.edges + len(run.thread.creations) + run.store.writes.handles + run.settings_stored
        if self.turn is not None:
            limit = run.effort.turns if progress != self._progress else self._idle_turns * holding
            self.turn = self.turn + 1 if counted and self.turn < max(limit, _LEAST_TURNS) else None
        self._progress = progress

    def _note_what_is_carried(self, states: list[State]) -> None:
        """Mark the locks that a pass took and kept, and forget how its conditions came out."""
        if self._held_at_entry is None:
            self._held_at_entry = Counter()
            for state in states:
                self._held_at_entry |= _depths(state)
                self._asked_before.update(state.answers)
            return
        for state in states:
            kept = _depths(state) - self._held_at_entry
            state.held = tuple(hold._replace(carried=True) if hold.mutex in kept else hold for hold in state.held)
            state.answers = {asked: answer for asked, answer in state.answers.items() if asked in self._asked_before}

    def _if_new(self, state: State) -> list[State]:
        seen = self._seen.setdefault(state.held, state)
        if len(self._seen) > MAX_LOCK_STATES:
            raise TooComplex(self._site)
        return [seen.copy()] if seen is state or self._frame.absorb(seen, state, self._site, widen=True) else []


def _depths(state: State) -> Counter[Location]:
    depths: Counter[Location] = Counter()
    for hold in state.held:
        depths[hold.mutex] += 0 if hold.released else hold.depth
    return depths


def is_trap(loop: c_ast.Node) -> bool:
    """Whether a loop is endless and empty: it stops the system, as after a failed assertion."""
    body = loop.stmt.block_items or () if isinstance(loop.stmt, c_ast.Compound) else [loop.stmt]
    return is_endless(loop) and all(isinstance(item, c_ast.EmptyStatement) for item in body)
