"""Every lock call in the text has a fate."""

import pytest

from tests.support.c_reading import fates, read


def test_each_fate(tmp_path):
    text = """#define LOCK() take(m)
#define NEVER() take(n)
#define ASSERT(x)
int take(int m);
void f(void) {
    LOCK();
    ASSERT(take(m));
#ifdef EXTRA
    LOCK();
    helper();
#endif
    ops.take(m);
}"""
    program = read(tmp_path, text)
    assert fates(program) == [(2, "unused-macro"), (6, "parsed"), (7, "discarded"), (9, "skipped")]
    assert [each.function for each in program.occurrences] == [None, "f", "f", "f"]
    (region,) = program.skipped
    assert (region.condition, region.span.line, region.span.end_line) == ("#ifdef EXTRA", 9, 10)
    assert {"take", "helper"} <= region.mentions


def test_lock_macro_that_is_configured_away(tmp_path):
    text = "#if THREADS\n#define LOCK() take(m)\n#else\n#define LOCK()\n#endif\nvoid f(void) { LOCK(); }"
    (occurrence,) = read(tmp_path, text).occurrences
    assert (occurrence.span.line, occurrence.fate, occurrence.cause.options) == (2, "skipped", ("-DTHREADS",))


@pytest.mark.parametrize(
    ("opening", "options"),
    [
        ("#ifdef A", ["-DA"]),
        ("#if defined(A) && B >= 3", ["-DA", "-DB=3"]),
        ("#if A > 4", ["-DA=5"]),
        ("#if A == TRUE", ["-DA"]),
        ("#if IS_ENABLED(CONFIG_A)", ["-DCONFIG_A"]),
        ("#define NRF 7\n#if BOARD == NRF", ["-DBOARD=7"]),
        ("#ifndef A\n#else", ["-DA"]),
        ("#if MODE == 0\n#elif MODE == 2", ["-DMODE=2"]),
        ("#ifdef A\n#if B == 2", ["-DA", "-DB=2"]),
        ("#ifndef A\n#define A 0\n#endif\n#if A", ["-DA"]),
        ("#define A 0\n#if A", []),
        ("#if 0\n#ifdef A", []),
    ],
)
def test_options_that_enable_a_lock(tmp_path, opening, options):
    closing = "#endif\n" * (opening.count("#if") - opening.count("#endif"))
    text = f"{opening}\nvoid f(void) {{ take(m); }}\n{closing}"
    (occurrence,) = read(tmp_path, text).occurrences
    assert (occurrence.fate, list(occurrence.cause.options)) == ("skipped", options)
    if options:
        (enabled,) = read(tmp_path, text, defines=[option[2:] for option in options]).occurrences
        assert enabled.fate == "parsed"


def test_a_guarded_header_included_twice_is_not_skipped(tmp_path):
    header = "#ifndef H\n#define H\nstatic void lock(void) { take(m); }\n#endif"
    program = read(tmp_path, '#include "h.h"\n#include "h.h"', {"h.h": header})
    assert (fates(program), program.skipped) == ([(3, "parsed")], ())
