"""One round of interpreting a whole program: what its threads share, and what they leave behind."""

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from pycparser import c_ast

from pipdsl.frontends.c.apis.model import Rule
from pipdsl.frontends.c.flow.effort import Care, Effort
from pipdsl.frontends.c.flow.graph import Event, Graph, Hold, Kind
from pipdsl.frontends.c.flow.locations import Allocation, Location, Root
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.store import Store
from pipdsl.frontends.c.flow.values import Value
from pipdsl.frontends.c.symbols.codebase import Codebase
from pipdsl.frontends.c.symbols.entities import Enumerator, Routine


class Creation(NamedTuple):
    """A call that creates a task, with the values of its rule's properties."""

    site: c_ast.FuncCall
    rule: Rule
    identity: Location
    arguments: tuple[Value, ...]
    argument_data: Value
    """What the first argument points to."""
    properties: dict[str, Value]
    in_loop: bool
    """In one whose passes were not counted."""


class Origin(Enum):
    CREATED = auto()
    DECLARED = auto()
    """An annotation makes it a task."""
    OUTSIDE = auto()
    """Code that the sources do not show calls it."""


@dataclass(eq=False)
class Thread:
    entry: Routine | None
    """None if the sources lack its function."""
    origin: Origin
    key: Hashable
    """The same in every round."""
    creation: Creation | None = None
    creator: "Thread | None" = None
    uncounted: bool = False
    """One of an unknown number of instances."""
    graph: Graph | None = None
    given_up_at: c_ast.Node | None = None
    """Where it proved too complex. It then has no graph."""
    creations: dict[tuple[Hashable, Value], Creation] = field(default_factory=dict)
    """By place and entry."""

    @property
    def identity(self) -> Location:
        return self.creation.identity if self.creation else Location(Allocation(None, self.key, many=False))


class PriorityChange(NamedTuple):
    task: Location
    priority: Value
    site: c_ast.Node


class Summary(NamedTuple):
    """What a call does, for one set of arguments and held locks."""

    graph: Graph
    exits: list[State]
    open_locks: set[Event]
    """Those that some exit still holds."""
    inputs: dict[Root, Value]
    """What it read from its caller's memory."""
    minds_locks: bool
    """Otherwise it has no events, and holds for any set of held locks."""


class Run:
    def __init__(self, code: Codebase, earlier: "Run | None" = None) -> None:
        self.code = code
        self.store: Store = Store(earlier.store if earlier else None)
        self.used_as_lock: dict[Location, bool] = {}
        """From the round before: whether tasks give back what they take, for all that is or may be a semaphore."""
        self.declared_recursive: set[Location] = set()
        """From the round before: the mutexes that an annotation makes recursive."""
        self.semaphores: dict[Location, bool] = {}
        """All that is (True) or may be (False) a semaphore."""
        self.thread = Thread(None, Origin.OUTSIDE, None)
        """The one being interpreted; at first, the definitions outside functions."""
        self.threads: list[Thread] = []
        self.effort = Effort()
        self.is_unsettled = False
        """There was no further round to settle what threads share, so any lock call may take more than it shows."""
        self.settings_stored = 0
        """How many places have been given a number that a task or its creation may use."""
        self.initial: dict[Root, Value] = {}
        self.enumerators: dict[Enumerator, Value] = {}
        self.escaped: set[Root] = set()
        """The local variables that other code has a pointer to."""
        self.homes: dict[Allocation, dict[Location, int]] = earlier.homes if earlier else {}
        """Where pointers to an object are kept, and at what depth of calls each was stored."""
        self.blocks: dict[c_ast.Node, set[Allocation]] = {}
        self.creators: dict[Location, Thread] = {}
        self.priority_changes: list[PriorityChange] = []
        self.summaries: dict[Hashable, list[Summary]] = {}
        self.analyses: Counter[tuple[Routine, Care]] = Counter()
        self.seen_creating: set[Routine] = earlier.seen_creating if earlier else set()
        """The functions within which something was created or given a priority. Their callers are always told apart."""
        self.created_anonymously = False
        """One of them was found out too late for this round."""
        self.active: Counter[Routine] = Counter()
        self.reached: set[c_ast.Node] = set()
        """The API calls that were interpreted."""
        self.called_by_pointer: set[Routine] = set()
        self.called_as_said: set[Routine] = set()
        """The functions whose calls an annotation has placed."""
        self.handed_out: set[Routine] = set()
        """The functions that were passed to code outside the sources."""
        self._events: dict[Hashable, Event] = {}

    def is_creating_callback(self, thread: Thread) -> bool:
        """Whether unseen code calls it through a pointer, and it makes tasks."""
        return thread.origin is Origin.OUTSIDE and thread.entry in self.code.scan.addressed and bool(thread.creations)

    def is_many(self, mutex: Location) -> bool:
        """Whether it stands for several mutexes. A handle that is made again and again into one variable is one."""
        root = mutex.root
        if not isinstance(root, Allocation) or not root.many:
            return mutex.is_pattern
        homes = self.homes_of(mutex)
        return bool(mutex.path) or any(home.is_pattern or getattr(home.root, "many", False) for home in homes)

    def homes_of(self, place: Location) -> Collection[Location]:
        return self.homes.get(place.root, ()) if isinstance(place.root, Allocation) else ()

    def event(
        self, kind: Kind, site: c_ast.Node, held: tuple[Hold, ...], mutex: Location | None, detail: Hashable
    ) -> Event:
        key = kind, site, held, mutex, detail
        if key not in self._events:
            self._events[key] = Event(*key)
        return self._events[key]
