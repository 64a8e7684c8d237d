"""Reading and writing places. A thread's own variables are followed exactly; shared ones only suggest a value."""

from collections.abc import Collection, Hashable, Iterable

from pipdsl.frontends.c.flow.frame import Frame
from pipdsl.frontends.c.flow.locations import (
    Allocation,
    Anywhere,
    Link,
    Location,
    Root,
    contains,
)
from pipdsl.frontends.c.flow.sharing import descend, load_shared, written_handles, written_numbers
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.values import (
    Later,
    OneOf,
    Pointer,
    Record,
    Unknown,
    Value,
    contents_of,
    is_address,
    is_doubtful,
    is_reference,
    members,
    one_of,
    targets,
    with_part,
    without_numbers,
)
from pipdsl.frontends.c.symbols.entities import Name, Routine, Variable
from pipdsl.frontends.c.symbols.types import Layout

_MEMBERS_PER_STEP = 4


def load(frame: Frame, state: State, places: list[Location]) -> Value:
    values = [_with_overlaid(frame, place, _load(frame, state, place)) for place in places]
    if len(values) != 1 or isinstance(values[0], OneOf):
        frame.run.effort.add(len(values[1:]) + sum(len(members(value)) for value in values) // _MEMBERS_PER_STEP)
    return values[0] if len(values) == 1 else one_of(values, doubtful=any(map(is_doubtful, values)))


def _with_overlaid(frame: Frame, place: Location, value: Value) -> Value:
    """A handle in a union may have been replaced through another member."""
    if not place.path or getattr(place.path[-1], "layout", None) is not Layout.IN_UNION:
        return value
    known = [each for each in members(value) if isinstance(each, Pointer)]
    others = [each for each in map(Pointer, frame.run.store.created_at(place)) if each not in known] if known else []
    return one_of([value, *others], place, doubtful=True) if others else value


def load_struct(frame: Frame, state: State, places: list[Location]) -> Value:
    """A shared struct that has several origins stands for itself, so that each field can be looked up."""
    value = load(frame, state, places)
    return Unknown(places[0]) if len(places) == 1 and is_doubtful(value) else value


def _load(frame: Frame, state: State, place: Location) -> Value:
    if (status := state.status_at(place)) is not None:
        return status
    root = place.root
    value = descend(frame.whole(state, root), place)
    if source := contents_of(value):
        return load_shared(frame, state, place if is_shared(frame, root) else source)
    if isinstance(value, OneOf) and any(sources := [contents_of(each) for each in value.members]):
        pairs = zip(value.members, sources, strict=True)
        value = one_of((load_shared(frame, state, at) if at else each for each, at in pairs), value.origin, True)
    if isinstance(value, (Unknown, Later)):
        return value
    if not is_shared(frame, root):
        may_alias = place.path and isinstance(root, Variable) and not root.constant  # through a union or an array
        return OneOf((value,), place, doubtful=True) if may_alias and isinstance(value, int) else value
    if isinstance(value, Record):
        return Unknown(place)
    others: list[Value] = []
    if any(map(is_reference, members(value))):
        others = written_handles(frame, state, place)
    elif 0 in members(value) and place.last_name in frame.code.relevance.traced:
        others = list(filter(is_address, written_handles(frame, state, place)))
    elif place.last_name in frame.code.relevance.periods:  # it is read again for every job
        others = written_numbers(frame, place)
    return one_of([value, *others], place, doubtful=True)


def variables_holding(frame: Frame, state: State, value: Value) -> list[Location]:
    """Those with this very unknown value. A parameter is only a copy."""
    if not isinstance(value, (Unknown, Later)) or value.origin is None:
        return []
    roots = (root for root, held in state.memory.items() if held == value and root not in frame.routine.parameters)
    return [Location(root) for root in roots]


def _is_local(root: Root) -> bool:
    return isinstance(root, Variable) and root.owner is not None


def is_shared(frame: Frame, root: Root) -> bool:
    return not _is_local(root) or root in frame.run.escaped


def store(frame: Frame, state: State, places: list[Location], value: Value, initializes: bool = False) -> None:
    run = frame.run
    run.effort.add(len(places) * len(members(value)) // _MEMBERS_PER_STEP)
    for place in places:
        root = place.root
        shared = is_shared(frame, root)
        for member in members(value):
            if isinstance(member, Pointer) and isinstance(member.target.root, Allocation):
                run.homes.setdefault(member.target.root, {}).setdefault(place, frame.depth)
        if shared or place.path or isinstance(value, Record):
            share(frame, value)
        if shared or place.path or (isinstance(root, Variable) and root.addressed):
            is_setting = root in frame.code.relevance.settings and place not in run.store.writes.cells
            run.settings_stored += is_setting
            run.store.write(place, value, initializes)
        _forget_within(state, place)
        if isinstance(value, int):
            _note_number(frame, state, place, value, certain=len(places) == 1)
        if place.is_pattern or len(places) > 1:
            _store_maybe(frame, state, place, value)
        elif not shared or _is_worth_following(frame, state, place):
            state.memory[root] = with_part(frame.whole(state, root), place.path, value) if place.path else value


def _note_number(frame: Frame, state: State, place: Location, number: int, certain: bool) -> None:
    entry = frame.run.thread.entry
    if entry and not _is_local(place.root) and place.last_name in frame.code.relevance.settings:
        frame.run.store.note_writer(place, entry)
    if certain and _may_be_status(frame, place):
        state.note_written(place, number)


def _may_be_status(frame: Frame, place: Location) -> bool:
    """Whether it may record that a lock is held. A plain local variable needs no such help."""
    if Link.ANY_INDEX in place.path:
        return False
    if _is_local(place.root):
        return bool(place.path) or place.root in frame.run.escaped
    return place.last_name in frame.code.scan.results or place.last_name in frame.code.relevance.guards


def _forget_within(state: State, place: Location) -> None:
    if state.answers:
        state.forget_where(lambda origin: isinstance(origin, Location) and contains(place, origin))


def forget_written(frame: Frame, state: State, names: Collection[Name], callees: Iterable[Routine]) -> None:
    """Code that is not interpreted writes these names and calls these functions."""
    if state.answers:
        written = [names, *map(frame.code.relevance.written_by, callees)]
        state.forget_where(lambda at: isinstance(at, Location) and any(at.last_name in each for each in written))


def _store_maybe(frame: Frame, state: State, place: Location, value: Value) -> None:
    """The write may have gone elsewhere."""
    if isinstance(place.root, Anywhere):
        return
    if place.is_pattern:
        frame.run.escaped.add(place.root)
        prefix = Location(place.root, place.path[: place.path.index(Link.ANY_INDEX)])
        place, value = prefix, Unknown(prefix)
    else:
        value = one_of([descend(frame.whole(state, place.root), place), value])
    state.memory[place.root] = with_part(frame.whole(state, place.root), place.path, value)


def _is_worth_following(frame: Frame, state: State, place: Location) -> bool:
    traced = frame.code.relevance.traced
    return not isinstance(place.root, Variable) or bool(
        place.root.owner or place.root in traced or place.last_name in traced or place.root in state.memory
    )


def copy(frame: Frame, state: State, target: Value, source: Value) -> None:
    """Bytes are copied, so the target may now hold the source's handles. A pointer into an array reaches all of it."""
    share(frame, target)
    for origin in map(_any_element, targets(source)):
        value = load_shared(frame, state, origin)
        is_handle = any(map(is_address, members(value)))
        for place in targets(target):
            if not isinstance(place.root, Anywhere):
                frame.run.store.write(_any_element(place), value if is_handle else Unknown(origin))


def _any_element(place: Location) -> Location:
    is_element = place.path and isinstance(place.path[-1], int)
    return Location(place.root, (*place.path[:-1], Link.ANY_INDEX)) if is_element else place


def share(frame: Frame, value: Value) -> None:
    """Other code gets hold of a value, and so may change at any time the local variables that it points to."""
    if isinstance(value, Record):
        for inner in value.parts.values():
            share(frame, inner)
    for member in members(value):
        if isinstance(member, Pointer) and _is_local(member.target.root):
            frame.run.escaped.add(member.target.root)


def let_go(frame: Frame, state: State, value: Value, origin: Hashable) -> None:
    """Code that is not followed gets a value. It may write through it, now or later."""
    share(frame, value)
    spoil(frame, state, value, Unknown(origin))
    state.forget_answers(origin)


def spoil(frame: Frame, state: State, value: Value, unknown: Unknown) -> None:
    """Code that is not followed may write through a pointer."""
    for member in members(value):
        if not isinstance(member, Pointer) or isinstance(member.target.root, Anywhere):
            continue
        root, path = member.target
        while path and (isinstance(path[-1], int) or path[-1] is Link.ANY_INDEX or Link.ANY_INDEX in path):
            path = path[:-1]
        place = Location(root, path)
        if isinstance(root, Variable) and root.constant:
            continue
        whole = frame.whole(state, root)
        if whole != Unknown(Location(root)):
            rest = Unknown(place) if is_shared(frame, root) else unknown
            state.memory[root] = with_part(whole, path, without_numbers(descend(whole, place), rest))
        if _is_local(root):
            _forget_within(state, place)
        state.forget_answers(place)
