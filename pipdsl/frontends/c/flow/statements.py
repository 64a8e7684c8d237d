"""Runs the statements of one function on a list of states."""

from collections.abc import Callable
from typing import Any

from pycparser import c_ast

from pipdsl.frontends.c.flow import locking, memory
from pipdsl.frontends.c.flow.expressions import branch, evaluate, fitted, initializer, named
from pipdsl.frontends.c.flow.frame import Frame, Results
from pipdsl.frontends.c.flow.graph import Kind
from pipdsl.frontends.c.flow.locations import Location, Special
from pipdsl.frontends.c.flow.loops import LoopHead, is_trap
from pipdsl.frontends.c.flow.operators import binary
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.values import UNKNOWN, OneOf, Pointer, Unknown
from pipdsl.frontends.c.symbols.entities import Variable
from pipdsl.frontends.c.symbols.idle import Idle
from pipdsl.frontends.c.symbols.scan import array_sizes, is_endless


class Statements:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._returned: list[State] = []
        self._broken: list[State] = []
        self._continued: list[State] = []
        self._arriving: dict[c_ast.Node | str, list[State]] = {}
        """The states that have jumped to a case or a label."""
        self._labels: dict[str, LoopHead] = {}
        self._idle = frame.code.idle_statements(frame.routine)
        frame.block = self._statement_expression

    def function(self, body: c_ast.Compound, state: State) -> list[State]:
        """The states in which it returns, each with its result in memory."""
        ended = self.run(body, [state])
        while waiting := [label for label in self._arriving if label in self._labels]:
            self._arriving = {label: self._arriving[label] for label in waiting}
            ended += self.run(body, [])
        for each in ended:
            each.memory[Special.RESULT] = UNKNOWN
        return self._frame.merge(self._returned + ended, body, "return")

    def run(self, node: c_ast.Node | None, states: list[State]) -> list[State]:
        if node is None or not (states or self._arriving):
            return states
        if (idle := self._idle.get(node)) is not None:
            return self._skip(node, idle, states)
        self._frame.run.effort.spend(len(states), node)
        return _RUNNERS.get(type(node), Statements._expression)(self, node, states)

    def _skip(self, node: c_ast.Node, idle: Idle, states: list[State]) -> list[State]:
        """Pass over a statement that only computes, forgetting whatever it may have changed."""
        frame = self._frame
        frame.run.store.writes.unfollowed.update(idle.written)
        for state in states:
            memory.forget_written(frame, state, idle.written, idle.callees)
            for variable in idle.exposed:
                if isinstance(value := state.memory.get(variable), (Pointer, OneOf)):
                    memory.share(frame, value)
                    memory.spoil(frame, state, value, Unknown((node, variable)))
            for variable in idle.changed:
                if variable.addressed and variable.owner:
                    frame.run.escaped.add(variable)
                memory.spoil(frame, state, Pointer(Location(variable)), Unknown((node, variable)))
                state.forget_answers((node, variable))
        return states

    def _sequence(self, nodes: list[c_ast.Node] | None, states: list[State]) -> list[State]:
        for node in nodes or ():
            states = self.run(node, states)
        return states

    def _expression(self, node: c_ast.Node, states: list[State]) -> list[State]:
        frame = self._frame
        while isinstance(node, c_ast.Cast):
            node = node.expr
        if isinstance(node, c_ast.FuncCall):
            results = [result for state in states for result in frame.call(frame, node, state, False)]
        else:
            results = [result for state in states for result in evaluate(frame, node, state)]
        return frame.merge([state for state, _ in results], node, "statement")

    def _statement_expression(self, node: c_ast.Compound, state: State) -> Results:
        *first, last = node.block_items or [c_ast.EmptyStatement()]
        states = self._sequence(first, [state])
        if type(last) in _RUNNERS:
            return [(each, UNKNOWN) for each in self.run(last, states)]
        return [result for each in states for result in evaluate(self._frame, last, each)]

    def _declaration(self, node: c_ast.Decl, states: list[State]) -> list[State]:
        frame, variable = self._frame, self._frame.code.scan.bindings.get(node)
        if not isinstance(variable, Variable) or variable.owner is None:
            return states
        for size in array_sizes(node.type):
            states = self._expression(size, states)
        if "volatile" in node.quals:
            frame.run.escaped.add(variable)
        if node.init is None:
            for state in states:
                state.memory[variable] = Unknown(node)
            return states
        results = [result for state in states for result in initializer(frame, node.init, node.type, state)]
        for state, value in results:
            value = named(state, fitted(frame, value, node.type), node)
            memory.store(frame, state, [Location(variable)], value, initializes=True)
        return frame.merge([state for state, _ in results], node)

    def _if(self, node: c_ast.If, states: list[State]) -> list[State]:
        ends = []
        arm: c_ast.Node | None = node
        while isinstance(arm, c_ast.If) and arm not in self._idle:
            holds, states = branch(self._frame, arm.cond, states)
            ends += self.run(arm.iftrue, holds)
            arm = arm.iffalse
        return self._frame.merge(ends + self.run(arm, states), node)

    def _switch(self, node: c_ast.Switch, states: list[State]) -> list[State]:
        cases = self._frame.code.scan.cases[node]
        unmatched = [result for state in states for result in evaluate(self._frame, node.cond, state)]
        for case in cases:
            if isinstance(case, c_ast.Case):
                unmatched = self._match(case, unmatched)
        passing = [state for state, _ in unmatched]
        default = next((case for case in cases if isinstance(case, c_ast.Default)), None)
        if default is not None:
            self._jump(default, passing)
            passing = []
        outer, self._broken = self._broken, []
        passing += self.run(node.stmt, [])
        passing, self._broken = passing + self._broken, outer
        return self._frame.merge(passing, node)

    def _match(self, case: c_ast.Case, subjects: Results) -> Results:
        unmatched: Results = []
        for before, subject in subjects:
            for state, label in evaluate(self._frame, case.expr, before):
                matches, differs = state.split(binary("==", subject, label))
                self._jump(case, [matches] if matches else [])
                unmatched += [(differs, subject)] if differs else []
        return unmatched

    def _jump(self, target: c_ast.Node | str, states: list[State]) -> list[State]:
        if states:
            self._arriving.setdefault(target, []).extend(states)
        return []

    def _case(self, node: c_ast.Case | c_ast.Default, states: list[State]) -> list[State]:
        return self._sequence(node.stmts, self._frame.merge(states + self._arriving.pop(node, []), node))

    def _label(self, node: c_ast.Label, states: list[State]) -> list[State]:
        states = self._frame.merge(states + self._arriving.pop(node.name, []), node)
        if node.name in self._frame.routine.backward_labels:
            head = self._labels.setdefault(node.name, LoopHead(self._frame, node, endless=False))
            states = head.enter(states)
        return self.run(node.stmt, states)

    def _loop(self, node: c_ast.Node, states: list[State]) -> list[State]:
        frame = self._frame
        states = self.run(getattr(node, "init", None), states)
        if isinstance(node, c_ast.DoWhile) and getattr(node.cond, "value", None) in ("0", "0U", "0u"):
            left: list[State] = []
            return frame.merge(self._pass(node, states, left) + left, node)
        if is_trap(node):
            for state in states:
                locking.finish(frame, state, node, Kind.ABANDON)
            return []
        head, left = LoopHead(frame, node, is_endless(node)), []
        decided = not head.endless
        if not isinstance(node, c_ast.DoWhile):
            states, decided = self._test(node, states, left)
        frame.turns.append(None)
        while True:
            states = head.enter(states, decided, holding=any(state.held for state in (*states, *left)))
            frame.turns[-1] = head.turn
            states, decided = self._test(node, self._pass(node, states, left), left)
            if not states:
                break
        frame.turns.pop()
        return frame.merge(left, node)

    def _pass(self, node: c_ast.Node, states: list[State], left: list[State]) -> list[State]:
        """Run the body once. The states that break out of it are added to `left`."""
        outer = self._broken, self._continued
        self._broken, self._continued = left, []
        states = self.run(node.stmt, states)
        states = self._frame.merge(states + self._continued, node, "continue")
        self._broken, self._continued = outer
        return self.run(getattr(node, "next", None), states)

    def _test(self, node: c_ast.Node, states: list[State], left: list[State]) -> tuple[list[State], bool]:
        """The states that go round again, and whether the condition told each state which way to go."""
        if is_endless(node):
            return states, False
        staying, decided = [], True
        for state in states:
            holds, fails = branch(self._frame, node.cond, [state])
            staying += holds
            left += fails
            decided = decided and not (holds and fails)
        return staying, decided

    def _return(self, node: c_ast.Return, states: list[State]) -> list[State]:
        for before in states:
            for state, value in evaluate(self._frame, node.expr, before):
                type_ = self._frame.code.types.result_of(self._frame.routine)
                state.memory[Special.RESULT] = fitted(self._frame, value, type_)
                if state.held:
                    self._frame.emit(state, Kind.RETURN, node)
                self._returned.append(state)
        return []

    def _break(self, node: c_ast.Break, states: list[State]) -> list[State]:
        self._broken += states
        return []

    def _continue(self, node: c_ast.Continue, states: list[State]) -> list[State]:
        self._continued += states
        return []


_RUNNERS: dict[type, Callable[[Statements, Any, list[State]], list[State]]] = {
    c_ast.Compound: lambda self, node, states: self._sequence(node.block_items, states),
    c_ast.DeclList: lambda self, node, states: self._sequence(node.decls, states),
    c_ast.AttributedStatement: lambda self, node, states: self.run(node.stmt, states),
    c_ast.Goto: lambda self, node, states: self._jump(node.name, states),
    c_ast.Decl: Statements._declaration,
    c_ast.If: Statements._if,
    c_ast.Switch: Statements._switch,
    c_ast.Case: Statements._case,
    c_ast.Default: Statements._case,
    c_ast.Label: Statements._label,
    c_ast.For: Statements._loop,
    c_ast.While: Statements._loop,
    c_ast.DoWhile: Statements._loop,
    c_ast.Return: Statements._return,
    c_ast.Break: Statements._break,
    c_ast.Continue: Statements._continue,
}
