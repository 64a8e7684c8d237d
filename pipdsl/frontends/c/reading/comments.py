"""Finds the comments that may hold an annotation, and the code that each is about."""

import re
from collections.abc import Container, Iterator

from analyzer.model.diagnostics import Span
from pipdsl.frontends.c.reading.lexer import Directive, LexedFile, Part, Remark, Run, Token, extent
from pipdsl.frontends.c.reading.program import Comment

_SIGN = re.compile(r"(?<![a-z])pip|[@＠].{0,40}(?:=|wcet|task|interrupt)", re.IGNORECASE)
_CONTROL = frozenset({"if", "while", "for", "switch"})
_MAX_STATEMENT = 2_000
"""In tokens: how far a statement is followed."""


def find_comments(file: LexedFile, compiled: Container[Part]) -> Iterator[Comment]:
    previous: Remark | None = None
    for remark in _joined(file):
        if _SIGN.search(remark.text):
            own = file.parts[remark.part] if remark.part < len(file.parts) else None
            subject, in_use = _trailed(remark, own, previous), own is None or own in compiled
            if subject is None and in_use and not _is_on_directive(remark, own):
                subject, in_use = _headed(remark, file, compiled)
            yield Comment(remark.text, remark.span, subject, in_use)
            previous = remark


def _joined(file: LexedFile) -> list[Remark]:
    """A `//` comment goes on in the ones right below it, if they start in the same column."""
    runs: list[list[Remark]] = []
    for remark in file.remarks:
        last = runs[-1][-1] if runs else remark
        is_below = (remark.span.line, remark.span.column) == (last.span.end_line + 1, last.span.column)
        if is_below and remark[2:] == last[2:] and remark.text.startswith("//") and last.text.startswith("//"):
            runs[-1].append(remark)
        else:
            runs.append([remark])
    return [
        run[0]._replace(
            text=("\n" + " " * (run[0].span.column - 1)).join([remark.text for remark in run]),
            span=run[0].span._replace(end_line=run[-1].span.end_line, end_column=run[-1].span.end_column),
        )
        for run in runs
    ]


def _is_on_directive(remark: Remark, own: Part | None) -> bool:
    return isinstance(own, Directive) and (own.span.line, own.span.column) < (remark.span.line, remark.span.column)


def _trailed(remark: Remark, own: Part | None, previous: Remark | None) -> Span | None:
    """The statements before the comment on its line, back to another annotation."""
    if not isinstance(own, Run) or not remark.tokens_before:
        return None
    tokens, last = own.tokens, remark.tokens_before - 1
    if tokens[last].line != remark.span.line:
        return None
    stop = previous.tokens_before if previous is not None and previous.part == remark.part else 0
    first = last
    while first > stop and tokens[first - 1].line == remark.span.line:
        first -= 1
    return extent(tokens[_statement_start(tokens, first)], tokens[_statement_end(tokens, first, last)])


def _headed(remark: Remark, file: LexedFile, compiled: Container[Part]) -> tuple[Span | None, bool]:
    """The statements on the next line of code, and whether any are compiled if an `#if` comes first."""
    first, depth = remark.tokens_before, 0
    for index in range(remark.part, len(file.parts)):
        part = file.parts[index]
        if isinstance(part, Directive):
            depth += part.name.startswith("if") - (part.name == "endif")
            if depth <= 0 and part.name != "pragma":
                return None, depth < 0 or part.name != "endif"
        elif first < len(part.tokens) and part in compiled:
            tokens, last = part.tokens, first
            while last + 1 < min(len(tokens), first + _MAX_STATEMENT) and tokens[last + 1].line == tokens[first].line:
                last += 1
            return extent(tokens[first], tokens[_statement_end(tokens, first, last)]), True
        first = 0
    return None, True


def _statement_start(tokens: list[Token], index: int) -> int:
    """Where the statement or control head that holds this token starts."""
    start = index
    while start > max(index - _MAX_STATEMENT, 0) and tokens[start - 1].text not in (";", "{", "}"):
        start -= 1
    if tokens[index].text == "{":  # a brace on a line of its own goes with what it opens
        return start
    ends = (end + 1 for end in _ends(tokens, start, index))
    return max(ends, default=start)


def _statement_end(tokens: list[Token], first: int, last: int) -> int:
    """Where the statement or control head that holds the token `last` ends."""
    limit = min(len(tokens), last + _MAX_STATEMENT)
    return next((end for end in _ends(tokens, _statement_start(tokens, first), limit) if end >= last), limit - 1)


def _ends(tokens: list[Token], start: int, stop: int) -> Iterator[int]:
    opened: list[bool] = []  # for each open parenthesis, whether it is that of a control statement
    for index in range(start, stop):
        text = tokens[index].text
        if text == "(":
            opened.append(index > 0 and tokens[index - 1].text in _CONTROL)
        elif (text == ")" and opened and opened.pop()) or (text in (";", "{", "}") and not opened):
            yield index
