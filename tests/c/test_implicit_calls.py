"""Calls and jumps that no statement spells out."""

import pytest

from tests.support.c_programs import codes, one_task, shapes

GUARD = """
static void release(SemaphoreHandle_t *m) { give(*m); }
#define GUARD(m) take(m); __attribute__((unused, cleanup(release))) SemaphoreHandle_t guard_##m = m
"""
GUARDED = {
    "end of the block": ("{ GUARD(A); } use(B);", "[A] [B]"),
    "reverse order": ("GUARD(A); GUARD(B);", "[A [B]]"),
    "return": ("GUARD(A); if (f()) return; use(B);", "[A [B]?]"),
    "break": ("do { GUARD(A); if (f()) break; use(B); } while (0); use(C);", "[A [B]?] [C]"),
    "continue from a switch": ("while (f()) { GUARD(A); switch (f()) { case 1: continue; case 2: break; } }", "[A]*"),
    "inner loop": ("GUARD(A); while (f()) break; use(B);", "[A [B]]"),
    "goto out": ("{ GUARD(A); if (f()) goto out; use(B); } out: use(C);", "[A [B]?] [C]"),
    "goto within": ("GUARD(A); if (f()) goto on; use(B); on: use(C);", "[A [B]? [C]]"),
}


@pytest.mark.parametrize(("body", "expected"), GUARDED.values(), ids=GUARDED)
def test_a_cleanup_function_runs_at_each_way_out(body, expected):
    system = one_task(body, GUARD)
    assert (shapes(system), codes(system)) == ({"t": expected}, [])


def test_the_result_is_computed_before_the_cleanup_and_kept():
    helpers = GUARD + "int zero(void) { use(C); return 0; } int h(void) { GUARD(A); GUARD(B); return zero(); }"
    assert shapes(one_task("if (h()) { use(A); }", helpers)) == {"t": "[A [B [C]]]"}


def test_a_cleanup_that_cannot_be_placed_is_not_dropped():
    helpers = GUARD + "void h(void) { take(A); __attribute__((cleanup(release))) SemaphoreHandle_t x = A, y = B; }"
    assert one_task("h();", helpers).tasks[0].unmodelled


def test_the_size_of_an_array_is_evaluated():
    assert shapes(one_task("int v[2][h()]; f(v);", "static int h(void) { use(A); return 3; }")) == {"t": "[A]"}


def test_longjmp_skips_the_unlock():
    assert codes(one_task("if (setjmp(b)) return; take(A); if (f()) longjmp(b, 1); give(A);")) == ["lock-leak"]
