"""The statements of a function that need no interpreting: they neither bear on locks nor feed one that does."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from pycparser import c_ast

from pipdsl.frontends.c.reading.program import LOOPS
from pipdsl.frontends.c.symbols.entities import Declare, Effect, Jump, Name, Pass, Routine, Variable, Write
from pipdsl.frontends.c.symbols.relevance import Relevance


class Idle(NamedTuple):
    written: frozenset[Name]
    """The fields and variables that it may write."""
    changed: list[Variable]
    """The variables that it may change, of those that other statements need."""
    callees: list[Routine]
    exposed: list[Variable]
    """The variables through which it may write, if they are pointers."""


def idle_statements(routine: Routine, relevance: Relevance) -> dict[c_ast.Node, Idle]:
    """The outermost ones. A loop is idle even if it computes what is needed: that is then unknown."""
    if routine in relevance.redirected:
        return {}
    effects = routine.effects
    guards = relevance.guards if routine in relevance.locking else ()
    busy = _counts([relevance.matters(e) or (isinstance(e, Write) and e.names[-1] in guards) for e in effects])
    idle = {
        node: text
        for node, text in routine.statements.items()
        if busy[text.effects.stop] == busy[text.effects.start] and not _leaves(effects, text.effects)
    }
    needed: set[Name] = set()
    working = [text for node, text in routine.statements.items() if node not in idle]
    while working:
        needed.update(name for text in working for name in routine.mentions[text.mentions])
        feeding = _counts([_sets_local(effect, needed) for effect in effects])
        feeders = [
            node
            for node, text in idle.items()
            if feeding[text.effects.stop] > feeding[text.effects.start] and not _is_true_loop(node)
        ]
        working = [idle.pop(node) for node in feeders]
    found, covered_from = {}, len(effects) + 1
    for node, text in reversed(idle.items()):
        if text.effects.stop <= covered_from:
            found[node], covered_from = _summary(effects[text.effects], needed), text.effects.start
    return found


def _counts(flags: list[bool]) -> list[int]:
    return [0, *accumulate(flags)]


def _leaves(effects: list[Effect], part: slice) -> bool:
    """Whether a statement jumps out of itself, or is jumped into."""
    return any(isinstance(effect, Jump) and effect.target < part.start for effect in effects[part])


def _is_true_loop(node: c_ast.Node) -> bool:
    return isinstance(node, LOOPS) and not isinstance(node.cond, c_ast.Constant)


def _sets_local(effect: Effect, needed: set[Name]) -> bool:
    """A write through a pointer counts too: the caller may test what it finds there."""
    if isinstance(effect, Declare):
        return effect.variable in needed
    if not isinstance(effect, Write) or not isinstance(variable := effect.names[0], Variable) or not variable.owner:
        return False
    if effect.indirect and len(effect.names) > 1:
        return variable in needed and effect.names[-1] in needed
    return variable in needed or (effect.indirect and variable in variable.owner.parameters)


def _summary(effects: Sequence[Effect], needed: set[Name]) -> Idle:
    writes = [effect for effect in effects if isinstance(effect, Write)]
    passed = [name for effect in effects if isinstance(effect, Pass) for name in effect.names]
    direct = [write.names[0] for write in writes if not write.indirect]
    arrays = [name for name in passed if isinstance(name, Variable) and isinstance(name.type, c_ast.ArrayDecl)]
    indirect = [write.names[0] for write in writes if write.indirect]
    changed = [each for each in _variables([*direct, *arrays]) if each in needed or each.addressed]
    callees = [effect for effect in effects if isinstance(effect, Routine)]
    return Idle(frozenset(write.names[-1] for write in writes), changed, callees, _variables([*indirect, *passed]))


def _variables(names: list[Name]) -> list[Variable]:
    return [name for name in dict.fromkeys(names) if isinstance(name, Variable)]
