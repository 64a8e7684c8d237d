"""Files that a release wrote or read. Later releases must still open them: add to `data`, and never change it."""

from pathlib import Path

import pytest

import pipdsl
from pipdsl.frontends.saved_result import load_document, read_result
from tests.support.cli import pipc

DATA = Path(__file__).parent / "data"
RESULTS = ["schema-1-analyze.json", "schema-1-check.json"]


def key_paths(value, path=()):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in {(*path, key), *key_paths(item, (*path, key))}}
    return {found for item in value for found in key_paths(item, path)} if isinstance(value, list) else set()


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_opens_and_verifies(name):
    system = read_result(load_document(DATA / name)).analysis.system
    assert [task.name for task in system.tasks] == ["control", "sensor", "logger"]
    assert pipc("verify", DATA / name).status == 0


def test_no_key_of_the_result_is_lost():
    today = pipdsl.analyze(pipdsl.load(DATA / "notation-1.pip")).to_dict()
    assert key_paths(load_document(DATA / "schema-1-analyze.json")) <= key_paths(today)


def test_a_stored_timing_file_still_finds_its_section():
    result = pipdsl.analyze(pipdsl.load(DATA / "timing-1.c", timing=DATA / "timing-1.toml")).to_dict()
    assert (result["tasks"][0]["blocking"]["value"], result["diagnostics"]) == (7000, [])
