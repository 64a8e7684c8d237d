"""Random tasks, run for real: whatever a run does with locks must be a path through the task's tree."""

import random
from contextlib import suppress

import pytest

from analyzer.model.ir import Acquire, Choice, Repeat, Section
from tests.support.c_programs import codes, one_task

VARIABLES = "xyz"


class Leave(Exception):
    """A `break`, `continue` or `return`."""


class Machine:
    def __init__(self, rng):
        self.rng, self.values, self.trace = rng, dict.fromkeys(VARIABLES, 0), []


def condition(rng):
    """Its C text, and how to evaluate it."""
    name, number = rng.choice(VARIABLES), rng.randrange(3)
    return rng.choice(
        [
            ("f()", lambda m: m.rng.randrange(2)),
            (name, lambda m: m.values[name]),
            (f"{name} == {number}", lambda m: m.values[name] == number),
            (f"!({name} < {number}) && f()", lambda m: m.values[name] >= number and m.rng.randrange(2)),
        ]
    )


def block(rng, free, depth, exits):
    """`exits` maps each jump that is allowed here to the mutexes that it must release."""
    parts = [statement(rng, free, depth, exits) for _ in range(rng.randint(1, 3))]
    return f"{{ {' '.join(text for text, _ in parts)} }}", lambda m: [run(m) for _, run in parts]


def statement(rng, free, depth, exits):
    kinds = [assignment, jump] + [section, section, section, branch, branch, loop] * (depth > 0)
    return rng.choice(kinds)(rng, free, depth - 1, exits)


def assignment(rng, *_):
    name, other, number = rng.choice(VARIABLES), rng.choice(VARIABLES), rng.randrange(3)
    text, value = rng.choice(
        [
            (f"{name} = {number};", lambda m: number),
            (f"{name} = f();", lambda m: m.rng.randrange(3)),
            (f"{name} = next({other});", lambda m: (m.values[other] + 1) % 3),
            (f"copy(&{name}, {other});", lambda m: m.values[other]),
            (f"fill(&{name});", lambda m: m.rng.randrange(3)),
        ]
    )
    return text, lambda m: m.values.update({name: value(m)})


def jump(rng, _free, _depth, exits):
    (word, held), (test, holds) = rng.choice(list(exits.items())), condition(rng)

    def run(m):
        if holds(m):
            m.trace += ["]"] * len(held)
            raise Leave(word)

    return f"if ({test}) {{ {''.join(f'give({each}); ' for each in reversed(held))}{word}; }}", run


def section(rng, free, depth, exits):
    if not free:
        return assignment(rng)
    mutex, timed = rng.choice(free), rng.random() < 0.3
    text, inner = block(rng, free.replace(mutex, ""), depth, {word: held + mutex for word, held in exits.items()})

    def run(m):
        if not timed or m.rng.randrange(2):
            m.trace.append(mutex)
            inner(m)
            m.trace.append("]")

    opening = f"if (xSemaphoreTake({mutex}, 5)) {{" if timed else f"{{ take({mutex});"
    return f"{opening} {text} give({mutex}); }}\n", run


def branch(rng, *context):
    (test, holds), (yes, run_yes), (no, run_no) = condition(rng), block(rng, *context), block(rng, *context)
    return f"if ({test}) {yes} else {no}", lambda m: run_yes(m) if holds(m) else run_no(m)


def loop(rng, free, depth, exits):
    count = rng.choice([None, 1, 3])
    text, inner = block(rng, free, depth, {**exits, "break": "", "continue": ""})

    def run(m):
        for _ in range(m.rng.randrange(3) if count is None else count):
            try:
                inner(m)
            except Leave as leave:
                if leave.args == ("return",):
                    raise
                if leave.args == ("break",):
                    break

    return ("while (f()) " if count is None else f"for (int i = 0; i < {count}; i++) ") + text, run


def ends(body, trace, starts):
    """The positions in the trace at which the body can end."""
    for step in body:
        if isinstance(step, Section):
            inside = ends(step.body, trace, {at + 1 for at in starts if trace[at : at + 1] == [step.resource]})
            skipped = set() if step.acquire is Acquire.WAIT else starts
            starts = {at + 1 for at in inside if trace[at : at + 1] == ["]"]} | skipped
        elif isinstance(step, Choice):
            starts = set().union(*(ends(each, trace, starts) for each in step.alternatives))
        elif isinstance(step, Repeat):
            starts = ends(step.body, trace, starts) if step.at_least_once else starts
            while not (more := ends(step.body, trace, starts)) <= starts:
                starts = starts | more
    return starts


def check(seed):
    rng = random.Random(seed)
    text, run = block(rng, "ABC", 3, {"return": ""})
    system = one_task(
        f"int x = 0, y = 0, z = 0; {text}",
        "int next(int n) { return (n + 1) % 3; }\nvoid copy(int *to, int n) { *to = n; }",
    )
    assert set(codes(system)) <= {"unreached-lock"}, text
    for _ in range(40):
        machine = Machine(rng)
        with suppress(Leave):
            run(machine)
        assert not machine.trace or len(machine.trace) in ends(system.tasks[0].body, machine.trace, {0}), text


@pytest.mark.parametrize("first", range(0, 75, 25))
def test_every_run_is_a_path_of_the_tree(first):
    for seed in range(first, first + 25):
        check(seed)
