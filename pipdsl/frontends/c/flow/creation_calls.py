"""The API calls that create mutexes and tasks, and that change priorities."""

from analyzer.model.ir import Acquire, Protocol
from pipdsl.frontends.c.apis.model import SYMBOL
from pipdsl.frontends.c.flow import locking, memory, sharing
from pipdsl.frontends.c.flow.formulas import ApiCall
from pipdsl.frontends.c.flow.frame import Results
from pipdsl.frontends.c.flow.graph import Kind, Taking
from pipdsl.frontends.c.flow.locations import Location
from pipdsl.frontends.c.flow.lock_calls import success
from pipdsl.frontends.c.flow.run import Creation, PriorityChange
from pipdsl.frontends.c.flow.values import UNKNOWN, MutexKind, Pointer, Value, join, members, targets
from pipdsl.frontends.c.symbols.entities import Variable

_TASK_PROPERTIES = ("name", "priority", "threshold", "cooperative", "core", "interrupt")


def _mutex_kind(call: ApiCall) -> MutexKind:
    if call.holds("semaphore"):
        count = call.get("count")
        empty = count == 0 or bool(call.holds("empty"))
        return MutexKind(Protocol.NONE, semaphore=True, counting=count not in (None, 0, 1), empty=empty)
    has_ceiling, inherits, ceiling = call.holds("has_ceiling"), call.holds("inherit"), call.get("ceiling")
    recursive = bool(call.holds("recursive"))
    if has_ceiling:
        return MutexKind(Protocol.CEILING, ceiling if isinstance(ceiling, int) else None, recursive)
    protocol = None if inherits is None else Protocol.INHERIT if inherits else Protocol.NONE
    return MutexKind(protocol, recursive=recursive)


def mutex_initializer(call: ApiCall) -> Results:
    return [(call.state, _mutex_kind(call))]


def _new_object(call: ApiCall, key: str) -> tuple[list[Location], Value]:
    """The places of the object that a call creates or sets up, and what the call returns."""
    call.frame.note_creation()
    given = call.get(key) if call.rule.states(key) else None
    if given is not None:
        return targets(given), success(call)
    place = Location(call.frame.allocate(call.site))
    for output in ("handle", SYMBOL):
        call.store(output, Pointer(place))
    return [place], success(call) if call.rule.states("handle") else Pointer(place)


def create_mutex(call: ApiCall) -> Results:
    run, kind = call.frame.run, _mutex_kind(call)
    places, result = _new_object(call, "mutex")
    for place in places:
        run.store.create(place, kind)
        run.creators[place] = run.thread
    if kind.semaphore or not call.holds("locked"):
        return [(call.state, result)]
    taking = Taking(Acquire.WAIT, call.rule)
    return [(state, result) for state, _ in locking.take(call.frame, call.state, call.site, places[0], taking, True)]


def create_task(call: ApiCall) -> Results:
    frame, creations = call.frame, call.frame.run.thread.creations
    places, result = _new_object(call, "task")
    arguments = tuple(UNKNOWN if (value := call.get(key)) is None else value for key in ("arg", "arg2", "arg3"))
    properties = {key: value for key in _TASK_PROPERTIES if (value := call.get(key)) is not None}
    symbol = call.arguments.get(SYMBOL)
    if isinstance(symbol, Pointer) and isinstance(symbol.target.root, Variable):
        properties.setdefault("name", symbol.target.root.name)
    data = sharing.argument_data(frame, call.state, arguments[0])
    for argument in arguments:
        memory.share(frame, argument)
    place = frame.allocate(call.site)
    creation = Creation(call.site, call.rule, places[0], arguments, data, properties, place.many)
    for entry in members(call.get("entry") or 0):
        earlier = creations.get((place, entry))
        creations[place, entry] = creation if earlier is None else _either(earlier, creation)
    if not properties.get("interrupt"):
        frame.emit(call.state, Kind.START, call.site, detail=False)
    return [(call.state, result if isinstance(result, Pointer) else UNKNOWN)]  # it may run out of memory


def _either(old: Creation, new: Creation) -> Creation:
    """The same call, reached again with other values."""
    pairs = zip(old.arguments, new.arguments, strict=True)
    return new._replace(
        arguments=tuple(join(first, second, None, widen=False) for first, second in pairs),
        argument_data=join(old.argument_data, new.argument_data, None, widen=False),
        properties={key: join(old.properties[key], value, None, False) for key, value in new.properties.items()},
    )


def set_priority(call: ApiCall) -> Results:
    call.frame.note_creation()
    priority = call.get("priority")
    for task in targets(call.get("task") or UNKNOWN):
        change = PriorityChange(task, UNKNOWN if priority is None else priority, call.site)
        call.frame.run.priority_changes.append(change)
    return [(call.state, success(call))]
