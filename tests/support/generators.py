"""Seeded random systems, small enough for the explorer. The same seed and features give the same system."""

from dataclasses import dataclass, replace
from random import Random

from analyzer.model.assemble import assemble
from analyzer.model.bodies import time_in_sections
from analyzer.model.ir import Acquire, Choice, Protocol, Repeat, Resource, Section, System, Task, TaskKind, Wait


@dataclass(frozen=True)
class Features:
    tasks: int = 4
    resources: int = 3
    steps: int = 2
    """The most steps in one task's outermost sequence."""
    depth: int = 2
    """1 means no nesting."""
    choices: bool = False
    """Optional parts too."""
    repeats: bool = False
    waits: bool = False
    """Between sections."""
    sleeps: bool = False
    """Waits inside sections, most of them of a known length."""
    try_locks: bool = False
    timed_locks: bool = False
    equal_priorities: bool = False
    ceilings: bool = False
    plain_mutexes: bool = False
    regions: bool = False
    cooperative: bool = False
    thresholds: bool = False
    interrupts: bool = False
    merged: bool = False
    cycles: bool = False
    """Nest in any order. Without this the lock order has no cycle."""


SWITCHES = tuple(name for name, value in vars(Features()).items() if value is False)


def random_system(seed, **features):
    """Tasks J1, J2, ... on resources R1, R2, ..., with the given `Features`."""
    return _Generator(Random(seed), Features(**features)).system()


def random_switches(seed, among=SWITCHES, chance=0.3):
    """Arguments for `random_system` that turn some of the features on."""
    random = Random(f"switches {seed}")
    return {name: random.random() < chance for name in among}


class _Generator:
    def __init__(self, random, features):
        self.random = random
        self.features = features
        self.resources = [self.resource(f"R{number}") for number in range(1, features.resources + 1)]

    def sometimes(self, enabled, chance=0.25):
        return enabled and self.random.random() < chance

    def resource(self, name):
        if self.sometimes(self.features.ceilings, 0.4):
            return Resource(name, Protocol.CEILING)
        if self.sometimes(self.features.plain_mutexes):
            return Resource(name, Protocol.NONE)
        if self.sometimes(self.features.regions, 0.4):
            return Resource(name, self.random.choice([Protocol.NO_PREEMPTION, Protocol.NO_INTERRUPTS]))
        return Resource(name, merged=self.sometimes(self.features.merged, 0.4))

    def system(self):
        features, tasks = self.features, []
        priority = 0
        for number in range(features.tasks, 0, -1):
            priority += not self.sometimes(features.equal_priorities and tasks, 0.4)
            tasks.insert(0, Task(f"J{number}", priority, self.body((), features.steps)))
        tasks = [self.with_preemption(task, top=priority) for task in tasks]
        if features.interrupts:
            masks = [resource.name for resource in self.resources if resource.protocol is Protocol.NO_INTERRUPTS]
            body = tuple(Section(name, self.random.randint(1, 5)) for name in masks[:1])
            tasks.insert(0, Task("handler", priority + 1, body, kind=TaskKind.INTERRUPT))
        return assemble(System(tuple(tasks), {resource.name: resource for resource in self.resources}))

    def with_preemption(self, task, top):
        wcet = time_in_sections(task.body) + self.random.randint(1, 10)
        if self.sometimes(self.features.cooperative, 0.35):
            return replace(task, cooperative=True, wcet=wcet)
        if self.sometimes(self.features.thresholds and task.priority < top, 0.35):
            return replace(task, threshold=self.random.randint(task.priority + 1, top), wcet=wcet)
        return task

    def body(self, held, most):
        steps = []
        for _ in range(self.random.randint(1, most)):
            steps.extend(self.steps(held))
            if self.sometimes(self.features.waits and not held):
                steps.append(Wait(self.random.choice([None, 5])))
        return tuple(steps)

    def steps(self, held):
        first = self.section(held)
        if self.sometimes(self.features.choices and first, 0.4):
            return (Choice((first, self.section(held) if self.sometimes(True, 0.6) else ())),)
        if self.sometimes(self.features.repeats and first):
            second = self.section(held) if self.sometimes(True, 0.4) else ()
            return (Repeat(first + second, at_least_once=self.sometimes(True, 0.5)),)
        return first

    def section(self, held):
        """One section as a body, or an empty body if no resource may be taken here."""
        features = self.features
        allowed = [index for index in range(features.resources) if self.may_nest(index, held)]
        if not allowed:
            return ()
        index = self.random.choice(allowed)
        body = self.body((*held, index), 2) if self.sometimes(len(held) + 1 < features.depth, 0.5) else ()
        if self.sometimes(features.sleeps, 0.2):
            place = self.random.randint(0, len(body))
            body = (*body[:place], Wait(self.random.choice([None, 3, 8, 30, 50])), *body[place:])
        acquire = Acquire.WAIT
        if self.sometimes(features.try_locks and self.resources[index].is_mutex):
            acquire = Acquire.TRY
        elif self.sometimes(features.timed_locks and self.resources[index].is_mutex):
            acquire = Acquire.TIMED
        return (
            Section(self.resources[index].name, time_in_sections(body) + self.random.randint(1, 20), body, acquire),
        )

    def may_nest(self, index, held):
        if self.features.cycles:
            return index not in held or self.resources[index].merged
        return all(index > outer for outer in held)


def pusher_system(seed, choices=False):
    """A set of up to seven tasks in which the worst case of J1 often needs a pusher.

    J1 uses the resources S. A *passer* must get past one of them to reach its long section. A *latecomer* below it
    takes that one inside a gate G, which J1 does not use. *Pushers* ask for gates, at times from inside another gate,
    so that a push may go through a waiting job; a latecomer with several sections in its gates may be pushed twice.
    """
    random = Random(seed)
    shared = [f"S{number}" for number in range(1, random.randint(2, 3) + 1)]
    gates = [f"G{number}" for number in range(1, random.randint(1, 3) + 1)]

    def section(resource, body=(), long=False):
        made = Section(
            resource, time_in_sections(body) + (random.randint(10, 30) if long else random.randint(1, 2)), body
        )
        return Choice(((made,), ())) if choices and random.random() < 0.15 else made

    def within(names, body):
        for name in sorted(names, reverse=True):
            body = (section(name, body),)
        return body

    def some(names, most):
        return random.sample(names, random.randint(1, min(most, len(names))))

    def run(names):
        return (*map(section, names[:-1]), section(names[-1], long=True))

    def pusher():
        return within(some(gates, 2), ())

    def passer():
        passed, goal = sorted(random.sample(shared, 2), reverse=random.random() < 0.15)
        return within(some(gates, 1) * (random.random() < 0.15), run([passed, goal]))

    def latecomer():
        *outer, inner = sorted(some(gates, 2))
        before = run(some(shared, 1)) if random.random() < 0.2 else ()
        return within(outer, (*before, *within([inner], run(some(shared[:-1], 2)))))

    bodies = [role() for role in (pusher, passer, latecomer) for _ in range(random.choice([1, 1, 2]))]
    if random.random() < 0.3:
        place = random.randrange(len(bodies) - 1)
        bodies[place : place + 2] = bodies[place + 1], bodies[place]
    bodies.insert(0, tuple(Section(name, 1) for name in shared))
    return assemble(System(tuple(Task(f"J{n + 1}", len(bodies) - n, body) for n, body in enumerate(bodies))))
