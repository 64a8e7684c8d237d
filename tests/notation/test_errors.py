import pytest

from analyzer.model.diagnostics import InputError
from analyzer.model.ir import MAX_DEPTH
from pipdsl.frontends.notation import builder
from tests.support.systems import system


def errors(text):
    with pytest.raises(InputError) as caught:
        system(text)
    return caught.value.diagnostics


@pytest.mark.parametrize(
    ("text", "code", "place", "words"),
    [
        ("J1 [A:1", "syntax", (1, 8), "or ']', but the line ends"),
        ("J1 [A:1]]", "syntax", (1, 9), "the end of the line, but found ']'"),
        ("J1 [A]", "syntax", (1, 6), "give the section a duration"),
        ("J1 [A:x]", "syntax", (1, 7), "expected a number"),
        ("J1 A:3", "syntax", (1, 4), "stands in brackets"),
        ("J1 [A:1]\n\n  [B:1 @]", "syntax", (3, 8), "found '@'"),
        ("J1 [A:1] wiat", "syntax", (1, 10), "did you mean 'wait'"),
        ("J1 [A:1 min]", "syntax", (1, 9), "the units are"),
        ("J1 [A:1] J2 [A:2]", "syntax", (1, 10), "each task on a new line"),
        ("J1 [A:1]; J2 [A:2]", "syntax", (1, 9), "each task on a new line"),
        ("J1 [A:1] wiat [A:2]", "syntax", (1, 10), "did you mean 'wait'"),
        ("$[R_2: 3 ~[ R_1: 1]]$", "syntax", (1, 2), "the task's name first"),
        ("control period 10", "syntax", (1, 9), "write period=VALUE"),
        ("J1 [A:1] // why", "syntax", (1, 10), "a comment starts with '#'"),
        ("J1 [A:1]\n; J2 [A:1]", "syntax", (2, 1), "a comment starts with '#'"),
        ('J1 ["A:1]', "syntax", (1, 5), "close the quotation"),
        ("J1 [A:1] silence x because", "syntax", (1, 20), "in quotes"),
        ("J1 perod=3", "unknown-key", (1, 4), "did you mean 'period'"),
        ("J1 prio=3", "unknown-key", (1, 4), "did you mean 'priority'"),
        ("J1 [A:1]\nkernal=freertos", "unknown-key", (2, 1), "did you mean 'kernel'"),
        ("J1 [tyr A:1]", "unknown-key", (1, 5), "'try'"),
        ("kernel=freetros\nJ1 [A:1]", "bad-value", (1, 8), "did you mean 'freertos'"),
        ("J1 period=0", "bad-value", (1, 11), "longer than zero"),
        ("J1 period=?", "bad-value", (1, 11), "not a time"),
        ("J1 [A:-1]", "bad-value", (1, 7), "negative"),
        ("J1 [A:1,500]", "bad-value", (1, 7), "write 1500 or 1.500"),
        ("J1 [A:1e999999999]", "bad-value", (1, 7), "limit"),
        ("J1 priority=1.5", "bad-value", (1, 13), "whole number"),
        ('J1 ["\\q":1]', "bad-value", (1, 5), "bad escape"),
        ('J1 ["\\ud800":1]', "bad-value", (1, 5), "bad escape"),
        ('J1 ["":1]', "bad-value", (1, 5), "nothing between the quotes"),
        ("J1 [A:1]\nJ2 kind=interrupt", "bad-value", (2, 1), "not more urgent than the thread J1"),
        ("resource A protocol=none ceiling=1\nJ1 [A:1]", "bad-value", (1, 10), "only protocol=ceiling"),
        ("J1 [A:1]\nJ1 [A:2]", "duplicate", (2, 1), "J1 is defined twice"),
        ("J1 period=1 PERIOD=2", "duplicate", (1, 13), "given twice"),
        ("J1 [try timed A:1]", "duplicate", (1, 9), "either"),
        ("kernel=linux\nkernel=rtems\nJ1 [A:1]", "duplicate", (2, 1), "another value"),
        ("J1 [A:1ms]\nJ2 [A:2]", "mixed-units", (2, 7), "all times or on none"),
        ("J1 priority=1\nJ2 [A:1]", "missing-priority", (2, 1), "J2 has no priority"),
        ("J1 [A:3 [B:2] [C:2]]", "section-too-long", (1, 4), "take longer: 4"),
        ("J1 [A:3 ([B:1] | [C:? [D:4]]*)]", "section-too-long", (1, 4), "take longer: 4"),
        ("J1 wcet=1ms [A:600us] [B:600us]?", "section-too-long", (1, 1), "1.2ms, longer than its wcet of 1ms"),
        ("J1 [A:3 [B:2 [A:1]]]", "self-nesting", (1, 14), "A is locked inside itself"),
        ("resource Bus protocol=none\nJ1 [bus:1]", "unused-resource", (1, 10), "did you mean 'bus'"),
        ("", "empty-file", (0, 0), "no tasks"),
        ("# only a comment\n", "empty-file", (0, 0), "no tasks"),
        ("kernel=linux", "empty-file", (0, 0), "no tasks"),
    ],
)
def test_an_error_names_its_place_and_cause(text, code, place, words):
    (error,) = errors(text)
    assert (error.code.name, (error.span.line, error.span.column)) == (code, place)
    assert words in f"{error.message} {error.remedy}"


def test_only_the_longest_path_must_fit_and_waits_take_no_processor_time():
    assert system("J1 wcet=3 [A:3 ([B:3] | [C:3]) wait:9]").tasks[0].wcet == 3


def test_all_errors_are_reported_in_source_order():
    found = errors("J1 [A:1 [A:1]]\nJ2 [A:1\nJ3 perod=1 [B:-1]")
    assert [(error.span.line, error.code.name) for error in found] == [
        (1, "self-nesting"),
        (2, "syntax"),
        (3, "unknown-key"),
        (3, "bad-value"),
    ]
    assert found[1].related[0].span.column == 4


@pytest.mark.parametrize(("opening", "closing"), [("(", ")"), ("(", "|)*"), ("[A:1", "]?")])
@pytest.mark.parametrize("depth", [MAX_DEPTH + 1, 3000])
def test_deep_nesting_is_refused(opening, closing, depth):
    assert [error.code.name for error in errors(f"J1 {opening * depth}{closing * depth}")] == ["limit-exceeded"]


def test_too_many_tasks_are_refused(monkeypatch):
    monkeypatch.setattr(builder, "MAX_STATEMENTS", 2)
    assert len(system("J1\nJ2").tasks) == 2
    assert [error.code.name for error in errors("J1\nJ2\nJ3")] == ["limit-exceeded"]


def test_a_flood_of_errors_is_cut_short():
    found = errors("J1 [\n" * 1000)
    assert (len(found), found[-1].code.name) == (builder.MAX_ERRORS + 1, "limit-exceeded")


def test_the_exception_states_the_errors_before_the_notes():
    with pytest.raises(InputError, match=r"\Atest.pip:2: expected"):
        system("My task set, second draft\nJ1 [A:1")
