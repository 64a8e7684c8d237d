"""The paper's method against its own definition, and on what the paper does not cover."""

import pytest

from analyzer.model.budget import Budget
from analyzer.model.ir import Section, walk_holding
from analyzer.paper import astar
from analyzer.paper.bounds import classic_bounds
from analyzer.paper.exclusion import assignment_exclusion
from analyzer.paper.search import paper_blocking
from analyzer.results.blocking import Cause, Status
from tests.support.cases import CASES
from tests.support.generators import random_switches, random_system
from tests.support.systems import system

NAMED = {case["id"]: case for case in CASES["named"]}


def values(tasks):
    return [blocking.value for blocking, _ in paper_blocking(tasks, Budget())]


def by_definition(tasks, i):
    """The longest admissible chain of straight-line jobs, by trying every order of extension."""
    jobs = tasks.tasks
    around = {
        (j, step.number): {outer.resource for outer in held}
        for j in range(i + 1, len(jobs))
        for step, held in walk_holding(jobs[j].body)
    }
    direct = {resource for job in jobs[: i + 1] for resource in job.resources}

    def section(z) -> Section:
        return jobs[z[0]].sections[z[1] - 1]

    def obstructs(lower, higher):
        before = {earlier.resource for earlier in jobs[higher[0]].sections[: higher[1] - 1]}
        return before & {section(lower).resource, *around[lower]}

    def longest(chain):
        induced = direct | {
            inner.resource
            for z in chain
            for inner, _ in walk_holding(section(z).body)
            if any(inner.resource in jobs[k].resources for k in range(i + 1, len(jobs)) if k != z[0])
        }
        extensions = [
            z
            for z in around
            if section(z).resource in induced
            and not around[z] & induced
            and all(z[0] != other[0] and section(z).resource != section(other).resource for other in chain)
            and not any(obstructs(max(z, other), min(z, other)) for other in chain)
        ]
        return max((section(z).duration + longest([*chain, z]) for z in extensions), default=0)

    return longest([])


@pytest.mark.parametrize("name", NAMED)
def test_named_cases(name):
    assert values(system(NAMED[name]["pip"])) == NAMED[name]["paper_definition"]


def test_small_cases_follow_the_definition():
    for case in CASES["small"]:
        tasks = system(case["pip"])
        assert values(tasks) == [by_definition(tasks, i) for i in range(len(tasks.tasks))], case["pip"]
        if all(task.is_flat for task in tasks.tasks):
            assert values(tasks) == case["blocking"]


@pytest.mark.parametrize(
    ("lower_jobs", "expected"),
    [
        ("J2 [A:1] [B:10]", 10),
        ("J2 ([A:1] | [B:10])", 20),
        ("J2 [A:1]? [B:10]", 20),
        ("J2 ([A:1] | [A:2]) [B:10]", 10),
        ("J2 [A:1]* [B:10]", 20),
        ("J2 [A:1]+ [B:10]", 10),
        ("J2 [try A:1] [B:10]", 20),
        ("J2 [timed A:1] [B:10]", 20),
        ("J2 [A:1] wait [B:10]", 20),
        ("J2 [A:1] (wait)? [B:10]", 20),
        ("J2 [A:1] ([B:10] wait)*", 20),
        ("resource A merged=yes\nJ2 [A:1] [B:10]", 20),
        ("resource A merged=yes\nJ2 [A:7]", 17),
    ],
)
def test_only_what_is_passed_on_every_way_obstructs(lower_jobs, expected):
    assert values(system(f"J1 [A:1] [B:1]\n{lower_jobs}\nJ3 [A:10]"))[0] == expected


def test_equals_neither_block_nor_obstruct_each_other():
    assert values(system("J1 priority=2 [A:1] [B:1]\nJ2 priority=1 [A:1] [B:10]\nJ3 priority=1 [A:10]")) == [20, 0, 0]
    assert values(system("J1 priority=2 [A:1]\nJ2 priority=2 [B:9]\nJ3 priority=1 [B:4]")) == [4, 4, 0]


def test_causes_other_than_inheritance():
    tasks = system(
        "resource C protocol=ceiling ceiling=3\nresource S protocol=no-preemption\nJ1\nJ2 [S:2]\nJ3 [C:5]",
    )
    assert [link.cause for link in paper_blocking(tasks, Budget())[0][0].chain] == [Cause.NON_PREEMPTIVE, Cause.CEILING]


def test_any_system_gets_a_chain_within_the_classic_bounds():
    for seed in range(150):
        tasks = random_system(seed, tasks=5, **random_switches(seed))
        for task, (blocking, _), bounds in zip(
            tasks.tasks, paper_blocking(tasks, Budget()), classic_bounds(tasks), strict=True
        ):
            if bounds is None:
                assert blocking.status is Status.UNKNOWN
                continue
            assert sum(link.duration for link in blocking.chain) == blocking.value
            assert bounds.ceiling <= blocking.value <= bounds.assignment <= bounds.min_of_sums, seed
            if assignment_exclusion(tasks, task.name).rule is None:
                assert blocking.value == bounds.assignment, seed


def test_out_of_time_gives_the_assignment_bound():
    blocking, tree = paper_blocking(system(NAMED["paper: search tree"]["pip"]), Budget(0))[0]
    assert (blocking.status, blocking.value, tree) == (Status.BOUND, 33, ())


def test_out_of_memory_gives_the_assignment_bound(monkeypatch):
    monkeypatch.setattr(astar, "MAX_NODES", 10)
    blocking, _ = paper_blocking(system(NAMED["paper: search tree"]["pip"]), Budget())[0]
    assert (blocking.status, blocking.value) == (Status.BOUND, 33)


def test_exclusion_names_two_holders():
    exclusion = assignment_exclusion(system(NAMED["two holders"]["pip"]), "J2")
    assert exclusion.rule == "NBR"
    assert "J4 and J5 would both hold R2" in exclusion.text


def test_exclusion_without_a_chain():
    tasks = system("J1 [A:1]\nJ2 [A:?]")
    assert "no assignment bound" in assignment_exclusion(tasks, "J1").text
    assert "is 0" in assignment_exclusion(tasks, "J2").text
