"""Names for mutexes, as the source spells them. The file or function is added only to tell two apart."""

from collections import Counter
from pathlib import PurePath

from pipdsl.frontends.c.flow.graph import Event, Kind, Unfollowed
from pipdsl.frontends.c.flow.locations import Allocation, AnyOf, Anywhere, Field, Link, Location, Special, overlap
from pipdsl.frontends.c.flow.run import Run
from pipdsl.frontends.c.reading.program import span_of
from pipdsl.frontends.c.symbols.entities import Variable
from pipdsl.frontends.c.symbols.relevance import closure

_MAX_HOMES = 6


class MutexNames:
    """Mutexes that an unresolved handle may stand for share one name."""

    def __init__(self, run: Run) -> None:
        self._run = run
        events = [event for thread in run.threads if thread.graph for event in thread.graph.after]
        locks = [event for event in events if event.kind is Kind.LOCK and not self.alias(event)]
        lent = [
            mutex for event in events if isinstance(event.detail, Unfollowed) for mutex in event.detail.mutexes or ()
        ]
        self.group_of = _groups([*(event.mutex for event in locks if event.mutex), *lent])
        """The mutex that stands for each one's group."""
        self._names = {mutex: self._spelling(mutex) for mutex in self.group_of.values()}
        self._serial: Counter[str] = Counter()
        for qualify in (self._with_owner, self._numbered):
            users = Counter(self._names.values())
            self._names = {m: qualify(m, name) if users[name] > 1 else name for m, name in self._names.items()}

    def of(self, mutex: Location) -> str:
        return self._names.get(self.group_of.get(mutex, mutex)) or self._spelling(mutex)

    def alias(self, lock: Event) -> str | None:
        """The mutex that an annotation says a lock call takes."""
        said = (self._run.code.figures.call(call).mutex for call in (*lock.wrappers, lock.site))
        return next(filter(None, said), None)

    def home(self, place: Location) -> Location:
        """The place, with each object on the way replaced by where its handle is kept."""
        for _ in range(_MAX_HOMES):
            root = place.root
            if isinstance(root, AnyOf):
                return self._common_home(root)
            if not isinstance(root, Allocation):
                break
            homes = {home: depth for home, depth in self._run.homes.get(root, {}).items() if home.root != root}
            if not homes:
                break
            best = _best_home(root, homes)
            place = best.then(Link.POINTEE, *place.path) if place.path else best
        return place

    def _common_home(self, group: AnyOf) -> Location:
        root, path = self.home(group.members[0])
        return Location(root, tuple(Link.ANY_INDEX if isinstance(step, int) else step for step in path))

    def _spelling(self, mutex: Location) -> str:
        root, path = self.home(mutex)
        owners = [step.owner for step in path if isinstance(step, Field) and step.owner and step.owner.isidentifier()]
        text = _root_text(root) or next(iter(owners), "unresolved")
        behind_pointer = isinstance(root, Anywhere)
        for step in path:
            if behind_pointer and step == 0:
                continue
            if isinstance(step, Field):
                text += ("->" if behind_pointer else ".") + step
            elif step is not Link.POINTEE:
                text += "[]" if step is Link.ANY_INDEX else f"[{step}]"
            behind_pointer = step is Link.POINTEE
        return text

    def _with_owner(self, mutex: Location, name: str) -> str:
        root = self.home(mutex).root
        if isinstance(root, Variable) and root.owner is not None:
            return f"{root.owner.name}:{name}"
        if isinstance(root, Variable) and root.span is not None:
            return f"{PurePath(root.span.file).name}:{name}"
        return name

    def _numbered(self, mutex: Location, name: str) -> str:
        self._serial[name] += 1
        return f"{name}#{self._serial[name]}"


def _groups(mutexes: list[Location]) -> dict[Location, Location]:
    mutexes = list(dict.fromkeys(mutexes))
    patterns = [mutex for mutex in mutexes if mutex.is_pattern]
    links = [(each, member) for each in patterns if isinstance(each.root, AnyOf) for member in each.root.members]
    neighbours: dict[Location, list[Location]] = {mutex: [] for mutex in (*mutexes, *(member for _, member in links))}
    plain = [mutex for mutex in neighbours if not isinstance(mutex.root, AnyOf)]
    links += [(pattern, mutex) for pattern in plain if pattern.is_pattern for mutex in plain if overlap(pattern, mutex)]
    for first, second in links:
        neighbours[first].append(second)
        neighbours[second].append(first)
    group_of: dict[Location, Location] = {}
    for mutex in (*patterns, *mutexes):
        if mutex not in group_of:
            group_of.update(dict.fromkeys(closure([mutex], neighbours.__getitem__), mutex))
    return group_of


def _best_home(allocation: Allocation, homes: dict[Location, int]) -> Location:
    """The first that outlives a call, as a pattern if there are many objects; else the outermost local variable."""
    lasting = [home for home in homes if home.path or not isinstance(home.root, Variable) or not home.root.owner]
    patterns = [home for home in lasting if home.is_pattern and allocation.many]
    return next(iter(patterns or lasting), None) or min(homes, key=homes.__getitem__)


def _root_text(root: object) -> str | None:
    origin = root.origin if isinstance(root, Anywhere) else root
    if isinstance(origin, Variable):
        return origin.name
    if isinstance(origin, Special):
        return origin.value
    if isinstance(origin, Allocation) and origin.site is not None:
        return f"object@{span_of(origin.site).line}"
    return None
