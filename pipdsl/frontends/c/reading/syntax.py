"""Runs pycparser on repaired tokens. They go in through its lexer hook, so each keeps its place in the source."""

from collections.abc import Iterator
from functools import lru_cache

from pycparser import c_ast, c_lexer
from pycparser.c_parser import CParser, ParseError

from pipdsl.frontends.c.reading import limits
from pipdsl.frontends.c.reading.lexer import Token
from pipdsl.frontends.c.reading.repair.groups import Rejected
from pipdsl.frontends.c.reading.repair.words import KEYWORDS, TypeName

# What pycparser raises, on purpose or not, when it is given nonsense.
_REJECTIONS = (ParseError, AssertionError, AttributeError, IndexError, TypeError, ValueError)


class _Feed(c_lexer.CLexer):  # type: ignore[misc]
    def load(self, tokens: list[Token]) -> None:
        self.latest = tokens[0]
        self._remaining: Iterator[Token] = iter(tokens)

    def token(self) -> c_lexer.Token | None:
        token = next(self._remaining, None)
        if token is None:
            return None
        self.latest = token
        if token.is_word:
            kind = _kind(token.text) if token.text in KEYWORDS else "ID"
        else:  # as a basic type, a type name needs no typedef and shadows nothing
            kind = "INT" if isinstance(token, TypeName) else _kind(token.text)
        return c_lexer.Token(kind, token.text, token.line, token.column, token.file)


@lru_cache(maxsize=4096)
def _kind(text: str) -> str:
    """pycparser's class for a token that is no name. A number it does not know, such as `10ms`, counts as a name."""
    if len(text) > 1 and text[-1] in "\"'" and text.count(text[-1]) > 1:
        return "STRING_LITERAL" if text[-1] == '"' else "CHAR_CONST"
    lexer = c_lexer.CLexer(error_func=lambda message, line, column: None)
    lexer.input(text[:100])
    token = lexer.token()
    if token is not None and token.value == text:
        return str(token.type)
    return "ID" if text[0].isdigit() else "INVALID"


class Parser:
    def __init__(self) -> None:
        self._parser = CParser(lexer=_Feed)

    def parse(self, tokens: list[Token]) -> list[c_ast.Node]:
        """The external declarations. Raises `Rejected`."""
        feed = self._parser.clex
        assert isinstance(feed, _Feed)
        feed.load(tokens)
        try:
            tree = self._parser.parse("")
        except _REJECTIONS:
            raise Rejected(feed.latest) from None
        except RecursionError:
            raise _too_deep(tokens[0]) from None
        if len(tokens) > limits.MAX_TREE_DEPTH // 2 and _depth(tree) > limits.MAX_TREE_DEPTH:
            raise _too_deep(tokens[0])
        return list(tree.ext)


def _depth(tree: c_ast.Node) -> int:
    depth, level = 0, [tree]
    while level:
        depth, level = depth + 1, [child for node in level for child in node]
    return depth


def _too_deep(token: Token) -> Exception:
    remedy = "split the longest else-if chain or expression"
    return limits.exceeded("the depth of this code's syntax tree", limits.MAX_TREE_DEPTH, token.span, remedy)
