"""The API calls that lock, unlock and wait."""

from fractions import Fraction

from analyzer.model.ir import Acquire
from pipdsl.frontends.c.flow import locking
from pipdsl.frontends.c.flow.formulas import ApiCall
from pipdsl.frontends.c.flow.frame import Results
from pipdsl.frontends.c.flow.graph import Kind, Taking
from pipdsl.frontends.c.flow.locations import AnyOf, Anywhere, Field, Link, Location, Special, Step
from pipdsl.frontends.c.flow.operators import negation
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.store import Store
from pipdsl.frontends.c.flow.values import UNKNOWN, Duration, OneOf, Pointer, Value, members, targets

MAX_CHOICES = 8
"""A handle that may be any of more mutexes than this stands for all of them at once."""


def success(call: ApiCall) -> Value:
    value = call.get("success")
    return UNKNOWN if value is None else value


def _failure(call: ApiCall) -> Value:
    value = call.get("failure", trusting=False)
    return negation(success(call)) if value is None else value


def _handle(call: ApiCall) -> Value:
    value = call.get("mutex", trusting=False)
    return UNKNOWN if value is None else value


def _candidates(call: ApiCall) -> list[Location]:
    """The mutexes that the call's handle may stand for."""
    found: dict[Location, None] = {}
    for place in (each for target in targets(_handle(call)) for each in _meanings(call, target)):
        known = call.frame.run.store.mutexes(place) if place.is_pattern and not place.is_unresolved else []
        found.update(dict.fromkeys(known if known and not any(map(call.frame.run.is_many, known)) else [place]))
    if len(found) <= MAX_CHOICES:
        return list(found)
    unresolved = [each for each in found if each.is_unresolved]
    return unresolved[:1] or [Location(AnyOf(tuple(found)))]


def _meanings(call: ApiCall, place: Location) -> list[Location]:
    """A place where no mutex was created may be another name for one where it was."""
    store, path = call.frame.run.store, place.path
    if place.is_pattern:
        return [place]
    if store.kinds(place):
        return _behind_unknown_pointer(store, place) or [place]
    holder = Location(place.root, path[:-2]) if path[-2:] == (Link.POINTEE, 0) else place
    if Link.POINTEE in holder.path:
        return [place, *_lookalikes(store, holder.path[-1])]
    return store.created_at(holder) or [place]


def _behind_unknown_pointer(store: Store, place: Location) -> list[Location]:
    """Two variables that are given what unseen code returns may point to one object."""
    pointers = (Location(place.root, place.path[:end]) for end, step in enumerate(place.path) if step is Link.POINTEE)
    if not any(UNKNOWN in store.values(pointer) for pointer in pointers):
        return []
    store.note_locked(place)
    return [each for each in store.mutexes(place) if each.is_pattern and len(store.locked(each)) > 1]


def _lookalikes(store: Store, field: Step) -> list[Location]:
    """Behind a pointer that the sources never set, a field may be that of any struct of its type."""
    if not isinstance(field, Field) or field.owner is None:
        return []
    pattern = Location(Anywhere(field.owner), (0, field))
    held = [each.target for each in store.references(pattern) if isinstance(each, Pointer)]
    return [each for each in (*store.mutexes(pattern), *held) if store.kinds(each)]


def _is_signal(call: ApiCall, mutex: Location) -> bool:
    """Whether it is a semaphore that one task gives to another."""
    run = call.frame.run
    kinds = run.store.kinds(mutex)
    is_semaphore = call.rule.is_set("semaphore") or any(kind.semaphore for kind in kinds)
    if not is_semaphore and (kinds or not call.holds("maybe_semaphore")):
        return False
    run.semaphores[mutex] = is_semaphore
    return not run.used_as_lock.get(mutex, not is_semaphore)


def _ways_to_wait(call: ApiCall) -> list[Acquire]:
    has_timeout = call.rule.states("timeout")
    tries = (has_timeout or call.rule.states("try")) and call.holds("try", trusting=False)
    if tries:
        return [Acquire.TRY]
    forever = call.holds("forever", trusting=False) if has_timeout or call.rule.states("forever") else True
    if forever and tries is False:
        return [Acquire.WAIT]
    return [Acquire.TIMED] if forever is False else [Acquire.WAIT, Acquire.TIMED]


def lock(call: ApiCall) -> Results:
    candidates = _candidates(call)
    free = [each for each in candidates if _is_recursive(call, each) or locking.position_of(call.state, each) is None]
    handle = _handle(call)
    is_branch_choice = isinstance(handle, OneOf) and not isinstance(handle.origin, Location) and not call.state.held
    guessed = len(candidates) > 1 and not is_branch_choice
    results: Results = []
    for mutex in free or candidates:
        if _is_signal(call, mutex):
            results += _await_signal(call.on(call.state.copy()), mutex)
            continue
        call.frame.run.store.note_locked(mutex)
        recursive = _is_recursive(call, mutex)
        result = call.get("nested") if recursive and call.rule.states("nested") else None
        for acquire in _ways_to_wait(call):
            taking = Taking(acquire, call.rule, guessed)
            for state, taken in locking.take(call.frame, call.state.copy(), call.site, mutex, taking, recursive):
                results.append((state, (success(call) if result is None else result) if taken else _failure(call)))
    return results


def _is_recursive(call: ApiCall, mutex: Location) -> bool:
    if locking.position_of(call.state, mutex) is None:
        return False
    if call.rule.is_set("recursive") or mutex in call.frame.run.declared_recursive:
        return True
    kinds = call.frame.run.store.kinds(mutex)
    if kinds:
        return all((kind.recursive and call.rule.properties.get("recursive") != "0") or kind.counting for kind in kinds)
    return not call.rule.is_set("semaphore") and bool(call.holds("recursive"))


def _await_signal(call: ApiCall, semaphore: Location) -> Results:
    _suspend(call, call.state, semaphore)
    return [(call.state, success(call) if _ways_to_wait(call) == [Acquire.WAIT] else UNKNOWN)]


def unlock(call: ApiCall) -> Results:
    frame, state, candidates = call.frame, call.state, _candidates(call)
    locks = [mutex for mutex in candidates if not _is_signal(call, mutex)]
    position = locking.find_held(state, locks)
    if position is not None:
        return [(after, success(call)) for after in locking.release(frame, state, call.site, position)]
    is_stray = len(locks) == len(candidates) and not frame.run.semaphores.get(candidates[0])
    for mutex in candidates[:1] if is_stray else candidates:
        frame.emit(state, Kind.STRAY_UNLOCK if is_stray else Kind.SIGNAL, call.site, mutex)
    return [(state, UNKNOWN)]


def unlock_all(call: ApiCall) -> Results:
    done, pending = [], [call.state]
    while pending:
        state = pending.pop()
        position = locking.innermost_mutex(state)
        if position is None:
            done.append(state)
        else:
            pending += locking.release(call.frame, state, call.site, position, fully=True)
    return [(state, UNKNOWN) for state in done]


def condition_wait(call: ApiCall) -> Results:
    frame, state, named = call.frame, call.state, call.rule.states("mutex")
    position = locking.find_held(state, _candidates(call)) if named else locking.innermost_mutex(state)
    if position is None:
        if named:
            frame.emit(state, Kind.STRAY_UNLOCK, call.site, _candidates(call)[0])
        return wait(call)
    hold = state.held[position]
    may_time_out, timeout_unlocks = _ways_to_wait(call) != [Acquire.WAIT], call.holds("timeout_unlocks")
    outcome = UNKNOWN if may_time_out and not timeout_unlocks else success(call)
    results: Results = []
    for released in locking.release(frame, state, call.site, position, fully=True):
        _suspend(call, released, None)
        if may_time_out and timeout_unlocks:
            results.append((released.copy(), _failure(call)))
        results += [(resumed, outcome) for resumed in locking.resume(frame, released, call.site, hold)]
    return results


def wait(call: ApiCall) -> Results:
    _suspend(call, call.state, None)
    return [(call.state, UNKNOWN)]


def _suspend(call: ApiCall, state: State, semaphore: Location | None) -> None:
    ways = _ways_to_wait(call)
    if ways == [Acquire.TRY]:
        if semaphore is not None:
            call.frame.emit(state, Kind.POLL, call.site, semaphore)
        return
    is_limited = ways == [Acquire.TIMED] or call.rule.expression("forever") is None
    longest = _longest(call.get("timeout", trusting=False)) if is_limited else None
    call.frame.emit(state, Kind.WAIT, call.site, semaphore, longest)


def periodic_wait(call: ApiCall) -> Results:
    period = call.get("period")
    amount = 0 if period in (0, Duration(Fraction(0))) else None if isinstance(period, OneOf) else _longest(period)
    call.frame.emit(call.state, Kind.PERIODIC_WAIT, call.site, detail=amount)
    return [(call.state, UNKNOWN)]


def _longest(time: Value | None) -> int | Duration | None:
    """A known number of ticks, or a known duration."""
    if time is None or (isinstance(time, OneOf) and time.doubtful):
        return None
    options = members(time)
    ticks = [each for each in options if isinstance(each, int) and each > 0]
    lengths = [each.nanoseconds for each in options if isinstance(each, Duration) and each.nanoseconds]
    if len(ticks) == len(options):
        return max(ticks)
    return Duration(max(lengths)) if len(lengths) == len(options) else None


def _region(call: ApiCall) -> Location:
    return Location(Special.INTERRUPTS if call.holds("interrupts") else Special.SCHEDULER)


def enter(call: ApiCall) -> Results:
    taking = Taking(Acquire.WAIT, call.rule)
    outcomes = locking.take(call.frame, call.state, call.site, _region(call), taking, recursive=True)
    return [(state, UNKNOWN) for state, _ in outcomes]


def leave(call: ApiCall) -> Results:
    position = locking.position_of(call.state, _region(call))
    if position is None:
        return [(call.state, UNKNOWN)]
    fully = call.get("nests") == 0
    return [(state, UNKNOWN) for state in locking.release(call.frame, call.state, call.site, position, fully)]
