import subprocess
import sys
from pathlib import Path

import pytest

import pipdsl
from tests.support.cli import pipc
from tests.support.samples import FIRMWARE, PLAIN, THIRDS, TIMED


def blocking(result):
    return [task["blocking"]["value"] for task in result.to_dict()["tasks"]]


def test_analyzes_text():
    result = pipdsl.analyze(pipdsl.loads(PLAIN))
    assert blocking(result) == [12, 7, 0]
    assert result.is_safe


def test_no_time_gives_safe_bounds():
    values = blocking(pipdsl.analyze(pipdsl.loads(PLAIN), time_limit=0))
    assert all(value >= exact for value, exact in zip(values, [12, 7, 0], strict=True))


def test_loads_several_files_however_they_are_given(write):
    high, low = write("high.pip", "J1 priority=2 [A:1]"), write("LOW.PIP", "J2 priority=1 [A:5]")
    systems = [pipdsl.load(high, low), pipdsl.load([Path(high), low]), pipdsl.load(high, low, f"./{high}")]
    assert [blocking(pipdsl.analyze(system)) for system in systems] == [[5, 0]] * 3


def test_loads_c_from_a_file_or_a_folder_with_definitions(write):
    main = write("src/main.c", FIRMWARE)
    assert blocking(pipdsl.analyze(pipdsl.load(main))) == [3000, 0]
    assert blocking(pipdsl.analyze(pipdsl.load("src"))) == [3000, 0]
    assert blocking(pipdsl.analyze(pipdsl.load(main, defines="QUIET"))) == [0, 0]


@pytest.mark.parametrize("text", [PLAIN, TIMED, THIRDS])
def test_the_dict_is_what_the_command_prints(write, text):
    name = write("system.pip", text)
    system = pipdsl.load(name)
    printed = pipc("analyze", name, "--format", "json", "--kernel", "rtems").json
    assert pipdsl.analyze(system, kernel="rtems").to_dict() == printed
    assert pipdsl.check(system).to_dict() == pipc("check", name, "--format", "json").json


def test_the_dict_states_how_c_was_read(write):
    name = write("main.c", FIRMWARE)
    result = pipdsl.analyze(pipdsl.load(name, defines=["X=1"], include_dirs=".")).to_dict()
    assert result == pipc("analyze", name, "-DX=1", "-I", ".", "--format", "json").json
    assert result["options"]["reading"] == ["-I.", "-DX=1"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"method": "fast"}, "unknown method 'fast'"),
        ({"kernel": "freertoss"}, "unknown kernel 'freertoss'"),
        *(({"time_limit": bad}, "not a time limit") for bad in (-1, float("nan"), float("inf"), "5", True)),
    ],
)
def test_a_wrong_argument_is_named(arguments, named):
    with pytest.raises(pipdsl.InputError, match=named):
        pipdsl.analyze(pipdsl.loads(PLAIN), **arguments)


def test_text_and_paths_are_not_confused():
    with pytest.raises(TypeError, match="reads files"):
        pipdsl.loads(Path("spec.pip"))
    with pytest.raises(TypeError, match="expected a System"):
        pipdsl.analyze(PLAIN)


def test_a_check_of_notation_imports_no_heavy_library(write):
    script = "import sys; from pipdsl.cli.run import run; run(['check', 'a.pip']); print(*sys.modules)"
    write("a.pip", PLAIN)
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "lark" in modules
    assert not {"numpy", "scipy", "highspy", "jinja2", "pycparser"} & set(modules)
