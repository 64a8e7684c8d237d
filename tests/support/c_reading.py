"""Reads small C programs for the tests of the reader, the annotations and the timing file."""

from pycparser import c_ast, c_generator

from pipdsl.frontends.c.reading.program import UNKNOWN, Vocabulary
from pipdsl.frontends.c.reading.reader import read_program

VOCABULARY = Vocabulary(
    watched=frozenset({"take", "create", "MUTEX_DEFINE"}),
    opaque=frozenset({"give", "FOREVER"}),
    settings=frozenset({"TICK_HZ", "CORES"}),
)


def write(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def read(folder, text, headers=(), **options):
    write(folder, {"main.c": text, **dict(headers)})
    return read_program([folder / "main.c"], VOCABULARY, **options)


def functions(program):
    return {function.name: function for file in program.files for function in file.functions}


def unparsed(program):
    return [each for file in program.files for each in file.unparsed]


def fates(program):
    return [(each.span.line, each.fate.value) for each in program.occurrences]


def spelled(node):
    """The node as C on one line, with `?` for the unknown function."""
    return (
        " ".join(c_generator.CGenerator().visit(node).split())
        .replace(UNKNOWN, "?")
        .replace("( {", "({")
        .replace("} )", "})")
    )


def calls(node):
    found = [node] if isinstance(node, c_ast.FuncCall) else []
    return found + [call for child in node for call in calls(child)]
