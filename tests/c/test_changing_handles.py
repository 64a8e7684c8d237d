"""A handle is first B, and some write makes it A. The reader must be seen to take A, whichever way the write goes."""

import pytest

from tests.support.c_programs import one_task

DECLARED = """struct box { int n; SemaphoreHandle_t m; } a, b, boxes[4], *box;
SemaphoreHandle_t h, hs[2], others[2], *slot; QueueHandle_t queue;"""
NEVER_LOCKS = "\n/* @pip calls=none */ "

# What start-up code does, what the writer does, and what the reader does.
CASES = {
    "after its own write": ("", "h = A;", "h = B; f(); use(h);"),
    "after its own null": ("", "h = A;", "h = 0; f(); use(h);"),
    "pointer to a struct": ("a.m = A; b.m = B;", "box = &a;", "box = &b; f(); use(box->m);"),
    "struct copy": ("a.m = A; b.m = B;", "b = a;", "use(b.m);"),
    "struct copy after its own write": ("a.m = A;", "b = a;", "b.m = B; f(); use(b.m);"),
    "copy to an unknown index": ("a.m = A; boxes[0].m = B;", "boxes[f()] = a;", "use(boxes[0].m);"),
    "copy read at an unknown index": ("a.m = A; boxes[0].m = B;", "boxes[1] = a;", "use(boxes[f()].m);"),
    "struct from a queue": ("a.m = A; b.m = B; xQueueSend(queue, &a, 0);", "xQueueReceive(queue, &b, 0);", "use(b.m);"),
    "memcpy of a struct": ("a.m = A; b.m = B;", NEVER_LOCKS + "memcpy(&b, &a, sizeof a);", "use(b.m);"),
    "memcpy of an array": ("others[1] = A; hs[1] = B;", NEVER_LOCKS + "memcpy(hs, others, 8);", "use(hs[1]);"),
    "pointer to the handle": ("h = B; slot = &h;", "*slot = A;", "use(h);"),
    "pointer with an offset": ("hs[1] = B; slot = hs;", "*(slot + 1) = A;", "use(hs[1]);"),
    "pointer to a local": ("", "*slot = A;", "SemaphoreHandle_t mine = B; slot = &mine; f(); use(mine);"),
    "other name for a struct": ("b.m = B; box = &b;", "box->m = A;", "use(b.m);"),
    "other name for a block": ("", "box->m = A;", "struct box *p = malloc(8); p->m = B; box = p; f(); use(p->m);"),
}


@pytest.mark.parametrize("other_first", [True, False], ids=["writer first", "reader first"])
@pytest.mark.parametrize(("start_up", "other", "body"), CASES.values(), ids=CASES)
def test_the_new_handle_is_taken(start_up, other, body, other_first):
    writer = f"\n/* @pip task priority=0 */ void writer(void *p) {{ {other}\n}}"
    reader = f"\n/* @pip task priority=2 */ void reader(void *unused) {{ {body} }}"
    system = one_task(
        "", f"{DECLARED} void init(void) {{ {start_up} }}{writer + reader if other_first else reader + writer}"
    )
    assert "A" in next(task for task in system.tasks if task.name == "reader").resources
