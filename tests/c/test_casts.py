"""One mutex under two spellings must stay one, or its users would not block each other."""

import pytest

from tests.support.c_programs import codes, one_task, shapes

BASE = "struct base { int k; SemaphoreHandle_t lock; };"
INNER = BASE + "struct dev { struct base b; int n; } d; void init(void) { d.b.lock = xSemaphoreCreateMutex(); }"
OUTER = (
    BASE + "struct dev { struct base b; SemaphoreHandle_t m; } d; void init(void) { d.m = xSemaphoreCreateMutex(); }"
)
HEAP = (
    BASE + "struct dev { struct base b; } *p; void init(void) { p = malloc(8); p->b.lock = xSemaphoreCreateMutex(); }"
)
FIRST = "struct { SemaphoreHandle_t lock; int n; } d; void init(void) { d.lock = xSemaphoreCreateMutex(); }"
UNION = "union { SemaphoreHandle_t a; void *b; } u; void init(void) { u.a = A; }"
UNNAMED = "struct { int k; union { SemaphoreHandle_t a; void *b; }; } u; void init(void) { u.a = A; }"

SAME = {
    "first member": ("use(*(SemaphoreHandle_t *)&d);", FIRST, "d.lock"),
    "cast to the base": ("use(((struct base *)&d)->lock);", INNER, "d.b.lock"),
    "cast to the base, on the heap": ("use(((struct base *)p)->lock);", HEAP, "p->b.lock"),
    "cast from the base": ("struct base *b = &d.b; use(((struct dev *)b)->m);", OUTER, "d.m"),
    "offsetof": ("use(((struct dev *)((char *)&d.b - offsetof(struct dev, b)))->m);", OUTER, "d.m"),
    "union": ("use(u.b);", UNION, "A"),
    "unnamed union": ("use(u.b);", UNNAMED, "A"),
}


@pytest.mark.parametrize(("body", "helpers", "mutex"), SAME.values(), ids=SAME)
def test_a_cast_leads_to_the_created_mutex(body, helpers, mutex):
    system = one_task(body, helpers)
    assert (shapes(system), codes(system)) == ({"t": f"[{mutex}]"}, [])


@pytest.mark.parametrize(
    ("declaration", "created", "other"),
    [("struct { SemaphoreHandle_t a, b; } d;", "d.a", "d.b"), ("SemaphoreHandle_t m[2];", "m[0]", "m[1]")],
)
def test_a_neighbour_is_another_mutex(declaration, created, other):
    system = one_task(f"use({other});", f"{declaration} void init(void) {{ {created} = xSemaphoreCreateMutex(); }}")
    assert (shapes(system), codes(system)) == ({"t": f"[{other}]"}, ["assumed-mutex"])
