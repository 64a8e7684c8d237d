"""What is known on a set of paths that hold the same locks."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from pipdsl.frontends.c.flow.graph import Event, Hold
from pipdsl.frontends.c.flow.locations import Location, Root
from pipdsl.frontends.c.flow.operators import question, truth
from pipdsl.frontends.c.flow.values import UNKNOWN, Pointer, Unknown, Value, origins, term

_MAX_ANSWERS = 12


class Answer(NamedTuple):
    """How a condition of unknown value came out, or what was just written to a place that others may write too."""

    outcome: int
    origins: frozenset[Hashable]
    binding: bool = False
    """It decided whether a lock is held, so the same test is taken to come out the same way until the paths merge."""


@dataclass(slots=True)
class State:
    at: Event
    held: tuple[Hold, ...] = ()
    memory: dict[Root, Value] = field(default_factory=dict)
    """The function's variables, and what it has written elsewhere."""
    answers: dict[Value, Answer] = field(default_factory=dict)

    def copy(self) -> "State":
        return State(self.at, self.held, dict(self.memory), dict(self.answers))

    def split(self, condition: Value) -> "tuple[State | None, State | None]":
        """The state where the condition holds, and the one where it does not. This state becomes one of them."""
        outcome = truth(condition)
        if outcome is None:
            asked, positive = question(condition)
            answer = self.answers.get(asked)
            if answer is None or not answer.binding:
                other = self.copy()
                self._note(asked, positive)
                other._note(asked, not positive)
                (self if positive else other).rule_out_null(asked)
                return self, other
            outcome = answer.outcome == positive
        return (self, None) if outcome else (None, self)

    def rule_out_null(self, value: Value) -> None:
        """For a pointer from an allocator that has been tested or used."""
        if isinstance(value, Pointer) and value.may_be_null:
            self.memory.update({root: Pointer(value.target) for root, held in self.memory.items() if held == value})

    def note_written(self, place: Location, number: int) -> None:
        self._note(term("written", Unknown(place)), number)

    def status_at(self, place: Location) -> int | None:
        """The number written there, if it tells this state from one that holds other locks."""
        answer = self.answers.get(term("written", Unknown(place))) if self.answers else None
        return answer.outcome if answer and answer.binding else None

    def _note(self, asked: Value, outcome: int) -> None:
        if asked != UNKNOWN:
            if len(self.answers) >= _MAX_ANSWERS:
                del self.answers[min(self.answers.items(), key=lambda pair: pair[1].binding)[0]]
            self.answers[asked] = Answer(outcome, frozenset(origins(asked)))

    def forget_answers(self, origin: Hashable) -> None:
        """For when the value with this origin changes."""
        self.forget_where(lambda each: each == origin)

    def forget_where(self, has_changed: Callable[[Hashable], bool]) -> None:
        for asked in [asked for asked, answer in self.answers.items() if any(map(has_changed, answer.origins))]:
            del self.answers[asked]


def bind_answers(states: list[State]) -> None:
    """Where states with different locks answered a condition differently, it guards those locks."""
    outcomes: dict[Value, set[int]] = {}
    for state in states:
        for asked, answer in state.answers.items():
            outcomes.setdefault(asked, set()).add(answer.outcome)
    for state in states:
        for asked, answer in state.answers.items():
            if len(outcomes[asked]) > 1:
                state.answers[asked] = answer._replace(binding=True)
