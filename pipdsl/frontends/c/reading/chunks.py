"""Splits a file's code into its functions and declarations, so that each is parsed, or fails, alone."""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from pipdsl.frontends.c.reading.lexer import Token
from pipdsl.frontends.c.reading.repair.extensions import standardize
from pipdsl.frontends.c.reading.repair.groups import Item, contents, find, group, on_new_line, text_at
from pipdsl.frontends.c.reading.repair.words import STORAGE, TAGS, is_name

_MAX_OLD_STYLE_PARAMETERS = 32


class Chunk(NamedTuple):
    head: list[Item]
    """All of a declaration but its semicolon, or what comes before a function's body."""
    body: Item | None = None
    balanced: bool = True
    """If not, `head` is all its tokens."""


def split_chunks(tokens: list[Token], api: frozenset[str]) -> list[Chunk]:
    items = group(tokens)
    if items is not None:
        return _split(items, api)
    return [chunk for piece in _by_layout(tokens) for chunk in _split_damaged(piece, api)]


def _by_layout(tokens: list[Token]) -> Iterator[list[Token]]:
    """Brackets do not match, so trust a closing brace in the first column to end a function."""
    start = 0
    for index, token in enumerate(tokens):
        following = tokens[index + 1] if index + 1 < len(tokens) else None
        if following is None or (token.text == "}" and token.column == 1 and following.line != token.line):
            yield tokens[start : index + 1]
            start = index + 1


def _split_damaged(tokens: list[Token], api: frozenset[str]) -> list[Chunk]:
    """A piece is declarations and functions, of which the last ends it. Each that is sound by itself is kept."""
    items = group(tokens)
    if items is not None:
        return _split(items, api)
    chunks = []
    for statement in _statements(tokens):
        items = group(statement)
        chunks += [Chunk(list(statement), balanced=False)] if items is None else _split(items, api)
    return chunks


def _statements(tokens: list[Token]) -> Iterator[list[Token]]:
    """A function ends only where its layout agrees, and if no surplus brace could have closed it too soon."""
    depths = list(accumulate((token.text == "{") - (token.text == "}") for token in tokens))
    has_surplus = min(depths) < 0
    start, body_line = 0, None
    for index, (token, depth) in enumerate(zip(tokens, depths, strict=True)):
        if body_line is None and (depth < 0 or (token.text == "{" and tokens[index - 1].text == ")")):
            body_line = token.line
        if body_line is None:
            ends = token.text == ";"
        else:
            is_aligned = token.line == body_line or token.column == tokens[start].column
            ends = token.text == "}" and is_aligned and not has_surplus
        if ends and depth == 0:
            yield tokens[start : index + 1]
            start, body_line = index + 1, None
    yield tokens[start:]


def _split(items: list[Item], api: frozenset[str]) -> list[Chunk]:
    chunks: list[Chunk] = []
    start, after_braces, is_initialized = 0, 0, False
    for index, item in enumerate(items):
        if item.text == "=":
            is_initialized = True
        elif item.text == ";" or (item.text == "()" and _ends_macro_use(items, start, index, api)):
            chunks += [Chunk(head)] if (head := items[start : index + (item.text != ";")]) else []
            start, is_initialized = index + 1, False
        elif item.text == "{}" and not is_initialized:
            if not _is_tagged_type(standardize(items[max(start, after_braces) : index])):
                chunks.append(Chunk(items[start:index] or _old_style_head(chunks), item))
                start = index + 1
            after_braces = index + 1
    return chunks + [Chunk(items[start:])] * (start < len(items))


def _ends_macro_use(items: list[Item], start: int, index: int, api: frozenset[str]) -> bool:
    """Whether these parentheses end the use of a macro that has no semicolon after it."""
    if not start < index <= start + 2 or index + 1 == len(items) or not items[index + 1].is_word:
        return False
    name = items[index - 1]
    if name.text in api and name.text.isupper():
        return (index == start + 1 or items[start].text in STORAGE) and text_at(items, index + 2) != ";"
    is_attribute = len(standardize([name, items[index]])) < 2
    return index == start + 1 and is_name(name) and not is_attribute and on_new_line(items, index + 1)


def _is_tagged_type(head: list[Item]) -> bool:
    """Whether the braces after this are those of a struct, union or enum."""
    tag = max((index for index, item in enumerate(head) if item.text in TAGS), default=None)
    return tag is not None and find(head, "()", tag + 3) >= len(head) and find(head, "*", tag) == len(head)


def _old_style_head(chunks: list[Chunk]) -> list[Item]:
    """Take back the declarations of `int f(a, b) int a; char *b; {`, and give the head without them."""
    for position in range(len(chunks) - 1, max(len(chunks) - _MAX_OLD_STYLE_PARAMETERS, 0) - 1, -1):
        head, body, _ = chunks[position]
        if body is not None:
            break
        index = find(head, "()")
        names = contents(head[index]) if index + 1 < len(head) and head[index + 1].is_word else []
        if names and all(is_name(item) or item.text == "," for item in names):
            del chunks[position:]
            return head[: index + 1]
    return []
