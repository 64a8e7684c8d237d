"""Which code must be interpreted: what locks, waits or creates, and what moves the values that those calls use."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from typing import TypeVar

from pycparser import c_ast

from pipdsl.frontends.c.apis.model import Role
from pipdsl.frontends.c.reading.program import Function
from pipdsl.frontends.c.symbols.entities import (
    Declare,
    Effect,
    Jump,
    Lend,
    Name,
    Pass,
    PointerCall,
    Routine,
    Variable,
    Write,
)
from pipdsl.frontends.c.symbols.index import Index
from pipdsl.frontends.c.symbols.scan import Scan

T = TypeVar("T", bound=Hashable)

_LOCKING = frozenset((Role.LOCK, Role.UNLOCK, Role.UNLOCK_ALL, Role.CONDITION_WAIT, Role.ENTER, Role.LEAVE))
CREATING = frozenset((Role.CREATE_MUTEX, Role.CREATE_TASK, Role.SET_PRIORITY, Role.START))
_SMALL = 24
"""A function that mentions no more names than this is cheap to interpret for its result."""


def closure(seeds: Iterable[T], neighbours: Callable[[T], Iterable[T]]) -> dict[T, None]:
    """The seeds and all that they lead to, in the order of discovery."""
    found = dict.fromkeys(seeds)
    pending = list(found)
    for item in pending:
        for neighbour in neighbours(item):
            if neighbour not in found:
                found[neighbour] = None
                pending.append(neighbour)
    return found


def _arity(routine: Routine) -> int | None:
    return sum(bool(each.name) for each in routine.parameters) if isinstance(routine.definition, Function) else None


def _is_worth_aliasing(name: Hashable) -> bool:
    """Not text, such as a task's name, nor an undeclared constant, such as `NULL`."""
    if not isinstance(name, Variable):
        return True
    type_ = name.type
    while isinstance(type_, (c_ast.ArrayDecl, c_ast.PtrDecl, c_ast.TypeDecl)):
        type_ = type_.type
    return name.span is not None and getattr(type_, "names", None) != ["char"]


class Relevance:
    def __init__(self, index: Index, scan: Scan, redirected: Collection[Routine]) -> None:
        """`redirected` are the functions with a call whose targets an annotation gives."""
        self._scan = scan
        self._routines = index.routines
        self.callers: dict[Routine, list[Routine]] = {routine: [] for routine in index.routines}
        for routine in index.routines:
            for callee in dict.fromkeys(effect for effect in routine.effects if isinstance(effect, Routine)):
                self.callers[callee].append(routine)
        self._written: dict[Routine, set[Name]] = {}
        self._follows_pointers = False
        self.redirected = redirected
        self.locking = self._with_role(_LOCKING)
        self.creating_directly = set(self._calling(CREATING))
        self.creating_by_name = self._callers_of([*self.creating_directly, *redirected])
        """Without counting calls through pointers."""
        self.creating = self._with_role(CREATING)
        eventful = self._with_role(frozenset(Role) - {Role.HELPER})
        self._follows_pointers = any(routine in eventful for routine in scan.addressed)
        self._copied_from: dict[Hashable, list[Hashable]] = {}
        self._copied_to: dict[Hashable, list[Hashable]] = {}
        for source, target in scan.copies:
            self._copied_from.setdefault(target, []).append(source)
            self._copied_to.setdefault(source, []).append(target)
        self.settings = self._sources_and_aliases(scan.settings)
        """The names whose numbers may reach the API."""
        self.periods = self._sources_of(scan.periods)
        self._lent = self._lent_holders()
        pointers = [PointerCall] * self._follows_pointers
        handles = self._sources_and_aliases(scan.handles)
        self.traced = self.settings | handles | self._sources_of([*self._lent, *pointers])
        """Those, and the names that may lead to a mutex or to a function that is called."""
        movers = [routine for routine in index.routines if any(map(self._moves_traced_value, routine.effects))]
        self.acting = self._callers_of([*self.locking, *self.creating, *movers])
        """The functions that matter even if only code outside the sources calls them."""
        endless = [routine for routine in index.routines if routine.may_not_return]
        self.relevant = self._callers_of([*self.acting, *eventful, *endless])
        self.unfollowed = {
            effect.names[-1]
            for routine in index.routines
            if routine not in self.relevant
            for effect in routine.effects
            if isinstance(effect, Write)
        }.union(index.volatile_fields, scan.published)
        """The names that code which is not interpreted writes, or may write."""
        self.guards = {name for routine in self.locking for name in self._tested_for_unlock(routine)}
        """The shared names that decide whether a lock is released."""
        self._callback_arities = {_arity(routine) for routine in scan.addressed if routine in self.locking}

    def _sources_of(self, seeds: Iterable[Hashable]) -> dict[Hashable, None]:
        return closure(seeds, lambda name: (each for names in self._scan.flows.get(name, ()) for each in names))

    def _calling(self, roles: Collection[Role]) -> list[Routine]:
        return [each for each in self._routines if any(type(e) is Role and e in roles for e in each.effects)]

    def _tested_for_unlock(self, routine: Routine) -> Iterator[Name]:
        """An `if` that also locks, or that jumps away, does not ask whether the lock is held."""
        for node, text in routine.statements.items():
            if isinstance(node, c_ast.If):
                effects = routine.effects[text.effects]
                if Role.UNLOCK in effects and not any(each is Role.LOCK or isinstance(each, Jump) for each in effects):
                    yield from (name for name in routine.mentions[text.mentions] if not getattr(name, "owner", None))

    def _copies_of(self, names: Iterable[Hashable]) -> dict[Hashable, None]:
        return closure(names, lambda name: self._copied_to.get(name, ()))

    def _sources_and_aliases(self, names: Iterable[Hashable]) -> dict[Hashable, None]:
        """Their sources, counting the pointers through which any of those may be written."""
        found = list(names)
        while True:
            traced = self._sources_of(found)
            copies = self._copies_of(filter(_is_worth_aliasing, traced))
            aliases = [name for name in copies if name in self._scan.written_through and name not in traced]
            if not aliases:
                return traced
            found += aliases

    def _lent_holders(self) -> dict[Name, None]:
        """The names that may hold a mutex, of those that are given to code outside the sources."""
        holders = self._copies_of(closure(self._scan.mutexes, lambda name: self._copied_from.get(name, ())))
        lends = (effect for routine in self._routines for effect in routine.effects if isinstance(effect, Lend))
        return dict.fromkeys(name for lend in lends for name in lend.names if name in holders)

    def _with_role(self, roles: Collection[Role]) -> dict[Routine, None]:
        """The functions that may make such a call, directly, through others or through a pointer."""
        found = self._callers_of([*self._calling(roles), *self.redirected])
        if any(routine in found for routine in self._scan.addressed):
            indirect = [each for each in self._routines if any(type(e) is PointerCall for e in each.effects)]
            return self._callers_of([*found, *indirect])
        return found

    def _callers_of(self, routines: Iterable[Routine]) -> dict[Routine, None]:
        return closure(routines, self.callers.__getitem__)

    def _moves_traced_value(self, effect: Effect) -> bool:
        if isinstance(effect, Lend):
            return any(name in self._lent for name in effect.names)
        return isinstance(effect, Write) and any(name in self.traced for name in effect.names)

    def written_by(self, routine: Routine) -> set[Name]:
        """What it and its callees write."""
        if routine not in self._written:
            called = closure([routine], lambda each: (e for e in each.effects if isinstance(e, Routine)))
            self._written[routine] = {e.names[-1] for each in called for e in each.effects if isinstance(e, Write)}
        return self._written[routine]

    def has_locking_callback(self, arguments: int) -> bool:
        """Whether a call through an unresolved pointer may reach a function that locks."""
        return any(count == arguments or count is None for count in self._callback_arities)

    def is_worth_calling(self, routine: Routine, result_used: bool) -> bool:
        return routine in self.relevant or (result_used and (routine in self.traced or len(routine.mentions) <= _SMALL))

    def matters(self, effect: Effect) -> bool:
        """Whether it locks, waits or creates, or moves a value that such a call uses."""
        if isinstance(effect, Routine):
            return effect in self.relevant
        if isinstance(effect, Pass):
            return any(name in self.acting for name in effect.names if name in self._scan.addressed)
        if isinstance(effect, PointerCall):
            return self._follows_pointers
        if isinstance(effect, Declare):
            return effect.variable in self.traced
        return self._moves_traced_value(effect) or (isinstance(effect, Role) and effect is not Role.HELPER)
