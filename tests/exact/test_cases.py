"""Known answers, and the shapes of late entry."""

from fractions import Fraction

import pytest

from analyzer.exact.textbook import exact_blocking
from analyzer.model.budget import Budget
from analyzer.results.blocking import Cause, Status
from tests.support.arbiter import checked_blocking, needs_pusher, replayed
from tests.support.cases import CASES
from tests.support.systems import system


def solved(text):
    model = system(text)
    results = exact_blocking(model, Budget())
    assert all(result.status is Status.EXACT for result in results), text
    return model, results


@pytest.mark.parametrize("group", ["named", "small", "branching"])
def test_recorded_cases_are_exact_and_replay(group):
    for case in CASES[group]:
        model, results = solved(case["pip"])
        expected = case.get("blocking") or [case["blocking_of_first"]]
        assert [result.value for result in results][: len(expected)] == expected, case["pip"]
        for task, result in zip(model.tasks, results, strict=True):
            assert replayed(model, task, result) == sum(link.duration for link in result.chain) == result.value


@pytest.mark.parametrize("case", CASES["large"], ids=lambda case: case["id"])
def test_large_cases_are_exact_within_the_recorded_bounds(case):
    model, results = solved(case["pip"])
    for task, result, least, most in zip(model.tasks, results, case["at_least"], case["at_most"], strict=True):
        assert least <= result.value <= most
        if least < most:
            assert replayed(model, task, result) == result.value


LATE_ENTRIES = {
    "direct push": ("J2 [Q:1]\nJ3 [A:1] [B:10]\nJ4 [Q:11 [A:10]]", 20),
    "the pusher is too slow": ("J2 [A:1] [B:10]\nJ3 [Q:1]\nJ4 [Q:11 [A:10]]", 10),
    "the pusher is obstructed": ("J2 [B:1] [Q:1]\nJ3 [A:1] [B:10]\nJ4 [Q:11 [A:10]]", 11),
    "the pusher only tries": ("J2 [try Q:1]\nJ3 [A:1] [B:10]\nJ4 [Q:11 [A:10]]", 10),
    "through a waiting job": ("J2 [P:1]\nJ3 [A:1] [B:10]\nJ4 [P:2 [Q:1]]\nJ5 [Q:11 [A:10]]", 20),
    "pushed twice": ("J2 [P:1]\nJ3 [A:1] [B:10]\nJ4 [Q:1]\nJ5 [P:1] [C:10]\nJ6 [Q:12 [P:11 [A:10]]]", 30),
    "by an equal": ("J2 priority=5 [Q:1]\nJ3 priority=5 [A:1] [B:10]\nJ4 priority=1 [Q:11 [A:10]]", 20),
}


@pytest.mark.parametrize("name", LATE_ENTRIES)
def test_late_entries(name):
    lower, expected = LATE_ENTRIES[name]
    model = system(f"J1 {'priority=9' * ('priority' in lower)} [A:1] [B:1] [C:1]\n{lower}")
    first = checked_blocking(model)[0]
    assert (first.value, first.status) == (expected, Status.EXACT)
    assert needs_pusher(model, model.tasks[0], first) == (expected >= 20)


def test_each_link_says_why_it_blocks():
    _, results = solved("J1 [A:1]\nJ2 [B:1]\nJ3 [A:5 [C:1]]\nJ4 [B:7]\nJ5 [C:3]")
    assert [(link.task, link.cause, link.asked_by) for link in results[1].chain] == [
        ("J3", Cause.PUSH_THROUGH, "J1"),
        ("J4", Cause.DIRECT, "J2"),
        ("J5", Cause.TRANSITIVE, "J3"),
    ]


@pytest.mark.parametrize(
    ("lower", "expected"),
    [
        ("J2 ([A:1] | [B:10])", 20),
        ("J2 [A:1] [B:10]", 10),
        ("J2 [A:1]* [B:10]", 20),
        ("J2 [A:1]+ [B:10]", 10),
        ("J2 [A:1] wait [B:10]", 20),
        ("J2 [A:1] ([B:10] wait)*", 20),
        ("J2 [try A:1] [B:10]", 20),
        ("J2 [timed A:1] [B:10]", 20),
    ],
)
def test_only_what_must_be_passed_obstructs(lower, expected):
    first = checked_blocking(system(f"J1 [A:1] [B:1]\n{lower}\nJ3 [A:10]"))[0]
    assert (first.value, first.status) == (expected, Status.EXACT)


def test_sections_that_only_ask_for_each_other_do_not_block():
    first = exact_blocking(system("J1 [A:1]\nJ2 [A:2]\nJ3 [B:9 [timed C:1]]\nJ4 [C:9 [timed B:1]]"), Budget())[0]
    assert (first.value, first.status) == (2, Status.EXACT)


def test_too_many_ways_give_a_safe_result():
    pairs = range(12)
    model = system(
        f"J1 [Z:1] {' '.join(f'[A{k}:1] [B{k}:1]' for k in pairs)}\n"
        f"J2 {' '.join(f'([A{k}:1] | [B{k}:1])' for k in pairs)} [Z:100]\n"
        + "".join(f"LA{k} [A{k}:{10 + k % 2}]\nLB{k} [B{k}:{11 - k % 2}]\n" for k in pairs)
    )
    first = exact_blocking(model, Budget())[0]
    assert replayed(model, model.tasks[0], first) == first.at_least <= 12 * 21 <= first.value


def test_fractions_stay_exact():
    _, results = solved("J1 [A:1] [B:1]\nJ2 [A:1/3]\nJ3 [B:0.1]")
    assert results[0].value == Fraction(13, 30)
