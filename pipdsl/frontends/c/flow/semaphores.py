"""Tells a semaphore that guards something, like a mutex, from one that signals."""

from collections import Counter
from collections.abc import Iterable

from pipdsl.frontends.c.flow.graph import Event, Graph, Kind
from pipdsl.frontends.c.flow.locations import Location
from pipdsl.frontends.c.flow.run import Run
from pipdsl.frontends.c.symbols.relevance import closure

_TAKES = (Kind.LOCK, Kind.WAIT, Kind.POLL)
_GIVES = (Kind.UNLOCK, Kind.SIGNAL, Kind.STRAY_UNLOCK)


def classify(run: Run) -> dict[Location, bool]:
    """Whether each is used as a lock: some task gives back what it took, and signals are the exception.

    A handle whose creation is not in the sources is a mutex unless some tasks only give it and the others only take it.
    """
    returners: Counter[Location] = Counter()
    takers: set[Location] = set()
    signalled: set[Location] = set()
    batons: set[Location] = set()
    for thread in run.threads:
        if thread.graph is not None:
            taken, given = (_used(run, thread.graph, kinds) for kinds in (_TAKES, _GIVES))
            takers |= taken
            returners.update(each for each in taken & given if _gives_after_taking(thread.graph, each))
            signalled |= {each for each in given - taken if run.creators.get(each) is not thread}
            empty = (each for each in given if run.creators.get(each) is not thread and _starts_empty(run, each))
            batons.update(each for each in empty if _gives_twice_in_a_row(thread.graph, each))
    return {
        place: place not in batons and returners[place] > (place in signalled)
        if certain
        else _is_mutex(place, returners, takers, signalled)
        for place, certain in run.semaphores.items()
    }


def _is_mutex(place: Location, returners: Counter[Location], takers: set[Location], signalled: set[Location]) -> bool:
    return returners[place] > 0 or place not in takers or place not in signalled


def _used(run: Run, graph: Graph, kinds: tuple[Kind, ...]) -> set[Location]:
    return {event.mutex for event in graph.of_kind(*kinds) if event.mutex in run.semaphores}


def _gives_after_taking(graph: Graph, place: Location) -> bool:
    later = graph.reachable(event for event in graph.of_kind(*_TAKES) if event.mutex == place)
    return any(event.kind in _GIVES and event.mutex == place for event in later)


def _starts_empty(run: Run, place: Location) -> bool:
    return any(kind.empty for kind in run.store.kinds(place))


def _gives_twice_in_a_row(graph: Graph, place: Location) -> bool:
    """Whether one call can give it again and again with no take between, which no holder of a lock does."""

    def successors(event: Event) -> Iterable[Event]:
        return () if event.kind in _TAKES and event.mutex == place else graph.after[event]

    gives = (event for event in graph.of_kind(*_GIVES) if event.mutex == place)
    return any(event in closure(successors(event), successors) for event in gives)
