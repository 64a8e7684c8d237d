"""What happens out of sight must not hide a section or a fault, nor invent one."""

import pytest

from analyzer.model.ir import Protocol
from tests.support.c_programs import FREERTOS, blocking, codes, load, one_task, shapes

DEVICE = "struct dev { SemaphoreHandle_t lock; int n; } d; void init(void) { d.lock = xSemaphoreCreateMutex(); }"
RECURSIVE = "SemaphoreHandle_t R; void init(void) { R = xSemaphoreCreateRecursiveMutex(); }"
WORKER = "void w(void *arg) { for (;;) { use(A); vTaskDelay(1); } }\n"

MAY_RUN = {
    "unsigned underflow": ("unsigned x = 0; if (x - 1 > 5)", ""),
    "overflow of either number": ("uint8_t x = f() ? 255 : 254; x += 2; if (x < 2)", ""),
    "narrow parameter": ("if (is_zero(256))", "int is_zero(uint8_t x) { return !x; }"),
    "narrow result": ("if (!low(256))", "uint8_t low(int x) { return x; }"),
    "write through either pointer": ("int x = 0, y = 0, *p = &x, *q = &y; *(f() ? p : q) = 1; if (x)", ""),
    "signed against unsigned": ("int x = -1; unsigned y = 1; if (x > y)", ""),
    "no ticks": ("if (pdMS_TO_TICKS(f()) == 0)", ""),
    "variable arguments": ("int x = 0; h(1, &x); if (x)", "void h(int n, ...) { use(B); *va_arg(l, int *) = 1; }"),
    "output of a recursion": (
        "int x = 0; r(3, &x); if (x)",
        "void r(int n, int *out) { int k = 0; use(B); if (n) { r(n - 1, &k); *out = k; } else *out = 1; }",
    ),
}


@pytest.mark.parametrize(("test", "helpers"), MAY_RUN.values(), ids=MAY_RUN)
def test_a_branch_that_can_run_is_kept(test, helpers):
    assert "A" in one_task(f"{test} {{ use(A); }}", helpers).tasks[0].resources


FAULTS = {
    "continue in a switch": ("while (f()) { take(A); switch (g()) { case 1: continue; } give(A); }", "", "lock-leak"),
    "no memory": ("take(A); char *p = malloc(4); if (!p) return; give(A);", "", "lock-leak"),
    "a callee clears the flag": ("if (on) take(A); h(); if (on) give(A);", "int on; void h() { on = 0; }", "lock-leak"),
    "plain take of a recursive mutex": ("take(R); take(R); give(R); give(R);", RECURSIVE, "double-lock"),
    "scheduler locked for good": ("vTaskSuspendAll(); for (;;) { f(); }", "", "lock-leak"),
    "received handle": ("d.lock = A; xQueueReceive(q, &d, 5); use(d.lock);", DEVICE, "unresolved-mutex"),
}


@pytest.mark.parametrize(("body", "helpers", "code"), FAULTS.values(), ids=FAULTS)
def test_a_hidden_fault_is_found(body, helpers, code):
    assert code in codes(one_task(body, helpers))


SOUND = {
    "status in a struct": ("struct dev s; s.n = xSemaphoreTake(A, 5); f(); if (s.n) give(A);", DEVICE),
    "status in a global": ("rc = xSemaphoreTake(A, 5); if (rc == pdTRUE) give(A);", "int rc;"),
    "flag between wrappers": (
        "get(); put();",
        "int own; void get() { if (xSemaphoreTake(A, 5)) own = 1; else own = 0; } void put() { if (own) give(A); }",
    ),
    "a state that a handler changes": (
        "if (get()) return; while (state == 2) vTaskDelay(1); give(A);",
        "int state; int get() { int ok = xSemaphoreTake(A, 5); state = 1 + ok; if (state) f(); return !ok; }",
    ),
    "a held handle is not null": ("if (A == NULL) return; take(A); if (A) give(A);", ""),
    "an allocation that was tested": ("char *p = malloc(4); if (!p) return; take(A); if (p) give(A);", ""),
    "no return": ("take(A); if (f()) { give(A); Error_Handler(); } give(A);", ""),
    "fatal error": ("if (f()) { taskDISABLE_INTERRUPTS(); for (;;) blink(); } use(A);", ""),
    "harmless calls": ('use(d.lock); lib(d.n, &d.n); printf("%p", A); vSemaphoreDelete(A); free(&d);', DEVICE),
    "context of a callback": ("use(d.lock); on_data(h, &d);", DEVICE + "void h(void *context) {}"),
    "annotated": ("lib(A); // @pip calls=none\nuse(A);", ""),
    "annotated callback": ("poll_all(); // @pip calls=h", "void h(void) { use(A); }"),
    "a semaphore that signals": ("lib(S); take(S);", "SemaphoreHandle_t S; void i() { S = xSemaphoreCreateBinary(); }"),
}


@pytest.mark.parametrize(("body", "helpers"), SOUND.values(), ids=SOUND)
def test_correct_code_gets_no_finding(body, helpers):
    assert codes(one_task(body, helpers)) == []


LENT = {
    "handle": ("LOCK(A);", "", "A"),
    "struct": ("h(&d);", DEVICE + "void h(struct dev *p) { lib(p); }", "d.lock"),
    "local struct": ("struct dev s = {.lock = A}; lib(&s);", DEVICE, "A"),
    "through a pointer": ("ops->lock(A);", "", "A"),
    "created elsewhere": ("lib(E); use(E);", "extern SemaphoreHandle_t E;", "E"),
}


@pytest.mark.parametrize(("body", "helpers", "mutex"), LENT.values(), ids=LENT)
def test_unseen_code_may_lock_the_mutex_that_it_is_given(body, helpers, mutex):
    system = one_task(body, helpers)
    assert [step.resources for step in system.tasks[0].unmodelled] == [{mutex}]
    assert "unfollowed-code" in codes(system)


def test_a_mutex_that_is_lent_at_start_up_leaves_its_users_without_a_number():
    program = f"""{FREERTOS}/* @pip task priority=1 */ void t(void *arg) {{ take(A); /* @pip wcet=1 */ give(A); }}
        int main(void) {{ make(); lib_init(A); vTaskStartScheduler(); }}"""
    assert blocking(load(program))["t"] == (None, "unknown")


def posix_task(body, helpers=""):
    return load(f"{helpers}\n/* @pip task priority=1 wcet=1ms */\nvoid *t(void *arg) {{ {body} }}")


@pytest.mark.parametrize(("storage", "protocol"), [("static", Protocol.NONE), ("extern", Protocol.INHERIT)])
def test_a_static_posix_mutex_that_nothing_initializes_does_not_inherit(storage, protocol):
    system = posix_task("pthread_mutex_lock(&m); pthread_mutex_unlock(&m);", f"{storage} pthread_mutex_t m;")
    assert system.resources["m"].protocol is protocol


def test_cleanup_handlers_release_and_a_plain_condition_wait_succeeds():
    system = posix_task(
        "pthread_mutex_lock(&m); pthread_cleanup_push(h, &m); if (pthread_cond_wait(&c, &m)) return 0;"
        "struct timespec pause = {0, 1000}; nanosleep(&pause, 0); pthread_cleanup_pop(1);",
        "pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER; void h(void *p) { pthread_mutex_unlock(p); }",
    )
    assert (shapes(system), codes(system)) == ({"t": "[m] wait [m wait:1]"}, [])


SLEEP = "clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &n, 0);"
CARRY = "while (n.tv_nsec >= 1000000000) { n.tv_sec++; n.tv_nsec -= 1000000000; }"
PERIODS = {  # in microseconds
    "late start": (f"n.tv_sec += 1; for (;;) {{ n.tv_nsec += 2000; {CARRY} {SLEEP} }}", 2),
    "wait first": (f"n.tv_sec += 1; for (;;) {{ {SLEEP} n.tv_nsec += 2000; {CARRY} }}", 2),
    "two steps": (f"for (;;) {{ n.tv_nsec += 5000; n.tv_nsec += 2000; n.tv_sec += 1; {CARRY} {SLEEP} }}", 10**6 + 7),
    "division": (f"for (;;) {{ n.tv_nsec += 7000; n.tv_sec += n.tv_nsec / 1000000000; {SLEEP} }}", 7),
    "unknown seconds": (f"for (;;) {{ n.tv_sec += f(); n.tv_nsec += 7; {SLEEP} }}", None),
    "shrinking": (f"for (int p = 64;; p /= 2) {{ n.tv_nsec += p; {SLEEP} }}", None),
}


@pytest.mark.parametrize(("body", "period"), PERIODS.values(), ids=PERIODS)
def test_the_period_is_what_is_added_between_two_waits(body, period):
    system = posix_task(f"struct timespec n; clock_gettime(CLOCK_MONOTONIC, &n); {body}")
    assert system.tasks[0].period == period


def test_a_priority_that_is_received_is_not_known():
    main = 'int p = 3; int main() { xQueueReceive(q, &p, 1); xTaskCreate(w, "w", 1, 0, p, 0); }'
    assert load(FREERTOS + WORKER + main).tasks[0].priority is None


def test_a_global_is_zero_until_the_thread_that_reads_it_sets_it():
    main = 'int p; int main() { xTaskCreate(w, "a", 1, 0, p, 0); p = 4; xTaskCreate(w, "b", 1, 0, p, 0); }'
    assert {task.name: task.priority for task in load(FREERTOS + WORKER + main).tasks} == {"a": None, "b": 4}


def test_a_field_behind_a_pointer_that_is_set_elsewhere_may_be_any_of_its_kind():
    assert "d.lock" in one_task("use(current->lock);", DEVICE + "extern struct dev *current;").tasks[0].resources


def test_tasks_that_a_recursion_creates_are_not_counted():
    main = 'void h(int n) { if (n) { xTaskCreate(w, "w", 1, 0, 4, 0); h(n - 1); } } int main() { h(5); }'
    assert "unresolved-instances" in codes(load(FREERTOS + WORKER + main))


@pytest.mark.parametrize(
    ("setting", "after", "spread"),
    [
        ("", "", False),
        ("#define configNUMBER_OF_CORES 2\n", "", True),
        ("#define configNUMBER_OF_CORES 2\n", "vTaskCoreAffinitySet(a, 1); vTaskCoreAffinitySet(b, 1);", False),
        ("", "vTaskCoreAffinitySet(a, 1); vTaskCoreAffinitySet(b, 2);", True),
    ],
)
def test_several_cores(setting, after, spread):
    main = f'int main() {{ xTaskCreate(w, "a", 1, 0, 1, &a); xTaskCreate(w, "b", 1, 0, 2, &b); {after} }}'
    assert load(setting + FREERTOS + WORKER + main).spans_cores is spread


REGIONS = {
    "__set_PRIMASK(1); f(); __set_PRIMASK(0);": "[interrupt lock]",
    "K_SPINLOCK(&lock) { if (f()) K_SPINLOCK_BREAK; g(); }": "[interrupt lock]",
    "UINT old; tx_thread_preemption_change(tx_thread_identify(), 0, &old); f();"
    "tx_thread_preemption_change(tx_thread_identify(), old, &old);": "[scheduler lock]",
}


@pytest.mark.parametrize(("body", "expected"), REGIONS.items())
def test_regions(body, expected):
    assert shapes(one_task(body)) == {"t": expected}


def test_a_nested_lock_reports_an_error_on_ucos():
    pend, post = "OSMutexPend(&m, 0, OS_OPT_PEND_BLOCKING, 0, &e);", "OSMutexPost(&m, 0, &e);"
    assert "lock-leak" in codes(
        posix_task(f"OS_ERR e; {pend} {pend} if (e == OS_ERR_NONE) {post} {post}", "OS_MUTEX m;")
    )


@pytest.mark.parametrize(("wake_up", "period"), [("k", 10), ("k + 50", None), ("osKernelGetTickCount() + 50", 50)])
def test_an_offset_is_no_period(wake_up, period):
    body = f"uint32_t k = osKernelGetTickCount(); for (;;) {{ k += 10; osDelayUntil({wake_up}); }}"
    assert posix_task(body, "/* @pip system tick=1ms */").tasks[0].period == period


def test_freertos_lowers_a_priority_that_it_does_not_have():
    main = 'int main() { xTaskCreate(w, "a", 1, 0, 7, 0); xTaskCreate(w, "b", 1, 0, 4, 0); }'
    system = load("#define configMAX_PRIORITIES 5\n" + FREERTOS + WORKER + main)
    assert ([task.priority for task in system.tasks], codes(system)) == ([4, 4], ["priority-capped"])


@pytest.mark.parametrize(
    ("setting", "kernel", "priority"),
    [
        ("pthread_attr_setschedpolicy(&a, SCHED_RR);", "linux", 10),
        ("pthread_attr_setschedpolicy(&a, SCHED_OTHER);", "linux", None),
        ("", "linux", None),
        ("", "nuttx", 10),
    ],
)
def test_a_priority_on_linux_needs_a_real_time_policy(setting, kernel, priority):
    program = f"""void *w(void *arg) {{ return 0; }}
        int main() {{ pthread_attr_t a; struct sched_param p = {{10}}; pthread_attr_init(&a); {setting}
        pthread_attr_setinheritsched(&a, PTHREAD_EXPLICIT_SCHED); pthread_attr_setschedparam(&a, &p);
        pthread_create(&t, &a, w, 0); }}"""
    assert load(program, kernel=kernel).tasks[0].priority == priority


@pytest.mark.parametrize(("test", "expected"), [("if (got != MSG_TIMEOUT)", []), ("", ["unlock-without-lock"])])
def test_a_condition_wait_that_times_out_on_chibios_leaves_the_mutex_free(test, expected):
    body = f"chMtxLock(&m); msg_t got = chCondWaitTimeout(&c, 10); {test} chMtxUnlock(&m);"
    assert codes(posix_task(body, "MUTEX_DECL(m);")) == expected


@pytest.mark.parametrize("target", ["(p + 1)->n", "f()->n", "(f() ? p : q)->n", "(p + 1)->a[2].n", "*(p + 1)"])
def test_a_write_through_any_expression(target):
    assert shapes(one_task(f"{target} = 1; use(A);")) == {"t": "[A]"}


def test_a_handler_in_a_header_that_nothing_calls_is_no_task():
    header = "static inline void osalSysLockFromISR(void) { chSysLockFromISR(); }"
    program = '#include "osal.h"\n/* @pip task priority=1 */ void t(void *arg) { chMtxLock(&m); chMtxUnlock(&m); }'
    assert list(shapes(load(program, files={"osal.h": header}))) == ["t"]


def test_a_mutex_that_unseen_code_is_given_may_be_one_of_a_merged_resource():
    system = load(
        FREERTOS
        + """SemaphoreHandle_t many[12];
        void init(void) { for (int i = 0; i < 12; i++) many[i] = xSemaphoreCreateMutex(); }
        /* @pip task priority=2 */ void high(void *p) { int k = f(); /* @pip wcet=1 */ take(many[k]); give(many[k]); }
        /* @pip task priority=1 */ void low(void *p) { vendor(many[2]); }"""
    )
    assert blocking(system)["high"] == (None, "unknown")
