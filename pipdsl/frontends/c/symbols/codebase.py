"""Everything that is known of a program before it is interpreted."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from fractions import Fraction

from pycparser import c_ast

from analyzer.model.time import NANOSECONDS_PER_UNIT, Time
from pipdsl.frontends.c.apis.catalog import Catalog, kernel_shown
from pipdsl.frontends.c.apis.model import Api, Rule
from pipdsl.frontends.c.figures.lookup import Figures
from pipdsl.frontends.c.reading.program import Fate, Function, Program, descendants
from pipdsl.frontends.c.symbols.entities import Routine, Scope
from pipdsl.frontends.c.symbols.idle import Idle, idle_statements
from pipdsl.frontends.c.symbols.index import Index
from pipdsl.frontends.c.symbols.relevance import Relevance
from pipdsl.frontends.c.symbols.types import Types
from pipdsl.frontends.c.symbols.walk import scan_program


class Codebase:
    def __init__(self, program: Program, catalog: Catalog, figures: Figures, kernel: str | None) -> None:
        self.program = program
        self.catalog = catalog
        self.figures = figures
        self.index = Index(program)
        self.apis = catalog.apis_in_use(each.name for each in program.occurrences if each.fate is Fate.PARSED)
        self.rules = self._rules_in_force()
        self.scan = scan_program(self.index, self.rules, catalog.is_harmless)
        self.routine_of = {r.definition.node: r for r in self.index.routines if isinstance(r.definition, Function)}
        self.relevance = Relevance(self.index, self.scan, self._redirected())
        layouts = {name: fields for api in catalog.apis for name, fields in api.structs.items()}
        self.types = Types(self.index, self.scan.bindings, layouts)
        self._idle: dict[Routine, dict[c_ast.Node, Idle]] = {}
        self.settings = {name: value for unit in program.units for name, value in unit.settings.items()}
        called = [self.rules[name][0].api for name in sorted(self.scan.calls_made)]
        general = [api for api in catalog.apis if api.kernel is None]
        self.constants = {
            name: text for api in (*general, *called, *reversed(self.apis)) for name, text in api.constants.items()
        }
        self.main_api: Api | None = next((api for api in (*self.apis, *called) if api not in general), None)
        self.kernel = kernel or figures.system.kernel or self._kernel_shown()
        self.cores = max([1, *(self.settings.get(name, 1) for api in catalog.apis for name in api.cores)])
        self.tick = figures.system.tick or self._configured_tick()
        """In the unit of the figures, if it is known."""

    def idle_statements(self, routine: Routine) -> dict[c_ast.Node, Idle]:
        if routine not in self._idle:
            self._idle[routine] = idle_statements(routine, self.relevance)
        return self._idle[routine]

    def is_handler(self, routine: Routine) -> bool:
        """Whether a function that nothing calls is an interrupt handler: by its attributes, its name or its calls."""
        attributes = routine.definition.attributes if isinstance(routine.definition, Function) else frozenset()
        names = [routine.name, *routine.api_calls]
        return any(word.strip("_").lower() in ("interrupt", "irq") for word in attributes) or any(
            fnmatchcase(name, pattern) for api in self.catalog.apis for pattern in api.handlers for name in names
        )

    def function_named(self, name: str, scope: Scope) -> Routine:
        """The function that an annotation names, which may be static in another file."""
        entity = self.index.resolve(name, scope)
        return entity if isinstance(entity, Routine) else next(r for r in self.index.routines if r.name == name)

    def _rules_in_force(self) -> dict[str, Sequence[Rule]]:
        """A function of the sources hides a call of the same name, unless the program locks through that API."""
        defined = {routine.name for routine in self.index.routines}
        in_use = {*self.apis, *self.catalog.user_apis}
        return {name: r for name, r in self.catalog.rules.items() if name not in defined or r[0].api in in_use}

    def _redirected(self) -> set[Routine]:
        """The functions in which an annotation says what a call reaches, or how long it sleeps."""
        said = self.figures.attachments.settings
        calls = {subject.thing for subject, keys in said.items() if "calls" in keys or "sleep" in keys}
        if not calls:
            return set()
        return {routine for node, routine in self.routine_of.items() if not calls.isdisjoint(descendants(node))}

    def _kernel_shown(self) -> str:
        signs = {*self.program.headers, *self.scan.calls_made}
        shown = [kernel_shown(api, signs) for api in (*self.apis, self.main_api) if api is not None]
        return next((kernel for kernel in shown if kernel), "textbook")

    def _configured_tick(self) -> Time | None:
        rates = (self.settings.get(api.tick_rate or "") for api in (*self.apis, *self.catalog.apis))
        rate = next((rate for rate in rates if rate and rate > 0), None)
        return Fraction(NANOSECONDS_PER_UNIT["s"], rate) if rate and self.figures.unit else None
