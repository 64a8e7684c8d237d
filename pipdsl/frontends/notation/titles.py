"""Tell a title above the tasks from a task, which may be mistyped or have nothing but a name."""

import re
from collections.abc import Iterator
from itertools import takewhile

from analyzer.model.diagnostics import Diagnostic, InputError
from pipdsl.frontends.notation import codes
from pipdsl.frontends.notation.keys import SETTING_KEYS, TASK_KEYS
from pipdsl.frontends.notation.names import QUOTED, WORD
from pipdsl.frontends.notation.statements import Statement
from pipdsl.frontends.notation.syntax import parse_statement

_MAX_TITLES = 10
_LONE_NAME = re.compile(rf"\s*({WORD}|{QUOTED})[\s:,;]*")
_ANY_KEY = "|".join(key.replace("_", "[-_]") for key in (*TASK_KEYS, *SETTING_KEYS))
_TRACE_OF_NOTATION = re.compile(
    rf"""[][{{}}]
    | [\w"]\s*=(?!=)                                # key=value, but not a rule of equals signs
    | \S[\s(]\(?{WORD}:[0-9]                        # a section without its brackets
    | \b(?:{_ANY_KEY})[\s:]+-?[0-9]                 # a key without its equals sign
    | \A\s*(?:kernel|resource)[\s:]+\S+\Z
    | \A\s*\S+\s+[0-9.,]+\s*[mnuµ]?s\b              # a name and a time""",
    re.VERBOSE | re.IGNORECASE,
)


def without_titles(statements: list[Statement], findings: list[Diagnostic]) -> list[Statement]:
    """No line with words in it is dropped, and no lone word taken for a task, without an entry in `findings`."""
    titles = list(takewhile(lambda statement: _is_title(statement, statements), statements[:_MAX_TITLES]))
    for title in titles:
        if any(character.isalnum() for character in title.text):
            message = "this line was read as a title, not as a task"
            findings.append(Diagnostic(codes.TITLE_SKIPPED, message, title.span, "start it with '#' to say so"))
    rest = statements[len(titles) :]
    if rest and (lone := _LONE_NAME.fullmatch(rest[0].text)):
        findings.extend(_judge_lone_name(lone[1], rest[0], rest[1:]))
    return rest


def _is_title(statement: Statement, statements: list[Statement]) -> bool:
    if _TRACE_OF_NOTATION.search(statement.text) or _is_numbered_like_another(statement, statements):
        return False
    try:
        parse_statement(statement)
    except InputError:
        return True
    return False


def _judge_lone_name(name: str, first: Statement, others: list[Statement]) -> Iterator[Diagnostic]:
    if _is_numbered_like_another(first, others) or (not others and name[-1].isdigit()):
        return
    stands_out = (
        not others
        or others[0].line > first.line + 1
        or first.text.endswith(":")
        or "=" in others[0].text
        or (len(others) > 1 and len(set(map(_stem, others))) == 1)
    )
    remedy = f"start the line with '#' if it is a title, or write '{name} ()' if it is a task"
    if stands_out:
        yield Diagnostic(codes.AMBIGUOUS_TITLE, f"{name} could be a title, or an empty task", first.span, remedy)
    else:
        yield Diagnostic(codes.POSSIBLE_TITLE, f"{name} was read as an empty task, not a title", first.span, remedy)


def _is_numbered_like_another(statement: Statement, statements: list[Statement]) -> bool:
    """As J1 is like J2."""
    stem = _stem(statement)
    return stem != statement.first_word and any(_stem(other) == stem for other in statements if other != statement)


def _stem(statement: Statement) -> str:
    return statement.first_word.rstrip("0123456789")
