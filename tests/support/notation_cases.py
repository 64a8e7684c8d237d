"""Seeded systems that use every field of the IR, and a view of a system without its source positions."""

from dataclasses import replace
from fractions import Fraction

from analyzer.model.assemble import assemble
from analyzer.model.bodies import map_steps, time_in_sections
from analyzer.model.ir import (
    NOWHERE,
    Acquire,
    Choice,
    Protocol,
    Repeat,
    Resource,
    Section,
    System,
    Task,
    TaskKind,
    Unmodelled,
    Wait,
)

HOSTILE_NAMES = [
    *("a_b", "R_2", "50%", "<script>", "Überwachung", "U\u0308", "a b", "m[0]", "#1", "$x_1$", "名前", "ﬁ", "9"),
    *("wait", "Silence", "resource", "kernel", "try", "ms", "int", "main", "log", "a.b", "a-b", "a=b", "a,b"),
    *('say "hi"', "back\\", "*/", "/*", "??/", "two\nlines", "\x1b[2J", "no\u00a0break", "@pip wcet=1"),
]


def random_system(rng):
    resources = {
        name: Resource(name, protocol, rng.choice([None, 9]) if protocol is Protocol.CEILING else None, merged)
        for name in rng.sample(HOSTILE_NAMES, 4)
        for protocol, merged in [(rng.choice(list(Protocol)), rng.random() < 0.2)]
    }
    tasks = tuple(_task(rng, name, list(resources)) for name in rng.sample(HOSTILE_NAMES, rng.randint(1, 4)))
    used = System(tasks).used_resources
    return assemble(
        System(
            tasks,
            {name: resource for name, resource in resources.items() if name in used and resource != Resource(name)},
            unit=rng.choice([None, "ms", "ns"]),
            kernel=rng.choice(["textbook", "zephyr-old"]),
            context_switch=rng.choice([0, Fraction(1, 3)]),
            assumptions=tuple(rng.sample(HOSTILE_NAMES, rng.randint(0, 2))),
        )
    )


def _task(rng, name, resources):
    def maybe(value, default=None):
        return rng.choice([value, default, default])

    body = _body(rng, resources, 3)
    kind = rng.choice(list(TaskKind))
    return Task(
        name,
        9 if kind is TaskKind.INTERRUPT else rng.choice([None, -2, 0, 1, 1, 5]),
        body,
        period=maybe(1000),
        wcet=maybe(time_in_sections(body) + 1),
        deadline=maybe(Fraction(1501, 2)),
        jitter=maybe(2, 0),
        kind=kind,
        cooperative=maybe(True, False),
        threshold=maybe(7),
        core=maybe(0),
        approximate=maybe(True, False),
        entry=maybe(rng.choice(HOSTILE_NAMES)),
        native_priority=maybe(-3),
    )


def _body(rng, resources, depth):
    return tuple(_step(rng, resources, depth - 1) for _ in range(rng.randint(0, depth)))


def _step(rng, resources, depth):
    kind = rng.choice([Section, Section, Section, Choice, Repeat, Wait, Unmodelled])
    if kind is Choice:
        return Choice(tuple(_body(rng, resources, depth) for _ in range(rng.randint(2, 3))))
    if kind is Repeat:
        return Repeat(_body(rng, resources, depth), rng.random() < 0.5)
    if kind is Wait:
        return Wait(rng.choice([None, 0, 5]))
    if kind is Unmodelled:
        return Unmodelled(rng.choice(HOSTILE_NAMES), rng.choice([None, frozenset(), frozenset(resources[:2])]))
    resource = rng.choice(resources)
    body = _body(rng, [other for other in resources if other != resource], depth)
    own_time = rng.choice([None, 0, 3, Fraction(5, 2), Fraction(10, 3)])
    duration = None if own_time is None else time_in_sections(body) + own_time
    return Section(resource, duration, body, rng.choice(list(Acquire)), leaks=rng.random() < 0.1)


def without_places(system):
    """What is left to compare between two texts of one system."""
    return replace(
        system,
        tasks=tuple(replace(task, body=map_steps(task.body, _unplaced), span=NOWHERE) for task in system.tasks),
        resources={name: replace(resource, span=NOWHERE) for name, resource in system.resources.items()},
        sources=(),
        diagnostics=(),
    )


def _unplaced(step):
    return replace(step, span=NOWHERE)
