"""Memory that threads share: for each place, every value that any of them writes, in whatever order.

A thread may read a place before the thread that writes it has been interpreted. So answers are logged, and if one
proves incomplete, the program is interpreted again with this round's writes known from the start.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

from pipdsl.frontends.c.flow.locations import (
    ANY_OBJECT,
    Anywhere,
    Field,
    Link,
    Location,
    contains,
    may_start_together,
    overlap,
)
from pipdsl.frontends.c.flow.values import (
    MAX_NUMBERS,
    UNKNOWN,
    Later,
    MutexKind,
    Pointer,
    Record,
    Unknown,
    Value,
    contents_of,
    is_doubtful,
    is_reference,
    members,
    targets,
)
from pipdsl.frontends.c.symbols.entities import Name, Routine

T = TypeVar("T")

_FORGETFUL_ROUNDS = 4
"""Later rounds keep the writes of all before them, so that values cannot go to and fro for ever."""
_CREATED = Field("_created")
_INITIALIZED = Field("_initialized")
_LOCKED = Field("_locked")
_WRITERS = Field("_writers")
_MADE = (_CREATED, _INITIALIZED)
_MARKS = (*_MADE, _LOCKED)
_TOUCHED = Unknown("touched")


class Writes:
    def __init__(self) -> None:
        self.cells: dict[Location, dict[Value, None]] = {}
        self.unfollowed: set[Name] = set()
        """The names that skipped loops write."""
        self.handles = 0
        """How many pointers and mutexes have been stored."""
        self.changes: Counter[Name | None] = Counter()
        self._places: dict[Hashable, list[Location]] = {}
        self._patterns: dict[Hashable, list[Location]] = {}

    def add(self, place: Location, value: Value) -> None:
        if place not in self.cells:
            self.cells[place] = {}
            for key in {place.last_name, place.root}:
                self._places.setdefault(key, []).append(place)
            if place.is_pattern:
                self._patterns.setdefault(_key(place), []).append(place)
        cell = self.cells[place]
        is_handle = isinstance(value, (Pointer, Routine, MutexKind))
        value = value if is_handle or value in cell or len(cell) <= MAX_NUMBERS else UNKNOWN
        if value not in cell:
            cell[value] = None
            self.handles += is_handle
            self.changes[place.last_name] += 1

    def places(self, place: Location) -> list[Location]:
        """The written places that may be this one."""
        if not place.is_pattern and not self._patterns:
            return [place] if place in self.cells else []
        nearby = self._places.get(_key(place), []) if place.is_pattern else [place] if place in self.cells else []
        patterns = [each for key in (place.root, place.last_name) for each in self._patterns.get(key, ())]
        return [each for each in dict.fromkeys([*nearby, *patterns]) if overlap(each, place)]

    def values(self, place: Location) -> list[Value]:
        return [value for each in self.places(place) for value in self.cells[each]]

    def references(self, place: Location) -> list[Value]:
        """Without the numbers. An unknown value counts only beside known references."""
        values = self.values(place)
        found = list(filter(is_reference, values))
        return [*found, UNKNOWN] if found and _has_unknown(values) else found

    def mutexes_within(self, place: Location) -> list[Location]:
        """Those that lie in an object, or whose handles do."""
        inner = [each for each in self._places.get(place.root, ()) if contains(place, each)]
        marked = [Location(each.root, each.path[:-1]) for each in inner if each.path and each.path[-1] in _MARKS]
        pointees = (at for each in inner for value in self.cells[each] if is_reference(value) for at in targets(value))
        return marked + [each for each in pointees if any(each.then(mark) in self.cells for mark in _MARKS)]

    def created_at(self, place: Location) -> list[Location]:
        """The created mutexes that may lie at this address, or whose handles may."""
        found = []
        for each in self._places.get(place.root, ()):
            if _marks_made_mutex(each):
                holder = Location(each.root, each.path[:-1])
                mutexes = [holder]
            else:
                holder, pointers = each, (value for value in self.cells[each] if isinstance(value, Pointer))
                mutexes = [pointer.target for pointer in pointers if self._is_created(pointer.target)]
            found += mutexes if mutexes and may_start_together(holder, place) else []
        return found

    def _is_created(self, mutex: Location) -> bool:
        return any(mutex.then(mark) in self.cells for mark in _MADE)


Query = Callable[[Writes, Location], list[T]]


def _marks_made_mutex(place: Location) -> bool:
    return bool(place.path) and place.path[-1] in _MADE


def _has_unknown(values: list[Value]) -> bool:
    return UNKNOWN in values or _TOUCHED in values


def _key(pattern: Location) -> Hashable:
    return pattern.last_name if isinstance(pattern.root, Anywhere) else pattern.root


class Store:
    def __init__(self, earlier: "Store | None") -> None:
        self.writes = Writes()
        self._age: int = 0 if earlier is None else earlier._age + 1
        remembered = [] if earlier is None else earlier._rounds[: 1 if self._age < _FORGETFUL_ROUNDS else None]
        self._rounds: list[Writes] = [self.writes, *remembered]
        self._answers: dict[tuple[Query[Any], Location], tuple[int, list[Any]]] = {}
        self._wavered = False

    def write(self, place: Location, value: Value, initializes: bool = False) -> None:
        """The numbers of an initializer are left out: they are there before anyone can look."""
        for leaf, inner in _leaves(place, value):
            for member in members(inner):
                if isinstance(member, MutexKind):
                    self.writes.add(leaf.then(_INITIALIZED), member)
                elif is_reference(member):
                    self.writes.add(leaf, member)
                elif not initializes:
                    vague = isinstance(member, (Unknown, Later)) or is_doubtful(inner)
                    self.writes.add(leaf, UNKNOWN if vague else member)

    def touch(self, place: Location) -> None:
        """Unseen code may write there. If it is a struct, the handles in it are taken to stay."""
        self.writes.add(place, _TOUCHED)

    def create(self, mutex: Location, kind: MutexKind) -> None:
        self.writes.add(mutex.then(_CREATED), kind)

    def note_writer(self, place: Location, entry: Routine) -> None:
        self.writes.add(place.then(_WRITERS), entry)

    def writers(self, place: Location) -> list[Value]:
        """The entries of the threads that put a number there."""
        return self.values(place.then(_WRITERS))

    def note_locked(self, mutex: Location) -> None:
        if not mutex.is_pattern:
            self.writes.add(mutex.then(_LOCKED), 1)

    def locked(self, pattern: Location) -> list[Location]:
        """One mark for each locked mutex that a pattern may stand for."""
        return self._ask(Writes.places, pattern.then(_LOCKED))

    def mutexes_within(self, place: Location) -> list[Location]:
        return self._ask(Writes.mutexes_within, place)

    def created_at(self, place: Location) -> list[Location]:
        return self._ask(Writes.created_at, place)

    def values(self, place: Location) -> list[Value]:
        return self._ask(Writes.values, place)

    def references(self, place: Location) -> list[Value]:
        return self._ask(Writes.references, place)

    def copied_from(self, place: Location) -> list[Location]:
        """The places whose value this one got when a struct around it was assigned.

        A struct of unknown origin may be a copy of any other.
        """
        sources = []
        for length in range(len(place.path)):
            if Link.POINTEE not in (rest := place.path[length:]):
                for value in self.values(Location(place.root, place.path[:length])):
                    if source := ANY_OBJECT if value == UNKNOWN else contents_of(value):
                        sources.append(source.then(*rest))
        return sources

    def is_overwritten(self, place: Location) -> bool:
        """Whether something unknown is written to a struct or an array around it."""
        around = (self.values(Location(place.root, place.path[:end])) for end in range(len(place.path)))
        return any(map(_has_unknown, around))

    def kinds(self, mutex: Location) -> list[MutexKind]:
        """How a mutex was created. A call overrides an initializer."""
        found = self.values(mutex.then(_CREATED)) or self.values(mutex.then(_INITIALIZED))
        return [kind for kind in found if isinstance(kind, MutexKind)]

    def mutexes(self, pattern: Location) -> list[Location]:
        """The created mutexes that a pattern may stand for."""
        places = [each for step in _MADE for each in self._ask(Writes.places, pattern.then(step))]
        return list(dict.fromkeys(Location(place.root, place.path[:-1]) for place in places))

    def all_mutexes(self) -> list[Location]:
        marked = (place for place in self.writes.cells if _marks_made_mutex(place))
        return [Location(place.root, place.path[:-1]) for place in marked]

    def is_followed(self, name: Name | None) -> bool:
        return not any(name in writes.unfollowed for writes in self._rounds)

    def _ask(self, query: Query[T], place: Location) -> list[T]:
        version = self.writes.changes[place.last_name]
        earlier = self._answers.get((query, place))
        if earlier is None or earlier[0] != version:
            found = list(dict.fromkeys(each for writes in self._rounds for each in query(writes, place)))
            self._wavered |= earlier is not None and set(earlier[1]) != set(found)
            self._answers[query, place] = version, found
        return list(self._answers[query, place][1])

    def is_complete(self) -> bool:
        """Whether no answer lacked a value, though some may have had too many."""
        return not self._wavered and all(
            set(query(self.writes, place)) <= set(answer) for (query, place), (_, answer) in self._answers.items()
        )

    def repeats(self) -> bool:
        """Whether this round wrote just what the last one did, so that the next would too."""
        return len(self._rounds) > 1 and self.writes.cells == self._rounds[1].cells

    def is_settled(self) -> bool:
        """Whether every answer was what this round's writes, and only those, now give."""
        return not self._wavered and all(
            set(query(self.writes, place)) == set(answer) for (query, place), (_, answer) in self._answers.items()
        )


def _leaves(place: Location, value: Value) -> Iterator[tuple[Location, Value]]:
    if isinstance(value, Record):
        if is_reference(value.rest) and value.rest != Unknown(place):
            yield place, value.rest
        for step, inner in value.parts.items():
            yield from _leaves(place.then(step), inner)
    else:
        yield place, value
