"""Code that the sources lack may lock a mutex that it is given, and change an attribute object."""

from collections.abc import Iterator

from pycparser import c_ast

from pipdsl.frontends.c.flow import memory, sharing
from pipdsl.frontends.c.flow.frame import Frame
from pipdsl.frontends.c.flow.graph import Kind, Unfollowed
from pipdsl.frontends.c.flow.locations import Anywhere, Link, Location, is_hidden
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.values import UNKNOWN, Pointer, Record, Value, contents_of, members
from pipdsl.frontends.c.symbols.entities import Routine


def lend(frame: Frame, state: State, site: c_ast.FuncCall, arguments: list[Value]) -> None:
    """What goes along with a callback is only that callback's argument."""
    if any(isinstance(argument, Routine) for argument in arguments):
        return
    objects = [place for argument in arguments for place in _objects(argument) if not isinstance(place.root, Anywhere)]
    found = dict.fromkeys(mutex for place in objects for mutex in frame.run.store.mutexes_within(place))
    frame.run.effort.add(len(objects) + len(found))
    if mutexes := tuple(mutex for mutex in found if _is_lock(frame, mutex)):
        callee = site.name.name if isinstance(site.name, c_ast.ID) else "the function"
        reason = f"{callee} is given a mutex, and its code is not in the sources"
        frame.emit(state, Kind.UNMODELLED, site, detail=Unfollowed(reason, True, mutexes))
    for place in objects:
        contents = sharing.peek(frame, state, place)
        for step in filter(is_hidden, contents.parts) if isinstance(contents, Record) else ():
            memory.store(frame, state, [place.then(step)], UNKNOWN)


def _objects(value: Value) -> Iterator[Location]:
    """A pointer to the first element of an array stands for all of them."""
    for member in members(value):
        if isinstance(member, Record):
            for inner in member.parts.values():
                yield from _objects(inner)
        elif isinstance(member, Pointer):
            root, path = member.target
            yield member.target
            if path[-1:] == (0,):
                yield Location(root, (*path[:-1], Link.ANY_INDEX))
        elif place := contents_of(member):
            yield place


def _is_lock(frame: Frame, mutex: Location) -> bool:
    is_semaphore = any(kind.semaphore for kind in frame.run.store.kinds(mutex))
    return frame.run.used_as_lock.get(mutex, not is_semaphore)
