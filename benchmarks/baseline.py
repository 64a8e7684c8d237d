"""The baseline: one plain 0/1 program per task on SciPy's HiGHS, for straight-line jobs of distinct priorities.

It finds the longest chain that releasing the least urgent job first can reach: the exact value without nesting, and a
lower bound with it. It shares no code with pipc's search.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from analyzer.model.ir import Section, System, walk, walk_holding


class _Column(NamedTuple):
    job: int
    resource: str
    duration: int
    held: frozenset[str]
    passed: frozenset[str]
    asks: frozenset[str]


def baseline_blocking(system: System) -> list[int]:
    columns = list(_columns(system))
    roots: set[str] = set()
    values = []
    for job, task in enumerate(system.tasks):
        roots.update(task.resources)
        lower = [column for column in columns if column.job > job]
        wanted = roots.union(*(column.asks for column in lower))
        values.append(_longest_chain([column for column in lower if column.resource in wanted], roots))
    return values


def _columns(system: System) -> Iterator[_Column]:
    for job, task in enumerate(system.tasks):
        before: set[str] = set()
        for step, around in walk_holding(task.body):
            if isinstance(step, Section):
                held = frozenset(section.resource for section in (*around, step))
                asks = frozenset(inner.resource for inner in walk(step.body) if isinstance(inner, Section))
                yield _Column(job, step.resource, int(step.duration or 0), held, frozenset(before), asks)
                before.add(step.resource)


def _longest_chain(columns: list[_Column], roots: set[str]) -> int:
    if not columns:
        return 0
    of_job, holders, needing = defaultdict(list), defaultdict(list), defaultdict(list)
    for k, column in enumerate(columns):
        of_job[column.job].append(k)
        for resource in sorted(column.held):
            holders[resource].append(k)
        for resource in sorted(column.held | column.passed):
            needing[column.job, resource].append(k)
    at_most_one = [*of_job.values()]
    at_most_one += [own + [k for k in holders[r] if columns[k].job > job] for (job, r), own in needing.items()]
    entries = [(row, k, 1) for row, members in enumerate(at_most_one) for k in members]
    limits = [1] * len(at_most_one)
    for resource in sorted(holders.keys() - roots):
        entries += [(len(limits), k, 1) for k, column in enumerate(columns) if column.resource == resource]
        entries += [(len(limits), k, -1) for k, column in enumerate(columns) if resource in column.asks]
        limits.append(0)
    rows, indices, coefficients = np.array(entries).T
    matrix = coo_array((coefficients, (rows, indices)), shape=(len(limits), len(columns)))
    result = milp(
        [-column.duration for column in columns],
        integrality=np.ones(len(columns), int),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(matrix, ub=limits),
        options={"mip_rel_gap": 0},
    )
    assert result.fun is not None, result.message
    return round(-result.fun)
