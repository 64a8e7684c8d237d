"""Tells a semaphore that guards something, like a mutex, from one that signals."""

from collections import Counter

from pipdsl.frontends.c.flow.graph import Graph, Kind
from pipdsl.frontends.c.flow.locations import Location
from pipdsl.frontends.c.flow.run import Run

_TAKES = (Kind.LOCK, Kind.WAIT, Kind.POLL)
_GIVES = (Kind.UNLOCK, Kind.SIGNAL, Kind.STRAY_UNLOCK)


def classify(run: Run) -> dict[Location, bool]:
    """Whether each is used as a lock: some task gives back what it took, and signals are the exception.

    A handle whose creation is not in the sources is a mutex unless some tasks only give it and the others only take it.
    """
    returners: Counter[Location] = Counter()
    takers: set[Location] = set()
    signalled: set[Location] = set()
    for thread in run.threads:
        if thread.graph is not None:
            taken, given = (_used(run, thread.graph, kinds) for kinds in (_TAKES, _GIVES))
            takers |= taken
            returners.update(each for each in taken & given if _gives_after_taking(thread.graph, each))
            signalled |= {each for each in given - taken if run.creators.get(each) is not thread}
    return {
        place: returners[place] > (place in signalled) if certain else _is_mutex(place, returners, takers, signalled)
        for place, certain in run.semaphores.items()
    }


def _is_mutex(place: Location, returners: Counter[Location], takers: set[Location], signalled: set[Location]) -> bool:
    return returners[place] > 0 or place not in takers or place not in signalled


def _used(run: Run, graph: Graph, kinds: tuple[Kind, ...]) -> set[Location]:
    return {event.mutex for event in graph.of_kind(*kinds) if event.mutex in run.semaphores}


def _gives_after_taking(graph: Graph, place: Location) -> bool:
    later = graph.reachable(event for event in graph.of_kind(*_TAKES) if event.mutex == place)
    return any(event.kind in _GIVES and event.mutex == place for event in later)
