"""Which code must be interpreted: what locks, waits or creates, and what moves the values that those calls use."""

from collections.abc import Callable, Collection, Hashable, Iterable
from typing import TypeVar

from pycparser import c_ast

from pipdsl.frontends.c.apis.model import Role
from pipdsl.frontends.c.reading.program import Function
from pipdsl.frontends.c.symbols.entities import Effect, Jump, Name, PointerCall, Routine, Variable, Write
from pipdsl.frontends.c.symbols.index import Index
from pipdsl.frontends.c.symbols.scan import Scan

T = TypeVar("T", bound=Hashable)

_LOCKING = frozenset((Role.LOCK, Role.UNLOCK, Role.UNLOCK_ALL, Role.CONDITION_WAIT, Role.ENTER, Role.LEAVE))
_CREATING = frozenset((Role.CREATE_MUTEX, Role.CREATE_TASK, Role.SET_PRIORITY, Role.START))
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


class Relevance:
    def __init__(self, index: Index, scan: Scan, redirected: Collection[Routine]) -> None:
        """`redirected` are the functions with a call whose targets an annotation gives."""
        self._scan = scan
        self._routines = index.routines
        self.callers: dict[Routine, list[Routine]] = {routine: [] for routine in index.routines}
        for routine in index.routines:
            for callee in dict.fromkeys(effect for effect in routine.effects if isinstance(effect, Routine)):
                self.callers[callee].append(routine)
        self._follows_pointers = False
        self._redirected = redirected
        self.locking = self._with_role(_LOCKING)
        self.creating = self._with_role(_CREATING)
        eventful = self._with_role(frozenset(Role) - {Role.HELPER})
        self._follows_pointers = any(routine in eventful for routine in scan.addressed)
        seeds: list[Hashable] = [*scan.api_inputs, *([PointerCall] if self._follows_pointers else [])]
        self.traced = closure(seeds, lambda name: (each for names in scan.flows.get(name, ()) for each in names))
        """The names whose values may reach the API."""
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
        } | index.volatile_fields
        """The names that are written by code that is not interpreted."""
        self._callback_arities = {_arity(routine) for routine in scan.addressed if routine in self.locking}
        self._idle_loops: dict[c_ast.Node, bool] = {}

    def _with_role(self, roles: Collection[Role]) -> dict[Routine, None]:
        """The functions that may make such a call, directly, through others or through a pointer."""
        direct = [each for each in self._routines if any(type(e) is Role and e in roles for e in each.effects)]
        found = self._callers_of([*direct, *self._redirected])
        if any(routine in found for routine in self._scan.addressed):
            indirect = [each for each in self._routines if any(type(e) is PointerCall for e in each.effects)]
            return self._callers_of([*found, *indirect])
        return found

    def _callers_of(self, routines: Iterable[Routine]) -> dict[Routine, None]:
        return closure(routines, self.callers.__getitem__)

    def _moves_traced_value(self, effect: Effect) -> bool:
        return isinstance(effect, Write) and any(name in self.traced for name in effect.names)

    def has_locking_callback(self, arguments: int) -> bool:
        """Whether a call through an unresolved pointer may reach a function that locks."""
        return any(count == arguments or count is None for count in self._callback_arities)

    def is_worth_calling(self, routine: Routine, result_used: bool) -> bool:
        return routine in self.relevant or (result_used and (routine in self.traced or len(routine.mentions) <= _SMALL))

    def is_idle(self, routine: Routine, loop: c_ast.Node) -> bool:
        """Whether a loop does nothing but compute numbers."""
        if loop not in self._idle_loops:
            part = self._scan.loops[loop].effects
            matters = routine in self._redirected or any(self._matters(e, part.start) for e in routine.effects[part])
            self._idle_loops[loop] = not matters
        return self._idle_loops[loop]

    def _matters(self, effect: Effect, start: int) -> bool:
        if isinstance(effect, Jump):
            return effect.target < start
        if isinstance(effect, Routine):
            return effect in self.relevant
        if isinstance(effect, PointerCall):
            return self._follows_pointers
        return self._moves_traced_value(effect) if isinstance(effect, Write) else effect is not Role.HELPER

    def touched_by(self, routine: Routine, loop: c_ast.Node) -> tuple[list[Name], list[Variable]]:
        """The names that a loop writes, and the variables that it mentions."""
        text = self._scan.loops[loop]
        written = [name for each in routine.effects[text.effects] if isinstance(each, Write) for name in each.names]
        return written, [name for name in dict.fromkeys(routine.mentions[text.mentions]) if isinstance(name, Variable)]
