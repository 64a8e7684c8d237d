"""What a place may hold, given all that any thread writes there."""

from pipdsl.frontends.c.flow.frame import Frame
from pipdsl.frontends.c.flow.locations import (
    Anywhere,
    Field,
    Link,
    Location,
    Special,
    is_hidden,
)
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.values import (
    UNKNOWN,
    MutexKind,
    Pointer,
    Record,
    Unknown,
    Value,
    is_reference,
    members,
    one_of,
    part,
    with_part,
)
from pipdsl.frontends.c.symbols.entities import Variable

_MAX_COPIES = 64
_ROOT, _DATA = Field("root"), Field("data")


def load_shared(frame: Frame, state: State, place: Location) -> Value:
    return _gather(frame, state, place, {place})


def _gather(frame: Frame, state: State, place: Location, seen: set[Location]) -> Value:
    """What is written there, or to the places not yet `seen` from which it is copied."""
    root, store, relevance = place.root, frame.run.store, frame.code.relevance
    if isinstance(root, Variable) and root.constant and root in frame.run.initial and Link.POINTEE not in place.path:
        value = _initial(frame, place)
        return Unknown(place) if value == UNKNOWN else value
    name = place.last_name
    followed = _is_followed(frame, place)
    if followed and (given := _task_argument(frame, state, place)) is not None:
        return given
    if name not in relevance.traced and not is_hidden(name):
        return Unknown(place)
    with_numbers = is_hidden(name) or (followed and name in relevance.settings and not store.is_overwritten(place))
    values = store.values(place) if with_numbers else store.references(place)
    values += _copied(frame, state, place, seen)
    initial = _initial(frame, place)
    if initial == Unknown(place):
        is_zero = isinstance(root, Variable) and root.defined and not root.owner and Link.POINTEE not in place.path
        initial = 0 if is_zero else initial
    is_set_up = initial == 0 and values and not (with_numbers and frame.run.thread.entry in store.writers(place))
    if initial != Unknown(place) and not isinstance(initial, (Record, MutexKind)) and not is_set_up:
        values += [each for each in members(initial) if with_numbers or is_reference(each)]
    if isinstance(root, Anywhere) and not any(map(is_reference, values)):
        return Unknown(place)
    return one_of(values, place, doubtful=True)


def _copied(frame: Frame, state: State, place: Location, seen: set[Location]) -> list[Value]:
    values: list[Value] = []
    for source in frame.run.store.copied_from(place):
        if source not in seen:
            seen.add(source)
            frame.run.effort.add(1)
            values += members(_gather(frame, state, source, seen) if len(seen) <= _MAX_COPIES else UNKNOWN)
    return values


def written_handles(frame: Frame, state: State, place: Location) -> list[Value]:
    return [*frame.run.store.references(place), *filter(is_reference, _copied(frame, state, place, {place}))]


def written_numbers(frame: Frame, place: Location) -> list[Value]:
    store = frame.run.store
    is_known = _is_followed(frame, place) and not store.is_overwritten(place) and not store.copied_from(place)
    return store.values(place) if is_known else [UNKNOWN]


def _is_followed(frame: Frame, place: Location) -> bool:
    """Whether every write to it is interpreted."""
    return place.last_name not in frame.code.relevance.unfollowed and frame.run.store.is_followed(place.last_name)


def _initial(frame: Frame, place: Location) -> Value:
    if place.root in frame.run.initial and Link.POINTEE not in place.path:
        return descend(frame.run.initial[place.root], place)
    return Unknown(place)


def peek(frame: Frame, state: State, place: Location) -> Value:
    """What this thread last wrote there, or else the initializer."""
    value = descend(frame.whole(state, place.root), place)
    if value == Unknown(place):
        return _initial(frame, place)
    if isinstance(value, Record) and value.rest == Unknown(place):
        return Record(value.parts, _initial(frame, place))
    return value


def _task_argument(frame: Frame, state: State, place: Location) -> int | None:
    """A number that the task was given behind its argument, provided that nothing ever writes another there."""
    given = frame.whole(state, Special.TASK_ARGUMENT)
    if not isinstance(given, Record) or given.parts[_ROOT] != Pointer(Location(place.root)) or place.is_pattern:
        return None
    value = descend(given.parts[_DATA], place)
    return value if isinstance(value, int) and set(frame.run.store.values(place)) <= {value} else None


def argument_data(frame: Frame, state: State, argument: Value) -> Value:
    """What a new task finds behind its argument."""
    if not isinstance(argument, Pointer) or argument.target.is_pattern:
        return UNKNOWN
    place = argument.target
    data = with_part(UNKNOWN, place.path, peek(frame, state, place))
    return Record({_ROOT: Pointer(Location(place.root)), _DATA: data}, UNKNOWN)


def descend(value: Value, place: Location) -> Value:
    for step in place.path:
        value = part(value, step)
    return value
