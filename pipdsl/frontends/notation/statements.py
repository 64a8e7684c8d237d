"""Split a file into statements, and tell a title from a task."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

from analyzer.model.diagnostics import Diagnostic, Span
from pipdsl.frontends.notation import codes
from pipdsl.frontends.notation.keys import SETTING_KEYS, TASK_KEYS, canonical_key
from pipdsl.frontends.notation.names import QUOTED, STEP_KEYWORDS, WORD

_FIRST_WORD = re.compile(rf"\s*(?P<word>{WORD})(?P<equals>\s*=)?")
_STRING = re.compile(rf'{QUOTED}|".*')
_ANY_KEY = "|".join(key.replace("_", "[-_]") for key in (*TASK_KEYS, *SETTING_KEYS))
# Notation, right or mistyped. A line with any of it is never passed over as a title.
_NOTATION = re.compile(
    rf"""[][{{}}] | [\w"]\s*=(?!=) | ^\s*{QUOTED}\s*$
    | \S\s+\(?{WORD}\s*:\s*[0-9.,]+\s*(?:[mnuµ]?s)?(?:[\s)]|$)(?<![0-9]{{4}})
    | \b(?:{_ANY_KEY})[\s:]+-?[0-9]
    | ^\s*(?:kernel|resource)[\s:]+\S+\s*$
    | ^\s*\S+\s+(?:(?:wait|unmodell?ed)\b|[0-9.,]+\s*[mnuµ]?s\b|\([\s(|)?*+]*(?:$|wait\b|unmodell?ed\b))""",
    re.VERBOSE | re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Statement:
    file: str
    line: int
    text: str
    """Whole lines, from `line` on."""

    @property
    def span(self) -> Span:
        lines = self.text.split("\n")
        return Span(self.file, self.line, _indent(lines[0]) + 1, self.line + len(lines) - 1, len(lines[-1]) + 1)


def split_statements(file: str, text: str, findings: list[Diagnostic]) -> list[Statement]:
    """The statements of text without comments. What there is to say about a title goes to `findings`."""
    statements = list(_statements(file, text.split("\n")))
    titles = list(takewhile(_is_title, statements))
    rest = statements[len(titles) :]
    for title in titles:
        if any(character.isalnum() for character in title.text):
            message = "this line was read as a title, not as a task"
            findings.append(Diagnostic(codes.TITLE_SKIPPED, message, title.span, "start it with '#' to say so"))
    if len(rest) > 1 and re.fullmatch(rf"\s*{WORD}\s*:?", rest[0].text):
        findings.extend(_judge_lone_word(rest[0], rest[1:]))
    return rest


def _statements(file: str, lines: list[str]) -> Iterator[Statement]:
    first, last, open_brackets = None, 0, 0
    for index, line in enumerate(lines):
        if not line.strip(" \t\f,;"):
            continue
        if first is None or not _continues(line, lines[first], open_brackets > 0):
            if first is not None:
                yield Statement(file, first + 1, "\n".join(lines[first : last + 1]).rstrip())
            first, open_brackets = index, 0
        last = index
        code = _STRING.sub("", line)
        open_brackets += sum(map(code.count, "[({")) - sum(map(code.count, "])}"))
    if first is not None:
        yield Statement(file, first + 1, "\n".join(lines[first : last + 1]).rstrip())


def _continues(line: str, first_line: str, in_brackets: bool) -> bool:
    """A line that starts with a name starts a statement; one that starts with a bracket, key or step does not."""
    start = _FIRST_WORD.match(line)
    if start is None:
        return line.lstrip()[:1] in tuple("[]()|{}?*+=-")
    if start["equals"]:
        return canonical_key(start["word"]) not in SETTING_KEYS
    return start["word"].casefold() in STEP_KEYWORDS and (in_brackets or _indent(line) > _indent(first_line))


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _is_title(statement: Statement) -> bool:
    is_one_name = re.fullmatch(rf"\s*{WORD}\s*:?", statement.text)
    return not is_one_name and not _NOTATION.search(statement.text)


def _judge_lone_word(first: Statement, others: list[Statement]) -> Iterator[Diagnostic]:
    """One word is a title, or a task without sections. It is surely a task if it is numbered like another."""
    word = first.text.strip(" \t\f:")
    stems = {_stem(statement) for statement in others}
    if word[-1].isdigit() and _stem(first) in stems:
        return
    remedy = f"start the line with '#' if it is a title, or write '{word} ()' if it is a task"
    if len(stems) == 1 < len(others) or others[0].line > first.line + 1 or ":" in first.text or "=" in others[0].text:
        message = f"'{word}' could be a title, or a task without sections"
        yield Diagnostic(codes.AMBIGUOUS_TITLE, message, first.span, remedy)
    else:
        yield Diagnostic(codes.POSSIBLE_TITLE, f"'{word}' was read as a task without sections", first.span, remedy)


def _stem(statement: Statement) -> str:
    start = _FIRST_WORD.match(statement.text)
    return start["word"].rstrip("0123456789") if start else ""
