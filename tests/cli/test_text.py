import pytest

from analyzer.model.diagnostics import Code, Diagnostic, Label, Severity, Source, Span
from pipdsl.reports.text.diagnostics import diagnostic_lines
from pipdsl.reports.text.lines import PAGE_WIDTH, render
from pipdsl.reports.text.table import table
from tests.support.cli import pipc
from tests.support.samples import DEADLOCK, INVERSION_ON_FREERTOS, LATE, PLAIN, TIMED

LEAK = Code("leak", Severity.ERROR, "A lock is kept.")


def shown(text, *diagnostics):
    return render(diagnostic_lines(diagnostics, [Source("a.c", "", text)]), colour=False)


def rows(text):
    return [line.split() for line in text.splitlines()]


def test_a_diagnostic_shows_every_place_and_note():
    diagnostic = Diagnostic(
        LEAK,
        "bus is kept",
        Span("a.c", 1, 2, 1, 6),
        "unlock it",
        related=(Label(Span("a.c", 2), "leaves here"), Label(Span("b.c", 7), "created here")),
        call_path=(Label(Span("a.c", 9), "task"), Label(Span("a.c", 1), "send")),
        silenced="shutdown path",
    )
    assert shown("\ttake(bus);\n  return;\n", diagnostic).splitlines() == [
        "silenced[leak]: bus is kept",
        " --> a.c:1:2",
        "1 |     take(bus);",
        "  |     ^^^^",
        "2 |   return;",
        "  |   ------- leaves here",
        " ::: b.c:7: created here",
        "  = call path: task (a.c:9) -> send (a.c:1)",
        "  = help: unlock it",
        "  = reason: shutdown path",
    ]


@pytest.mark.parametrize(("before", "columns"), [("总线 ", 5), ("\x1b ", 9), ("x" * 500, 45)])
def test_the_caret_stays_under_its_word(before, columns):
    start = len(before) + 1
    text = shown(f"{before}bus{' y' * 200}\n", Diagnostic(LEAK, "kept", Span("a.c", 1, start)))
    *_, source_line, caret_line = text.splitlines()
    assert caret_line == "  | " + " " * columns + "^^^"
    assert "bus" in source_line
    assert len(source_line) <= PAGE_WIDTH


def test_many_findings_of_a_kind_get_briefer_but_none_is_dropped():
    text = shown("take();\n" * 30, *(Diagnostic(LEAK, f"kept {n}.", Span("a.c", n)) for n in range(1, 31)))
    assert text.count("take();") == 10
    assert all(f"kept {n}." in text for n in range(1, 31))


def test_control_characters_do_not_reach_the_terminal():
    name = "a\x1b[2J\r\n\u202eb"
    span = Span(name, 1)
    diagnostic = Diagnostic(LEAK, name, Span("a.c", 1), name, (Label(span, name),), (Label(span, name),), silenced=name)
    text = shown(name, diagnostic) + render(table(("x", "y"), [(name, name)]), colour=False)
    assert text.replace("\n", "").isprintable()


def test_check_lists_tasks_mutexes_and_lock_order(write):
    lines = rows(pipc("check", write("a.pip", PLAIN)).out)
    assert ["J1", "3", "A,", "B"] in lines
    assert ["A", "inherit", "J1", "and", "J2"] in lines
    assert ["B", "->", "C", "J3", "(a.pip:3)"] in lines
    assert lines[-1] == ["OK:", "no", "deadlock"]


def test_analyze_shows_blocking_and_response_times(write):
    out = pipc("analyze", write("a.pip", TIMED)).out
    assert ["control", "2", "1.5ms", "exact", "1.5ms", "1.5ms", "1.5ms", "logger[bus:1.5ms]"] in rows(out)
    assert ["control", "10ms", "2ms", "1.5ms", "3.5ms", "10ms", "6.5ms", "schedulable"] in rows(out)
    assert "may grow by a factor of" in out
    assert out.endswith("every deadline holds\n")


def test_a_missed_deadline_comes_with_advice(write):
    out = pipc("analyze", write("a.pip", LATE)).out
    assert ["control", "10", "4", "8", "12", "10", "-2", "not", "schedulable"] in rows(out)
    assert "horten" in out
    assert "FAILED: not schedulable (control)" in out


def test_a_deadlock_shows_its_acquisitions_and_the_schedule(write):
    out = pipc("check", write("a.pip", DEADLOCK)).out
    assert "J1 holds A (a.pip:1) and asks for B (a.pip:1)" in out
    assert "J2 holds B (a.pip:2) and asks for A (a.pip:2)" in out
    assert "A schedule that hangs:\n  1. " in out


def test_an_unbounded_inversion_shows_its_schedule(write):
    out = pipc("analyze", write("a.pip", INVERSION_ON_FREERTOS), "--kernel", "freertos").out
    assert "A schedule that blocks J1 without bound:\n  1. " in out
    assert "FAILED: unbounded blocking (J1" in out


@pytest.mark.parametrize(
    ("command", "text", "verdict"),
    [
        ("check", 'J1 [A:1] unmodelled:"a pointer"', "OK: no deadlock in the code that could be followed"),
        ("check", DEADLOCK.replace("\n", ' silence deadlock "never both"\n', 1), "OK: no fault but the silenced ones"),
        ("analyze", "J1 period=5 [A:1]", "OK: no deadlock, blocking is bounded, no deadline checked"),
    ],
)
def test_the_verdict_claims_only_what_was_shown(write, command, text, verdict):
    assert pipc(command, write("a.pip", text)).out.splitlines()[-1].partition(";")[0] == verdict


def test_a_hundred_tasks_fit_the_page(write):
    text = "".join(f"sensor_{n} period={n + 1}s wcet=2ms [bus_{n % 9}:{n + 1}us]\n" for n in range(100))
    for command in ("check", "analyze"):
        lines = pipc(command, write("a.pip", text)).out.splitlines()
        assert max(map(len, lines)) <= PAGE_WIDTH
        assert len(lines) < 250
