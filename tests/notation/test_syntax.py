from fractions import Fraction

import pytest

from analyzer.model.diagnostics import Span
from analyzer.model.ir import Acquire, Choice, Protocol, Repeat, Section, Wait
from pipdsl.frontends.notation import parse
from pipdsl.frontends.source import source_from_text
from tests.support.notation_cases import without_places
from tests.support.systems import system


def body(text):
    return without_places(system(f"J1 {text}")).tasks[0].body


def test_order_gives_the_priorities():
    assert [(task.name, task.priority) for task in system("b [A:1]\na\nc [A:2]").tasks] == [
        ("b", 3),
        ("a", 2),
        ("c", 1),
    ]


def test_given_priorities_may_be_equal_negative_or_unknown():
    tasks = system("a priority=?\nb priority=-1\nc priority=4\nd priority=4").tasks
    assert [(task.name, task.priority) for task in tasks] == [("c", 4), ("d", 4), ("b", -1), ("a", None)]


def test_steps():
    a, b = Section("A", 1, number=1), Section("B", 2, number=2)
    assert body("[A:3 [B:2]]") == (Section("A", 3, (b,), number=1),)
    assert body("([A:1] | [B:2] | )") == body("([A:1] | [B:2])?") == (Choice(((a,), (b,), ())),)
    assert body("([A:1] [B:2])") == (a, b)
    assert body("[A:1]* [B:2]+") == (Repeat((a,)), Repeat((b,), at_least_once=True))
    assert body("([A:1] | [B:2])*") == (Repeat((Choice(((a,), (b,))),)),)
    assert body("wait wait:2 wait?") == (Wait(), Wait(2), Choice(((Wait(),), ())))
    assert body("[leaked try A:?]") == (Section("A", None, acquire=Acquire.TRY, leaks=True, number=1),)


def test_times_come_out_in_one_unit():
    parsed = system("control period=10ms wcet=2ms jitter=0 [bus:200us]\nlogger period=1s [bus:1/4ms]")
    control, logger = parsed.tasks
    assert (parsed.unit, control.period, logger.period, logger.sections[0].duration) == ("us", 10_000, 10**6, 250)
    assert body("[A:0.1]")[0].duration == Fraction(1, 10)


def test_keywords_are_names_where_no_keyword_fits():
    parsed = system("wait [try wait:1] wait [try:2]\nkernel [resource:1]\nresource period=3\nsilence [silence:1]")
    assert [(task.name, task.resources) for task in parsed.tasks] == [
        ("wait", ("wait", "try")),
        ("kernel", ("resource",)),
        ("resource", ()),
        ("silence", ("silence",)),
    ]


def test_a_task_continues_over_lines():
    spread = "  J1\n period=9 # why\n\n[A:3\nwait\n]\n    wait:1\n  (\n[B:1]\n| [C:1])\n  J2 [A:1]"
    assert without_places(system(spread)) == without_places(
        system("J1 period=9 [A:3 wait] wait:1 ([B:1] | [C:1])\nJ2 [A:1]")
    )


def test_declarations_and_settings_may_follow_their_use():
    parsed = system("J1 [A:1] [B:1]\nkernel=FreeRTOS context-switch=2\nresource A ceiling=5")
    assert (parsed.kernel, parsed.context_switch) == ("freertos", 2)
    assert [(r.protocol, r.ceiling) for r in parsed.resources.values()] == [
        (Protocol.CEILING, 5),
        (Protocol.INHERIT, None),
    ]


def test_spans():
    task = system("# note\nJ1 [A:3\n  [B:1]]").tasks[0]
    assert task.span == Span("test.pip", 2, 1, 2, 3)
    assert [section.span[1:] for section in task.sections] == [(2, 4, 2, 8), (3, 3, 3, 8)]


@pytest.mark.parametrize(
    ("text", "lines"),
    [('J1 [A:1]\n [B:1] silence x "r"\n [C:1]', (2, 2)), ('J1 [A:1]\n [B:1]\n silence x "r"\nJ2', (1, 3))],
)
def test_a_silence_covers_its_line_or_its_task(text, lines):
    (waiver,) = system(text).waivers
    assert (waiver.code, waiver.reason, waiver.span.line, waiver.span.end_line) == ("x", "r", *lines)


def test_several_files_make_one_system():
    parsed = parse([source_from_text("J1 [A:1]", "a.pip"), source_from_text("J2 [A:2]", "b.pip")])
    assert [(task.priority, task.span.file) for task in parsed.tasks] == [(2, "a.pip"), (1, "b.pip")]
