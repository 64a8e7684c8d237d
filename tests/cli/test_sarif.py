from dataclasses import replace
from pathlib import PurePosixPath, PureWindowsPath

import pytest

import pipdsl
from analyzer.model.diagnostics import Code, Diagnostic, Label, Severity, Span
from pipdsl.reports.sarif import to_sarif
from tests.support.cli import pipc
from tests.support.samples import DEADLOCK, PLAIN

LEAK = Code("leak", Severity.WARNING, "A lock is kept.")


def only_result(diagnostic, root="/project"):
    analysis = replace(pipdsl.check(pipdsl.loads(PLAIN, name="a.pip")).analysis, diagnostics=(diagnostic,))
    [result] = to_sarif(analysis, PureWindowsPath(root) if ":" in root else PurePosixPath(root))["runs"][0]["results"]
    return result


def place(location):
    physical = location["physicalLocation"]
    return physical["artifactLocation"]["uri"], physical.get("region")


def test_each_result_points_at_its_rule(write):
    log = pipc("check", write("a.pip", DEADLOCK), "--format", "sarif").json
    assert log["version"] == "2.1.0"
    [run] = log["runs"]
    [result] = run["results"]
    assert run["tool"]["driver"]["rules"][result["ruleIndex"]]["id"] == result["ruleId"]
    assert result["level"] == "error"
    assert {place(each)[1]["startLine"] for each in result["locations"] + result["relatedLocations"]} == {1, 2}


def test_a_clean_system_has_no_results(write):
    assert pipc("analyze", write("a.pip", PLAIN), "--format", "sarif").json["runs"][0]["results"] == []


@pytest.mark.parametrize(
    ("root", "file", "uri"),
    [
        ("/project", "src/é 50%#.c", "src/%C3%A9%2050%25%23.c"),
        ("/project", "a:b.c", "a%3Ab.c"),
        ("/project", "/project/src/a.c", "src/a.c"),
        ("/project", "/project/build/../src/a.c", "src/a.c"),
        ("/project", "/vendor/a b.h", "file:///vendor/a%20b.h"),
        ("/project", "../vendor/a.h", "file:///vendor/a.h"),
        (r"C:\project", r"C:\project\src\a.c", "src/a.c"),
    ],
)
def test_uris_are_encoded_and_relative_to_the_root(root, file, uri):
    assert place(only_result(Diagnostic(LEAK, "kept", Span(file)), root)["locations"][0]) == (uri, None)


def test_call_paths_are_code_flows_and_reasons_are_suppressions():
    path = (Label(Span("a.c", 9), "task"), Label(Span("b.c", 4), "send"))
    result = only_result(Diagnostic(LEAK, "kept", Span("b.c", 5, 3, 5, 8), call_path=path, silenced="shutdown"))
    steps = [step["location"] for step in result["codeFlows"][0]["threadFlows"][0]["locations"]]
    assert [step["message"]["text"] for step in steps] == ["task", "send", "kept"]
    assert place(steps[-1]) == ("b.c", {"startLine": 5, "startColumn": 3, "endLine": 5, "endColumn": 8})
    assert result["suppressions"] == [{"kind": "inSource", "justification": "shutdown"}]


def test_a_finding_without_a_place_goes_to_the_first_input():
    assert place(only_result(Diagnostic(LEAK, "kept"))["locations"][0]) == ("a.pip", {"startLine": 1})


def test_a_name_does_not_become_a_link():
    assert "](" not in only_result(Diagnostic(LEAK, "[name](https://example.org) is kept"))["message"]["text"]
