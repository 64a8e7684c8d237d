"""Reads one API table, and says what is wrong with it if it is not well formed."""

import re
import tomllib
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, NoReturn

from pycparser import c_ast
from pycparser.c_parser import ParseError

from analyzer.model.diagnostics import Diagnostic, InputError, Source, Span
from analyzer.model.kernels import KERNELS
from pipdsl.frontends.c.apis.codes import BAD_API_TABLE
from pipdsl.frontends.c.apis.model import (
    BUILT_IN_FUNCTIONS,
    BUILT_IN_NAMES,
    COMMON_PROPERTIES,
    PROPERTIES,
    REQUIRED,
    Api,
    Role,
    Rule,
    parse_expression,
)
from pipdsl.frontends.spelling import remedy_for_unknown

_SIGNATURE = re.compile(r"\s*([A-Za-z_]\w*)\s*(?:\(\s*((?:[A-Za-z_]\w*\s*,\s*)*[A-Za-z_]\w*)?\s*\))?\s*", re.ASCII)
_KEYS = (
    *("name", "kernel", "more_urgent", "kernel_signs", "constants", "opaque", "settings", "tick_rate", "structs"),
    *("levels", "cores", "startup", "handlers", "harmless", "priority_help", "defaults"),
    *(role.value for role in Role),
)
_DIRECTIONS = ("higher", "lower")
_ALL_PROPERTIES = tuple(dict.fromkeys(key for keys in (COMMON_PROPERTIES, *PROPERTIES.values()) for key in keys))


class Table(NamedTuple):
    api: Api
    rules: tuple[Rule, ...]


def read_table(source: Source) -> Table:
    """Check the form of a table, but not its expressions. Raises `InputError`."""
    return _Reader(source).table()


def read_checked_table(source: Source) -> Table:
    """Check the expressions too. Raises `InputError`."""
    reader = _Reader(source)
    table = reader.table()
    reader.check_expressions(table)
    return table


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source = source

    def table(self) -> Table:
        try:
            data = tomllib.loads(self._source.text)
        except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
            self._refuse(f"the API table is not valid TOML: {error}", "correct the syntax")
        self._check_words(data, _KEYS, "key")
        api = self._api(data)
        rules = [rule for role in Role for entry in self._entries(data, role) for rule in self._rules(api, role, entry)]
        if not rules:
            self._refuse("the API table describes no call", 'add one, such as [[lock]] with calls = ["take(mutex)"]')
        if "more_urgent" not in data and any(rule.states("priority") for rule in rules):
            self._refuse("the API table has priorities but no direction", 'add more_urgent = "higher" or "lower"')
        return Table(api, tuple(rules))

    def _api(self, data: dict[str, Any]) -> Api:
        kernel, direction = self._text(data, "kernel"), self._text(data, "more_urgent") or "higher"
        signs, structs, defaults = (self._section(data, key) for key in ("kernel_signs", "structs", "defaults"))
        self._check_words([*signs, *([kernel] if kernel else [])], KERNELS, "kernel")
        self._check_words([direction], _DIRECTIONS, "direction")
        self._check_words(defaults, _ALL_PROPERTIES, "property")
        return Api(
            name=self._text(data, "name") or self._source.path,
            kernel=kernel,
            lower_is_urgent=direction == "lower",
            kernel_signs={name: self._words(signs, name) for name in signs},
            constants=self._expressions(self._section(data, "constants")),
            opaque=self._words(data, "opaque"),
            settings=self._words(data, "settings"),
            tick_rate=self._text(data, "tick_rate"),
            levels=self._text(data, "levels"),
            cores=self._words(data, "cores"),
            structs={name: self._words(structs, name) for name in structs},
            startup=self._words(data, "startup"),
            handlers=self._words(data, "handlers"),
            harmless=self._words(data, "harmless"),
            priority_help=self._text(data, "priority_help"),
            defaults=self._expressions(defaults),
        )

    def _rules(self, api: Api, role: Role, entry: dict[str, Any]) -> Iterator[Rule]:
        self._check_words(entry, ("calls", *PROPERTIES.get(role, ()), *COMMON_PROPERTIES), f"property of [[{role}]]")
        properties = self._expressions({key: value for key, value in entry.items() if key != "calls"})
        if not entry.get("calls"):
            self._refuse(f"a [[{role}]] entry names no call", 'add calls = ["name(argument, ...)"]', f"[[{role}]]")
        for signature in self._words(entry, "calls"):
            match = _SIGNATURE.fullmatch(signature)
            if match is None:
                self._refuse(f"'{signature}' is not a call", "write it as name(mutex, _, timeout)", signature)
            rule = Rule(api, role, match[1], tuple(re.findall(r"\w+", match[2] or "")), properties)
            for key in REQUIRED.get(role, ()):
                if not rule.states(key):
                    self._refuse(f"'{signature}' does not give its {key}", f"name that argument '{key}'", signature)
            yield rule

    def check_expressions(self, table: Table) -> None:
        api = table.api
        known = [*api.constants, *api.settings, *BUILT_IN_FUNCTIONS, *BUILT_IN_NAMES, "NULL"]
        for text in api.constants.values():
            self._check_expression(text, known)
        for text in api.defaults.values():
            self._check_expression(text, [*known, *_ALL_PROPERTIES])
        for rule in table.rules:
            for text in rule.properties.values():
                self._check_expression(text, [*rule.arguments, *known])
            if rule.role is Role.LOCK and rule.states("timeout") and rule.expression("forever") is None:
                remedy = 'add, for example, forever = "timeout == -1"'
                self._refuse(f"'{rule.call}' does not say which timeout is endless", remedy, rule.call)

    def _check_expression(self, text: str, known: Collection[str]) -> None:
        try:
            names = list(_identifiers(parse_expression(text)))
        except (ParseError, RecursionError):
            self._refuse(f"'{text}' is not a C expression", "correct it", text)
        self._check_words(names, known, "argument or constant")

    def _entries(self, data: dict[str, Any], role: Role) -> list[dict[str, Any]]:
        entries = data.get(role, [])
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            self._refuse(f"'{role}' must be a list of tables", f"head each entry with [[{role}]]", role)
        return entries

    def _section(self, data: dict[str, Any], key: str) -> dict[str, Any]:
        section = data.get(key, {})
        if not isinstance(section, dict):
            self._refuse(f"'{key}' must be a table", f"head it with [{key}]", key)
        return section

    def _text(self, data: dict[str, Any], key: str) -> str | None:
        text = data.get(key)
        if text is not None and not isinstance(text, str):
            self._refuse(f"'{key}' must be a string", "put it in quotes", key)
        return text

    def _words(self, data: dict[str, Any], key: str) -> tuple[str, ...]:
        words = data.get(key, [])
        if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
            self._refuse(f"'{key}' must be a list of strings", f'write {key} = ["...", "..."]', key)
        return tuple(words)

    def _expressions(self, data: dict[str, Any]) -> dict[str, str]:
        for key, value in data.items():
            if not isinstance(value, (str, int)):
                self._refuse(f"'{key}' must be a whole number, true, false or a C expression", "put it in quotes", key)
        return {key: value if isinstance(value, str) else str(int(value)) for key, value in data.items()}

    def _check_words(self, words: Collection[str], known: Collection[str], kind: str) -> None:
        for word in words:
            if word not in known:
                self._refuse(f"'{word}' is not a known {kind}", remedy_for_unknown(word, known), word)

    def _refuse(self, message: str, remedy: str, culprit: str | None = None) -> NoReturn:
        text = self._source.text
        found = re.search(rf"(?<!\w){re.escape(culprit)}(?!\w)", text) if culprit else None
        span = Span(self._source.path, text.count("\n", 0, found.start()) + 1 if found else 0)
        raise InputError([Diagnostic(BAD_API_TABLE, message, span, remedy)], [self._source])


def _identifiers(node: c_ast.Node) -> Iterator[str]:
    if isinstance(node, c_ast.ID):
        yield node.name
    for child in [node.name] if isinstance(node, c_ast.StructRef) else node:
        yield from _identifiers(child)
