"""Runs the directives of translation units.

A file is processed in segments, each up to the next `#include`. A header's segment records the macros it consulted, and
is reused wherever they are the same; so a header that a thousand files include is expanded, and later parsed, once.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import chain
from typing import NamedTuple

from analyzer.model.diagnostics import Diagnostic, InputError, Source, Span
from pipdsl.frontends.c.reading import limits
from pipdsl.frontends.c.reading.branches import Branch, Conditionals, find_conditionals
from pipdsl.frontends.c.reading.codes import C_INPUT, DOUBTFUL_CONDITION, ERROR_DIRECTIVE
from pipdsl.frontends.c.reading.conditions import Requirement, decide, integer_value
from pipdsl.frontends.c.reading.headers import HeaderFinder, Include
from pipdsl.frontends.c.reading.lexer import Directive, LexedFile, Part, Run, Token, lex, lex_line, spell
from pipdsl.frontends.c.reading.macros import Expander, Macro, define
from pipdsl.frontends.c.reading.program import Vocabulary
from pipdsl.frontends.c.reading.project import Job
from pipdsl.frontends.source import read_source

_PREDEFINED = ("__STDC__", "__STDC_VERSION__=201112L", "__GNUC__=12", "__GNUC_MINOR__=2")
_BRACKETS = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_VARIANTS_KEPT = 16


@dataclass(eq=False)
class Segment:
    tokens: list[Token] = field(default_factory=list)
    opened: int = 0
    """The brackets that it opens, less those it closes."""
    consulted: dict[str, Macro] = field(default_factory=dict)
    absent: set[str] = field(default_factory=set)
    """The names it found undefined."""
    defined: dict[str, Macro] = field(default_factory=dict)
    undefined: set[str] = field(default_factory=set)
    include: Include | None = None
    end: int = 0
    """The index of the part after it."""


class Text(NamedTuple):
    """The expanded code of one file, with that of the files it includes in the middle of a declaration."""

    path: str
    segments: tuple[Segment, ...]


class Preprocessed(NamedTuple):
    texts: list[Text]
    settings: dict[str, int]


class Preprocessor:
    """Serves all the units of a program, and records what became of each part of their text."""

    def __init__(self, vocabulary: Vocabulary, finder: HeaderFinder) -> None:
        self.sources: list[Source] = []
        self.files: dict[str, LexedFile] = {}
        """By real path."""
        self.included: set[LexedFile] = set()
        self.includes_found: dict[tuple[str, bool], bool] = {}
        """By name and quotedness."""
        self.compiled: set[Part] = set()
        self.skipped: dict[Part, Requirement] = {}
        self.definitions: dict[Directive, Macro | None] = {}
        self.diagnostics: dict[str, Diagnostic] = {}
        """By cause, each once."""
        self.expander = Expander(self._expandable)
        self._finder = finder
        self._settings = sorted(vocabulary.settings)
        self._opaque = vocabulary.opaque | vocabulary.watched
        self._fallbacks = _fallbacks(vocabulary)
        self._by_path: dict[str, LexedFile] = {}
        self._conditionals: dict[LexedFile, Conditionals] = {}
        self._variants: dict[tuple[LexedFile, int], list[Segment]] = defaultdict(list)
        self._option_macros: dict[str, Macro] = {}
        self._noted: set[Directive] = set()
        self._once_only: set[LexedFile] = set()
        self._macros: dict[str, Macro] = {}
        self._segment = Segment()

    def load(self, path: str) -> LexedFile:
        if path not in self._by_path:
            real = os.path.realpath(path) if "\0" not in path else path
            if real not in self.files:
                self.sources.append(source := read_source(path))
                self.files[real] = file = lex(source.text, path)
                self._conditionals[file] = find_conditionals(file)
            self._by_path[path] = self.files[real]
        return self._by_path[path]

    def run(self, job: Job) -> Preprocessed:
        options = [self._option_macro(text) for text in (*_PREDEFINED, *job.options.defines)]
        self._macros = {macro.name: macro for macro in options}
        unit = _Unit(job.options.include_dirs)
        for name in job.options.forced_headers:
            include = Include(os.path.abspath(name) if os.path.isfile(name) else name, True, Span(job.path))
            if header := self._header(include, unit):
                self._walk_alone(header, unit, 1)
        self._walk_alone(self.load(job.path), unit, 0)
        values = {name: integer_value(self._macros[name].body, self._macros.get) for name in self._known_settings()}
        return Preprocessed(unit.texts, {name: value for name, value in values.items() if value is not None})

    def _known_settings(self) -> list[str]:
        return [name for name in self._settings if name in self._macros]

    def _option_macro(self, text: str) -> Macro:
        if text not in self._option_macros:
            name, equals, value = text.partition("=")
            macro = define(lex_line(f"{name} {value if equals else 1}", "<command line>"), overridable=True)
            if macro is None or macro.name != name.partition("(")[0].strip():
                raise InputError([Diagnostic(C_INPUT, f"-D{text} defines no macro", None, "write -DNAME=VALUE")])
            self._option_macros[text] = macro
        return self._option_macros[text]

    def _walk_alone(self, file: LexedFile, unit: "_Unit", depth: int) -> None:
        draft = _Draft()
        self._walk(file, draft, unit, depth)
        if draft.segments or depth == 0:
            unit.texts.append(Text(file.path, tuple(draft.segments)))

    def _walk(self, file: LexedFile, draft: "_Draft", unit: "_Unit", depth: int) -> None:
        unit.visited.add(file)
        index = 0
        while index < len(file.parts):
            segment = self._reused_segment(file, index) if depth else self._new_segment(file, index)
            draft.add(segment)
            index = segment.end
            if segment.include is None or (header := self._header(segment.include, unit)) is None:
                continue
            unit.check_limits(depth + 1, segment.include.span)
            if draft.is_inside_declaration():
                self._walk(header, draft, unit, depth + 1)
            else:
                self._walk_alone(header, unit, depth + 1)

    def _header(self, include: Include, unit: "_Unit") -> LexedFile | None:
        path = self._finder.find(include, unit.include_dirs)
        key = (include.name, include.quoted)
        self.includes_found[key] = path is not None and self.includes_found.get(key, True)
        path = path or self._finder.find_configuration(include, unit.include_dirs)
        if path is None:
            return None
        header = self.load(path)
        if header.path != include.span.file:
            self.included.add(header)
        return None if header in self._once_only and header in unit.visited else header

    def _reused_segment(self, file: LexedFile, index: int) -> Segment:
        variants, macros = self._variants[file, index], self._macros
        for segment in variants:
            if segment.consulted.items() <= macros.items() and macros.keys().isdisjoint(segment.absent):
                for name in segment.undefined:
                    macros.pop(name, None)
                macros.update(segment.defined)
                return segment
        variants.insert(0, self._new_segment(file, index))
        del variants[_VARIANTS_KEPT:]
        return variants[0]

    def _new_segment(self, file: LexedFile, index: int) -> Segment:
        self._segment = segment = Segment()
        conditionals = self._conditionals[file]
        waiting: list[Token] = []  # the arguments of a macro may run across an #if
        while index < len(file.parts) and segment.include is None:
            self.compiled.add(part := file.parts[index])
            if index in conditionals.branches:
                index = self._choose(file, conditionals.branches[index])
            elif index in conditionals.exits:
                index = conditionals.exits[index]
            else:
                if isinstance(part, Run):
                    waiting += part.tokens
                elif part.name != "pragma" or not waiting:
                    segment.tokens += self.expander.expand(waiting)
                    waiting = []
                if isinstance(part, Directive):
                    self._execute(part, file, index)
                index += 1
        segment.tokens += self.expander.expand(waiting)
        segment.opened = sum([_BRACKETS.get(token.text, 0) for token in segment.tokens])
        segment.end = index
        return segment

    def _execute(self, directive: Directive, file: LexedFile, index: int) -> None:
        segment, tokens = self._segment, directive.tokens
        if directive.name == "define":
            if directive not in self.definitions:
                self.definitions[directive] = define(tokens, _is_default(directive, file.parts[index - 1]))
            if macro := self.definitions[directive]:
                self._macros[macro.name] = segment.defined[macro.name] = macro
        elif directive.name == "undef" and tokens:
            segment.undefined.add(tokens[0].text)
            segment.defined.pop(tokens[0].text, None)
            self._macros.pop(tokens[0].text, None)
        elif directive.name in ("include", "include_next", "import") and tokens:
            name = spell(self.expander.expand(tokens) if tokens[0].is_word else tokens)
            segment.include = Include(name.strip('<>" '), not name.startswith("<"), directive.span)
        elif directive.name == "pragma" and spell(tokens) == "once":
            self._once_only.add(file)
        elif directive.name == "error":
            remedy = "give the -D and -I options of your build"
            message = str(directive)
            self.diagnostics.setdefault(message, Diagnostic(ERROR_DIRECTIVE, message, directive.span, remedy))

    def _choose(self, file: LexedFile, branches: list[Branch]) -> int:
        """The index at which to go on."""
        chosen = next((branch for branch in branches if self._holds(branch.directive)), None)
        if branches[0].directive not in self._noted:
            self._note_skipped(file, branches, chosen, None)
        return branches[-1].parts.stop + 1 if chosen is None else chosen.parts.start

    def _holds(self, directive: Directive) -> bool:
        holds, doubt = decide(directive, self._consult)
        if doubt is not None:
            message = f"'{directive}' was taken as {str(holds).lower()}, though {doubt}"
            remedy = "define its names with -D, or add their header with -I"
            self.diagnostics.setdefault(doubt, Diagnostic(DOUBTFUL_CONDITION, message, directive.span, remedy))
        return holds

    def _note_skipped(
        self, file: LexedFile, branches: list[Branch], chosen: Branch | None, earlier: Requirement | None
    ) -> None:
        self._noted.add(branches[0].directive)
        for branch in branches:
            macros = self._macros_behind(branch.directive)
            if branch is not chosen:
                requirement = Requirement(branch.directive, macros, True, earlier)
                index = branch.parts.start
                while index in branch.parts:
                    if inner := self._conditionals[file].branches.get(index):
                        self._note_skipped(file, inner, None, requirement)
                        index = inner[-1].parts.stop
                    else:
                        self.skipped[file.parts[index]] = requirement
                    index += 1
            earlier = Requirement(branch.directive, macros, False, earlier)

    def _macros_behind(self, directive: Directive) -> dict[str, Macro | None]:
        consulted: dict[str, Macro | None] = {}
        decide(directive, lambda name: consulted.setdefault(name, self._macros.get(name)))
        return consulted

    def _consult(self, name: str) -> Macro | None:
        macro, segment = self._macros.get(name), self._segment
        if name not in segment.defined and name not in segment.undefined:
            if macro is None:
                segment.absent.add(name)
            else:
                segment.consulted[name] = macro
        return macro

    def _expandable(self, name: str) -> Macro | None:
        return None if name in self._opaque else self._consult(name) or self._fallbacks.get(name)


@dataclass
class _Unit:
    include_dirs: tuple[str, ...]
    texts: list[Text] = field(default_factory=list)
    visited: set[LexedFile] = field(default_factory=set)
    includes: int = 0

    def check_limits(self, depth: int, span: Span) -> None:
        self.includes += 1
        remedy = "give the headers include guards"
        if depth > limits.MAX_INCLUDE_DEPTH:
            raise limits.exceeded("the depth of #include", limits.MAX_INCLUDE_DEPTH, span, remedy)
        if self.includes > limits.MAX_INCLUDES:
            raise limits.exceeded("the number of #include lines followed", limits.MAX_INCLUDES, span, remedy)


@dataclass
class _Draft:
    segments: list[Segment] = field(default_factory=list)
    opened: int = 0

    def add(self, segment: Segment) -> None:
        if segment.tokens:
            self.segments.append(segment)
            self.opened += segment.opened

    def is_inside_declaration(self) -> bool:
        return bool(self.segments) and (self.opened > 0 or self.segments[-1].tokens[-1].text in ("=", ","))


def _is_default(definition: Directive, before: Part) -> bool:
    """Whether it has the form `#ifndef NAME`, `#define NAME`."""
    if not isinstance(before, Directive) or not before.name.startswith("if") or not definition.tokens:
        return False
    return any(token.text == definition.tokens[0].text for token in before.tokens)


def _fallbacks(vocabulary: Vocabulary) -> dict[str, Macro]:
    prelude = files(__package__).joinpath("prelude.h").read_text(encoding="utf-8")
    built_in: Iterator[list[Token]] = (part.tokens for part in lex(prelude, "<built in>").parts)
    given = (lex_line(f"{head} {body}", "<built in>") for head, body in vocabulary.macros.items())
    return {macro.name: macro for macro in map(define, chain(built_in, given)) if macro is not None}
