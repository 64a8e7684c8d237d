"""How closely a thread is followed.

`THOROUGH` covers every path. A thread that is too much for it gets no number, and is interpreted again as a `SURVEY`,
which ignores locks and leaves calls out. It finds the tasks and mutexes that the thread creates, so that those are
still checked.
"""

from typing import NamedTuple

from pycparser import c_ast

MAX_STEPS = 400_000
"""For one attempt at one thread; a statement is one step."""
SHORT_STEPS = 10_000
"""For a thorough attempt, once `MAX_STEPS` have gone into failed ones."""
MAX_LOCK_STATES = 128
_FEW_TURNS = 32


class TooComplex(Exception):
    """A thread has more paths or lock states than can be followed."""

    def __init__(self, site: c_ast.Node) -> None:
        self.site = site


class Care(NamedTuple):
    turns: int
    """How many passes of a loop are told apart."""
    precise_analyses: int
    """After so many of one function, numbers that cannot select a mutex are no longer passed to it."""
    distinct_analyses: int
    """After so many, those that can are not passed either."""
    events: int
    """A larger graph is folded."""


THOROUGH = Care(turns=1024, precise_analyses=12, distinct_analyses=1200, events=2000)
SURVEY = Care(turns=8, precise_analyses=2, distinct_analyses=40, events=100)


class Effort:
    """The work of one round."""

    def __init__(self) -> None:
        self.care = THOROUGH
        self._steps = 0
        self._limit = MAX_STEPS
        self._wasted = 0
        self._earlier_steps = 0

    @property
    def is_exhausted(self) -> bool:
        """Such a round gives no numbers."""
        return self._wasted >= MAX_STEPS

    def allows_another_round(self, number: int) -> bool:
        """The first round knows too little of what threads share for one failure in it to be final."""
        return self._wasted < 2 * MAX_STEPS if number == 1 else not self.is_exhausted

    @property
    def turns(self) -> int:
        """Counting many passes is a luxury that a long round goes without."""
        return self.care.turns if self._earlier_steps < MAX_STEPS else min(self.care.turns, _FEW_TURNS)

    @property
    def is_survey(self) -> bool:
        return self.care is SURVEY

    def begin(self, care: Care) -> None:
        self._earlier_steps += self._steps
        self.care, self._steps = care, 0
        self._limit = SHORT_STEPS if care is THOROUGH and self.is_exhausted else MAX_STEPS

    def add(self, steps: int) -> None:
        """For work within a statement; the next one checks the limit."""
        self._steps += steps

    def spend(self, steps: int, site: c_ast.Node) -> None:
        self._steps += steps
        if self._steps > self._limit:
            raise TooComplex(site)

    def write_off(self) -> None:
        self._wasted += self._steps
