"""Folders, headers, compilation databases, and files as people save them."""

import json
from pathlib import Path

import pytest

from analyzer.model.diagnostics import InputError
from pipdsl.frontends.c.reading.reader import read_program
from tests.support.c_reading import VOCABULARY, fates, functions, read, write

USES_LOCK = '#include "lock.h"\nvoid f(void) { LOCK(); }'
LOCK = "#define LOCK() take(m)"


def names(program):
    return [Path(unit.path).name for unit in program.units]


@pytest.mark.parametrize("header", ["src/lock.h", "src/LOCK.H", "Inc/lock.h", "src/include/lock.h"])
def test_header_near_the_source(tmp_path, header):
    write(tmp_path, {"src/main.c": USES_LOCK, header: LOCK})
    assert fates(read_program([tmp_path / "src/main.c"], VOCABULARY)) == [(2, "parsed")]


def test_include_path(tmp_path):
    missing = read(tmp_path, "#include <stdio.h>\n" + USES_LOCK, {"far/lock.h": LOCK})
    assert (missing.headers, missing.missing_headers) == (("stdio.h", "lock.h"), ("lock.h",))
    found = read(tmp_path, USES_LOCK, include_dirs=[tmp_path / "far"])
    assert (fates(found), len(found.sources)) == ([(2, "parsed")], 2)


def test_configuration_stands_in_for_the_kernel_header(tmp_path):
    program = read(tmp_path, '#include "FreeRTOS.h"', {"FreeRTOSConfig.h": "#define TICK_HZ 100"})
    assert program.units[0].settings == {"TICK_HZ": 100}


def test_folder(tmp_path):
    files = {
        "app/Ä b.C": USES_LOCK,
        "app/deep/lock.h": LOCK,
        "other/lock.h": "",
        "other/part.c": "void part(void) {}",
        "other/whole.c": '#include "part.c"',
        "other/driver.cpp": "\nvoid g() { take(m); }",
        ".git/x.c": "",
    }
    write(tmp_path, files)
    program = read_program([tmp_path, tmp_path / "other/whole.c"], VOCABULARY)
    assert (names(program), fates(program)) == (["Ä b.C", "whole.c"], [(2, "parsed")])
    assert [(d.code.name, d.span.line) for d in program.diagnostics] == [("not-c", 2)]


def test_ambiguous_header_is_reported(tmp_path):
    write(tmp_path, {"main.c": USES_LOCK, "a/lock.h": LOCK, "b/lock.h": ""})
    assert [d.code.name for d in read_program([tmp_path], VOCABULARY).diagnostics] == ["ambiguous-header"]


def test_units_share_a_header_only_where_it_reads_the_same(tmp_path):
    include = '#include "h.h"'
    write(tmp_path, {"a.c": include, "b.c": include, "c.c": f"#define N 2\n{include}", "h.h": "int x[N];"})
    a, b, c = (unit.files[0] for unit in read_program([tmp_path], VOCABULARY).units)
    assert a is b is not c


def test_include_inside_a_function(tmp_path):
    program = read(tmp_path, 'void f(void) {\n#include "body.inc"\n}', {"body.inc": "take(m);"})
    assert [(Path(o.span.file).name, o.fate, o.function) for o in program.occurrences] == [("body.inc", "parsed", "f")]


def test_compilation_database(tmp_path):
    named = "void NAME(void) { LOCK(); }"
    commands = [
        {"directory": "..", "file": "a.c", "command": 'cc -I "my inc" -DNAME=one -include lock.h -c a.c'},
        {"directory": str(tmp_path), "file": "b.c", "arguments": ["cc", "@flags", "-DLOCK()=", "-ULOCK()", "b.c"]},
        {"directory": "..", "file": "start.S", "command": "cc start.S"},
    ]
    files = {"a.c": named, "b.c": named, "my inc/lock.h": LOCK, "flags": "-D NAME=two"}
    write(tmp_path, files | {"build/compile_commands.json": json.dumps(commands)})
    program = read_program([tmp_path / "build/compile_commands.json"], VOCABULARY)
    assert list(functions(program)) == ["one", "two"]
    assert [each.function for each in program.occurrences] == ["one"]


@pytest.mark.parametrize("text", ["{", "{}", "[1]", '[{"file": "a.c"}]', '[{"file": 1, "command": "cc"}]', "[]"])
def test_bad_database(tmp_path, text):
    write(tmp_path, {"compile_commands.json": text})
    with pytest.raises(InputError, match=r"compile_commands\.json"):
        read_program([tmp_path / "compile_commands.json"], VOCABULARY)


@pytest.mark.parametrize("options", [{"defines": ["1x"]}, {"defines": ["A B"]}, {"include_dirs": ["nowhere"]}])
def test_bad_option(tmp_path, options):
    with pytest.raises(InputError, match=r"-[DI]"):
        read(tmp_path, "", **options)


@pytest.mark.parametrize(
    ("comment", "encoding", "newline"),
    [
        ("é", "utf-8-sig", "\r\n"),
        ("é", "utf-16", "\n"),
        ("é", "cp1252", "\r"),
        ("互斥锁", "gbk", "\n"),
        ("機能", "cp932", "\n"),
    ],
)
def test_as_people_save_it(tmp_path, comment, encoding, newline):
    text = f"#define L \\\n take\nvoid f(void) {{ // {comment}\n\u00a0\tL(m);\n}}"
    text = text if encoding != "cp932" and encoding != "gbk" else text.replace("\u00a0", "")
    assert fates(read(tmp_path, text.replace("\n", newline).encode(encoding))) == [(4, "parsed")]
