"""The findings that need no search."""

from dataclasses import replace

import pytest

from analyzer.locks.hazards import hazards
from analyzer.model.diagnostics import Label, Span
from analyzer.model.ir import Section, Wait
from analyzer.model.kernels import KERNELS
from tests.support.systems import system

PLAIN = "resource A protocol=none\n"


def found(model):
    return hazards(system(model) if isinstance(model, str) else model, KERNELS["textbook"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a [A:2 [B:1]] wait [B:1]\nb [A:1]", []),
        ("a [A:2 (wait)?]", ["sleep-with-lock"]),
        ("resource N protocol=no-preemption\na [N:2 wait:1]", ["sleep-with-lock"]),
        (PLAIN + "h [A:1]\nm wcet=1\nl [A:1]", ["no-inheritance"]),
        (PLAIN + "h [timed A:1]\nm [A:1]\nl [A:1]", ["no-inheritance"]),
        (PLAIN + "h [A:1]\nl [A:1]", ["shared-plain-lock"]),
        (PLAIN + "h [A:1]\nm wcet=1\nl cooperative=yes [A:1]", ["shared-plain-lock"]),
        (PLAIN + "h [G:2 [A:1]]\nm wcet=1\nl [G:2 [A:1]]", ["shared-plain-lock"]),
        (PLAIN + "h priority=? [A:1]\nl priority=1 [A:1]", ["shared-plain-lock"]),
        (PLAIN + "h priority=? [A:1]\nl priority=1 [try A:1]", ["shared-plain-lock"]),
        (PLAIN + "h [try A:1]\nm wcet=1\nl [A:1]", []),
        (PLAIN + "a priority=1 [A:1]\nb priority=1 [A:1]", []),
        (PLAIN + "a [A:1] [A:1]", []),
        ("resource A protocol=ceiling ceiling=1\nh priority=2 [A:1]\nl priority=1 [A:1]", ["ceiling-too-low"]),
        ("resource A protocol=ceiling ceiling=2\nh priority=2 [A:1]\nl priority=1 [A:1]", []),
        ("i kind=interrupt [try A:1]\nl [A:1]", ["mutex-in-interrupt"]),
        (PLAIN + "i kind=interrupt [A:1]", ["mutex-in-interrupt"]),
        (PLAIN + "i kind=interrupt [try A:1]\nl [A:1]", []),
        ("resource N protocol=no-interrupts\ni kind=interrupt [N:1]\nl [N:1]", []),
        ("a [bus:1]\nb [Bus:1]", ["similar-resources"]),
        ("a core=0 wcet=1\nb core=1 wcet=1", ["several-cores"]),
        ("a core=1 wcet=1\nb core=1 wcet=1\nc wcet=1", []),
    ],
)
def test_findings(text, expected):
    findings = found(text)
    assert [finding.code.name for finding in findings] == expected
    assert all(finding.span.line and finding.remedy for finding in findings)


def test_an_inversion_names_all_three_tasks_and_the_lock():
    (finding,) = found(PLAIN + "h [A:1]\nm wcet=1\nl [A:1]")
    assert finding.is_fault and finding.message.endswith("h can wait for l on it while m runs")
    assert sorted(label.span.line for label in finding.related) == [1, 2, 3, 4]


def test_a_sleep_in_shared_code_is_one_finding_with_its_call_path():
    call_path = (Label(Span("a.c", 9), "send"),)
    body = (Section("A", 1, (Wait(None, Span("a.c", 4), call_path),), span=Span("a.c", 3)),)
    model = system("a [A:1]\nb [A:1]")
    (finding,) = found(replace(model, tasks=tuple(replace(task, body=body) for task in model.tasks)))
    assert (finding.span.line, finding.call_path, finding.tasks) == (4, call_path, ("a", "b"))
    assert [label.span.line for label in finding.related] == [3]
