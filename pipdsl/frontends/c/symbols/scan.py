"""What one pass over all code finds: what each identifier names, and what flows where.

Flow is by name: `a->b = c` lets `c` flow into every field called `b`. That is coarse, but it only selects the code to
interpret.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence

from pycparser import c_ast

from pipdsl.frontends.c.symbols.entities import (
    Entity,
    Name,
    Routine,
    Scope,
)

COPYING = ("memcpy", "memmove", "__builtin_memcpy", "rt_memcpy")
NEW_MUTEX = "new mutex"
"""The source of a copy that is the result of a creation."""


class Scan:
    def __init__(self, is_harmless: Callable[[str], bool]) -> None:
        self.is_harmless = is_harmless
        self.bindings: dict[c_ast.Node, Entity] = {}
        """For each identifier, and for each declaration of a variable in a function."""
        self.assigning_macros: set[c_ast.Node] = set()
        """Uses of what may be an undefined macro that assigns its arguments, such as `FOR_EACH(list, item)`."""
        self.cases: dict[c_ast.Node, list[c_ast.Node]] = {}
        """The labels of each `switch`."""
        self.flows: dict[Hashable, list[Sequence[Hashable]]] = {}
        """What flows into a name, or into the argument `(function, position)`; None stands for any pointer."""
        self.copies: list[tuple[Hashable, Hashable]] = []
        """The flows, as source and target, that pass a value on unchanged."""
        self.mutexes: list[Name] = [NEW_MUTEX]
        """The names that spell a mutex, or what holds it, where it is created or locked."""
        self.written_through: set[Name] = set()
        """The pointers and arrays whose target is assigned as a whole."""
        self.results: set[Name] = set()
        """The names that receive what a lock call, or a function of the program, has to report."""
        self.handles: list[Name] = []
        """The names that reach lock and unlock calls."""
        self.settings: list[Name] = ["_core"]
        """Those that reach the calls that create, that set priorities and that give periods."""
        self.periods: list[Name] = []
        """Only those that give periods."""
        self.published: set[Name] = set()
        """The names whose address is in an initializer, such as a table of parameters."""
        self.entries: set[Routine] = set()
        """Functions that are named in a call that creates a task."""
        self.addressed: dict[Routine, None] = {}
        """Functions that are used as values anywhere else."""
        self.lock_calls: set[c_ast.Node] = set()
        self.calls_made: set[str] = set()
        """The API calls that occur."""

    def flow(self, target: Hashable, sources: Sequence[Hashable]) -> None:
        if sources:
            self.flows.setdefault(target, []).append(sources)


def file_level(scope: Scope) -> Routine:
    """A stand-in to collect what code outside functions mentions."""
    return Routine("", scope, None)


def is_endless(loop: c_ast.Node) -> bool:
    condition = loop.cond
    if isinstance(condition, c_ast.ID):
        return condition.name in ("true", "TRUE", "pdTRUE", "RT_TRUE", "DEF_TRUE", "DEF_ON", "TX_TRUE")
    return condition is None or (isinstance(condition, c_ast.Constant) and condition.value.rstrip("uUlL") != "0")


def arguments_of(call: c_ast.FuncCall) -> list[c_ast.Node]:
    return call.args.exprs if call.args else []


def array_sizes(declarator: c_ast.Node | None) -> Iterator[c_ast.Node]:
    while isinstance(declarator, (c_ast.ArrayDecl, c_ast.PtrDecl)):
        if getattr(declarator, "dim", None) is not None:
            yield declarator.dim
        declarator = declarator.type
