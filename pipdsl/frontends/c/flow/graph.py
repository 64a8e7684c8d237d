"""The graph of what a thread or a function can do with locks. Every real run follows one of its paths."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import auto
from typing import NamedTuple

from pycparser import c_ast

from analyzer.model.ir import Acquire
from pipdsl.frontends.c.apis.model import Rule
from pipdsl.frontends.c.flow.locations import Location, Marker
from pipdsl.frontends.c.symbols.entities import Routine
from pipdsl.frontends.c.symbols.relevance import closure


class Kind(Marker):
    JOIN = auto()
    PASS = auto()
    """The start of a loop's body; the detail says whether the loop is endless."""
    RETURN = auto()
    """A `return` with a lock held, kept to point at in case it leaks."""
    END = auto()
    LOCK = auto()
    UNLOCK = auto()
    BREAK_OFF = auto()
    """A section is closed only to be resumed, so that one around it can end."""
    FAILED = auto()
    """A try or timed lock gives up."""
    LEAK = auto()
    """The thread ends, or its loop starts over, with the lock held."""
    ABANDON = auto()
    """The lock is still held where the system stops."""
    WAIT = auto()
    PERIODIC_WAIT = auto()
    """The detail is the period, or 0 at the first wait for an absolute time."""
    POLL = auto()
    """A signalling semaphore is taken without waiting."""
    SIGNAL = auto()
    START = auto()
    """Other tasks may run from here on; the detail says whether the scheduler starts here."""
    UNMODELLED = auto()
    DOUBLE_LOCK = auto()
    STRAY_UNLOCK = auto()
    OUT_OF_ORDER = auto()


CLOSING = (Kind.UNLOCK, Kind.BREAK_OFF, Kind.FAILED, Kind.LEAK, Kind.ABANDON)


class Hold(NamedTuple):
    mutex: Location
    depth: int = 1
    """How often the holder has taken it."""
    released: bool = False
    """It was unlocked out of order, and stays only to keep the sections nested."""
    carried: bool = False
    """It was taken in an earlier pass of a loop."""
    doubled: bool = False
    """It was locked twice, which has been reported."""


class Taking(NamedTuple):
    """The detail of a LOCK."""

    acquire: Acquire
    rule: Rule | None
    """None if it resumes a section that a condition wait or an unlock out of order broke off."""
    guessed: bool = False
    """The handle may stand for other mutexes too."""


class Unfollowed(NamedTuple):
    """The detail of an UNMODELLED."""

    reason: str
    is_unknown_call: bool = False
    """An annotation can say what it reaches."""
    mutexes: tuple[Location, ...] | None = None
    """The only ones that it may lock."""
    may_create: bool = False

    @property
    def has_lasting_effect(self) -> bool:
        """It may keep a mutex that it is given, or set up tasks and mutexes that go unseen."""
        return bool(self.mutexes) or self.may_create


class Call(NamedTuple):
    site: c_ast.Node
    callee: Routine
    inner: "Call | None"


@dataclass(eq=False, slots=True)
class Event:
    kind: Kind
    site: c_ast.Node
    held: tuple[Hold, ...]
    """Without the lock that the event itself takes or releases."""
    mutex: Location | None = None
    detail: Hashable = None
    call: Call | None = None
    """The way from the graph's function down to `site`."""
    wrappers: tuple[c_ast.Node, ...] = ()
    """The calls that return with this lock held, outermost first."""
    base: "Event | None" = None
    """The event in the graph of the function that holds `site`."""
    _lifted: "dict[Hashable, Event]" = field(default_factory=dict)

    def through(self, site: c_ast.Node, callee: Routine, wraps: bool) -> "Event":
        """The event as the caller sees it."""
        key = site, callee, wraps
        if key not in self._lifted:
            wrappers = (site, *self.wrappers) if wraps else self.wrappers
            call = Call(site, callee, self.call)
            self._lifted[key] = replace(self, call=call, wrappers=wrappers, base=self.base or self, _lifted={})
        return self._lifted[key]

    def calls(self) -> Iterator[Call]:
        call = self.call
        while call is not None:
            yield call
            call = call.inner


class Graph:
    def __init__(self, entry: Event) -> None:
        self.entry = entry
        self.after: dict[Event, dict[Event, None]] = {entry: {}}
        self.edges = 0
        self.folded = False
        """It has been made smaller by merging events."""
        self.approximate = False
        """Merging may have added orders of locks that the code does not have."""

    def link(self, first: Event, second: Event) -> None:
        successors = self.after.setdefault(first, {})
        if second not in successors:
            successors[second] = None
            self.after.setdefault(second, {})
            self.edges += 1

    def before(self) -> dict[Event, list[Event]]:
        predecessors: dict[Event, list[Event]] = {event: [] for event in self.after}
        for event, successors in self.after.items():
            for successor in successors:
                predecessors[successor].append(event)
        return predecessors

    def of_kind(self, *kinds: Kind) -> list[Event]:
        return [event for event in self.after if event.kind in kinds]

    def reachable(self, starts: Iterable[Event]) -> dict[Event, None]:
        return closure(starts, self.after.__getitem__)

    def fold(self) -> dict[Event, Event]:
        """Merge the events that differ only in the calls that lead to them. This keeps every path, and adds some."""
        first: dict[Hashable, Event] = {}
        merged = {event: first.setdefault((event.base or event, event.wrappers), event) for event in self.after}
        if len(first) < len(merged):
            after, self.after = self.after, {self.entry: {}}
            for event, successors in after.items():
                for successor in successors:
                    self.link(merged[event], merged[successor])
            self.folded = True
            self.approximate |= len(self.of_kind(Kind.LOCK, Kind.WAIT, Kind.PERIODIC_WAIT)) > 1
        return merged


def nearest(
    start: Event, neighbours: Callable[[Event], Iterable[Event]], wanted: Callable[[Event], bool]
) -> list[Event]:
    """The first wanted event on each way from `start`."""
    found = closure(neighbours(start), lambda event: () if wanted(event) else neighbours(event))
    return [event for event in found if wanted(event)]
