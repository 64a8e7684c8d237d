"""Parse one statement with the Lark grammar, and put a syntax error into words."""

import re
from functools import cache
from pathlib import Path
from typing import TypeAlias

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

import grammar
from analyzer.model.diagnostics import Diagnostic, InputError, Label, Span
from pipdsl.frontends.notation import codes
from pipdsl.frontends.notation.keys import RESOURCE_KEYS, SETTING_KEYS, TASK_KEYS
from pipdsl.frontends.notation.names import QUOTED, STEP_KEYWORDS, WORD
from pipdsl.frontends.notation.statements import Statement
from pipdsl.frontends.spelling import canonical_key, did_you_mean, suggest

Node: TypeAlias = Tree[Token]

_CULPRIT = re.compile(rf"{QUOTED}|{WORD}|[-+]?[0-9][\w.]*|\\\w+|.", re.DOTALL)
_ANOTHER_TASK = re.compile(rf"[;,]?\s*{WORD}:?\s*[\[(]")
_KEYS = (*TASK_KEYS, *RESOURCE_KEYS, *SETTING_KEYS)
_EXPECTED_IN_WORDS = {
    "COLON": "':'",
    "EQUAL": "'='",
    "NUMBER": "a number",
    "NAME": "a name",
    "KEY": "key=value",
    "LSQB": "a section such as [A:1]",
    "LPAR": "'('",
    "VBAR": "'|'",
    "RSQB": "']'",
    "RPAR": "')'",
    "RBRACE": "'}'",
    "$END": "the end of the line",
}


@cache
def _parser() -> Lark:
    return Lark(Path(grammar.__file__).with_name("pip.lark").read_text(encoding="utf-8"), parser="lalr")


def parse_statement(statement: Statement) -> Node:
    """Raises `InputError`."""
    try:
        return _parser().parse(statement.text)
    except UnexpectedInput as error:
        raise InputError([_explain(statement, error)]) from None


def span_of(statement: Statement, first: Token, last: Token | None = None) -> Span:
    last = last or first
    above = statement.line - 1
    line, end_line = above + (first.line or 0), above + (last.end_line or 0)
    return Span(statement.file, line, first.column or 0, end_line, last.end_column or 0)


def _explain(statement: Statement, error: UnexpectedInput) -> Diagnostic:
    text = statement.text
    at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    start = len(text) if at_end else error.pos_in_stream or 0
    culprit = match[0] if (match := _CULPRIT.match(text, start)) else ""
    found = f"found {culprit[:40]!r}" if culprit else "the line ends"
    related: tuple[Label, ...] = ()
    if at_end and (opening := _last_unclosed(text)) is not None:
        related = (Label(_span_at(statement, opening, 1), f"this '{text[opening]}' is not closed"),)
    span = _span_at(statement, start, max(1, len(culprit)))
    remedy = _remedy(text[:start], culprit, text[start + len(culprit) :])
    return Diagnostic(codes.SYNTAX, f"expected {_expected(error)}, but {found}", span, remedy, related)


def _expected(error: UnexpectedInput) -> str:
    accepted: set[str] = error.interactive_parser.accepts()  # type: ignore[no-untyped-call]
    if "COLON" in accepted:  # leave out the rare: a colon after a task's name, a second word before a resource
        accepted -= {"COLON"} if "LSQB" in accepted else {"NAME"}
    *others, last = [words for terminal, words in _EXPECTED_IN_WORDS.items() if terminal in accepted]
    return f"{', '.join(others)} or {last}" if others else last


def _remedy(before: str, culprit: str, after: str) -> str | None:
    previous = "".join(before.replace(":", " ").split()[-1:])
    if key := next((word for word in map(canonical_key, (culprit, previous)) if word in _KEYS), None):
        return "keys stand outside all brackets" if after.lstrip().startswith("=") else f"write {key}=VALUE"
    if culprit in ("]", "") and re.search(r"\[[^][:]+$", before[-200:]):
        return "give the section a duration, as in [A:5], or [A:?] if it is not known; a title starts with '#'"
    if culprit in ("[", "(") and not before.strip():
        return "put the task's name first, as in: J1 [A:1]"
    if before.strip() and _ANOTHER_TASK.match(culprit + after) and not suggest(culprit, STEP_KEYWORDS):
        return "start each task on a new line, and quote a name that has spaces"
    if not culprit.isprintable():
        return "remove this control character, and save the file as plain text"
    if culprit == '"':
        return "close the quotation on the same line"
    if culprit in ("/", "%", ";") and not before[-1:].isalnum():
        return "a comment starts with '#'"
    if culprit[:1].isalpha() and not before.rstrip().endswith(":"):
        return _remedy_for_word(previous, culprit, after)
    if culprit and not culprit[0].isalnum() and culprit not in "[]()|{}:=?*+":
        return 'put a name with unusual characters in straight quotes, as in "50%"'
    return None


def _remedy_for_word(previous: str, word: str, after: str) -> str:
    if suggestion := did_you_mean(word, (*STEP_KEYWORDS, *_KEYS)):
        return suggestion
    if after.startswith(":"):
        return f"a section stands in brackets, as in [{word}:5]"
    if re.fullmatch(r"[0-9][\w.,]*", previous.rpartition("=")[2]):
        return "the units are s, ms, us and ns"
    return "start each task on a new line, quote a name that has spaces, and start a comment or title with '#'"


def _last_unclosed(text: str) -> int | None:
    opened = []
    for bracket in re.finditer(rf"{QUOTED}|([\[({{])|([])}}])", text):
        if bracket[1]:
            opened.append(bracket.start())
        elif bracket[2]:
            opened.pop()
    return opened[-1] if opened else None


def _span_at(statement: Statement, offset: int, length: int) -> Span:
    line = statement.line + statement.text.count("\n", 0, offset)
    column = offset - statement.text.rfind("\n", 0, offset)
    return Span(statement.file, line, column, line, column + length)
