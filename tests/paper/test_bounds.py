"""The classic bounds against published answers, plain enumeration and the scheduler."""

from fractions import Fraction
from itertools import product
from random import Random

import pytest

from analyzer.model.assemble import assemble
from analyzer.model.ir import Resource, Section, System, Task
from analyzer.model.kernels import TEXTBOOK
from analyzer.paper.bounds import classic_bounds
from analyzer.scheduler.explorer import explore
from tests.support.cases import CASES
from tests.support.generators import random_switches, random_system
from tests.support.systems import system

PUBLISHED = {
    # Buttazzo, Hard Real-Time Computing Systems, table 7.2, with the sums of MAST 1.6. The book counts each section
    # one less for the ceiling, and so prints 8, 7, 5, 0.
    "buttazzo": (
        "t1 [Sa:1] [Sb:2]\nt2 [Sb:9] [Sc:3]\nt3 [Sa:8] [Sb:7]\nt4 [Sa:6] [Sb:5] [Sc:4]",
        {"min_of_sums": [17, 14, 6, 0], "ceiling": [9, 8, 6, 0]},
    ),
    # github.com/marcope-98/RTOSNotes, chapter 4.
    "rtosnotes": (
        "t1 [S1:2]\nt2 [S2:1]\nt3 [S3:2]\nt4 [S1:3] [S2:3] [S3:1]\nt5 [S1:1] [S2:2] [S3:1]",
        {"assignment": [3, 5, 5, 2, 0]},
    ),
    # github.com/edomari/Appunti-Real-Time-Embedded-Systems, scheduling exercises.
    "appunti-1": (
        "t1 [R2:20]\nt2 [R1:5] [R3:10]\nt3 [R2:5] [R3:5]\nt4 [R3:5]\nt5 [R1:10] [R2:3]",
        {"assignment": [5, 20, 15, 10, 0], "ceiling": [5, 10, 10, 10, 0]},
    ),
    "appunti-2": (
        "t1 [R1:3] [R2:6] [R3:10] [R5:5]\nt2 [R3:8]\nt3 [R2:4] [R4:8] [R5:14]\nt4 [R1:7] [R3:9] [R5:11]",
        {"assignment": [29, 23, 11, 0], "ceiling": [14, 14, 11, 0]},
    ),
    "appunti-3": (
        "t1 [R1:3] [R3:3]\nt2 [R1:3] [R2:4]\nt3 [R1:4] [R2:3] [R3:6]",
        {"assignment": [9, 6, 0], "ceiling": [6, 6, 0]},
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_answers(name):
    text, answers = PUBLISHED[name]
    bounds = classic_bounds(system(text))
    assert {kind: [getattr(its, kind) for its in bounds] for kind in answers} == answers


def test_recorded_assignment_bounds():
    for case in CASES["named"] + CASES["small"]:
        assert [its.assignment for its in classic_bounds(system(case["pip"]))] == case["assignment_bound"], case["pip"]


def by_enumeration(tasks, task):
    """For flat jobs with one section on a resource."""
    direct = {resource for other in tasks.tasks if other.priority >= task.priority for resource in other.resources}
    lower = [[z for z in job.sections if z.resource in direct] for job in tasks.tasks if job.priority < task.priority]
    every = [z for sections in lower for z in sections]

    def mutex(z):
        return id(z) if tasks.resources[z.resource].merged else z.resource

    def longest(sections):
        return max((z.duration for z in sections), default=0)

    by_resource = sum(longest(z for z in every if mutex(z) == one) for one in set(map(mutex, every)))
    chains = (list(filter(None, chain)) for chain in product(*[[None, *sections] for sections in lower]))
    assignment = max(sum(z.duration for z in chain) for chain in chains if len(set(map(mutex, chain))) == len(chain))
    return min(sum(map(longest, lower)), by_resource), assignment, longest(every)


DURATIONS = {
    "small": lambda random: random.randint(0, 9),
    "fractions": lambda random: Fraction(random.randint(1, 30), random.choice([1, 3, 7, 10])),
    "nanoseconds beside hours": lambda random: random.choice([0, 3600 * 10**9]) + random.randint(1, 3),
    "the largest in doubles": lambda random: random.choice([5, 2**49]) - random.randint(1, 3),
    "beyond doubles": lambda random: random.choice([0, 2**60, 10**30]) + random.randint(1, 3),
}


@pytest.mark.parametrize("kind", DURATIONS)
def test_bounds_equal_plain_enumeration(kind):
    random = Random(kind)
    for _ in range(40):
        bodies = [[Section(r, DURATIONS[kind](random)) for r in random.sample("ABCD", 2)] for _ in range(6)]
        drafts = tuple(Task(f"J{j}", random.randint(1, 6), tuple(body)) for j, body in enumerate(bodies))
        tasks = assemble(System(drafts, {"D": Resource("D", merged=random.random() < 0.4)}))
        assert classic_bounds(tasks) == [by_enumeration(tasks, task) for task in tasks.tasks]


def test_the_scheduler_never_exceeds_the_assignment_bound():
    features = ("choices", "repeats", "waits", "sleeps", "try_locks", "equal_priorities", "ceilings", "regions")
    for seed in range(40):
        tasks = random_system(seed, tasks=3, **random_switches(seed, (*features, "cooperative", "interrupts")))
        for bounds, worst in zip(classic_bounds(tasks), explore(tasks, TEXTBOOK).worst, strict=True):
            assert bounds is None or worst.value <= bounds.assignment, seed


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("J1 [A:?]\nJ2 [A:2] [B:1]\nJ3 [B:?]\nJ4 [C:?]", [2, None, 0, 0]),
        ("J1 [A:1]\nJ2 [A:2 [B:1]]\nJ3 [B:?]", [None, None, 0]),
        ("J1 [A:1]\nJ2 [B:1] [A:3]\nJ3 [leaked B:1]", [3, None, 0]),
        ("J1 [A:1]\nJ2 [B:1] [A:3]\nJ3 [B:1 wait:2]", [3, None, None]),
        ("J1 [A:1]\nJ2 [B:1 wait:2] [A:3]\nJ3 [B:1]\nJ4", [3, None, None, None]),
        ('J1 [A:1]\nJ2 [B:1] [A:3]\nJ3 unmodelled:"callback" {B}', [3, None, 0]),
        ('J1 unmodelled:"callback"\nJ2 [A:3]', [3, 0]),
        ("J1 priority=2 [A:1]\nJ2 priority=1 [A:3]\nJ3 priority=? [B:1]", [3, 0, None]),
        ("J1 priority=2 [A:1]\nJ2 priority=1 [B:3]\nJ3 priority=? [B:1]", [None, None, None]),
        ("J1 priority=2 kind=interrupt\nJ2 priority=1 [B:3]\nJ3 priority=? [B:1]", [0, None, None]),
        ("J1 kind=interrupt\nJ2\nJ3 cooperative=yes", [0, None, 0]),
        ("J1 core=0 [A:1]\nJ2 core=1 [A:1]", [None, None]),
        ("J1\nJ2\nJ3 threshold=2", [0, None, 0]),
        ("resource S protocol=no-preemption\nJ1 kind=interrupt\nJ2\nJ3 [S:4]", [0, 4, 0]),
        ("resource S protocol=no-interrupts\nJ1 kind=interrupt\nJ2\nJ3 [S:4]", [4, 4, 0]),
    ],
)
def test_what_lies_outside_the_paper_costs_only_the_tasks_it_can_affect(text, expected):
    assert [bounds and bounds.assignment for bounds in classic_bounds(system(text))] == expected
