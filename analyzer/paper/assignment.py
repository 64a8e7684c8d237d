"""The blocking time matrix and the bounds read from it (the paper's section IV), with SciPy's assignment solver."""

from collections.abc import Sequence, Set
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from analyzer.model.ir import System
from analyzer.model.time import Time, simplest
from analyzer.paper.sets import Usage

_LONGEST_IN_DOUBLES = 2**49
"""The solver only adds and subtracts, and stays within a few times the largest entry: below this it loses nothing."""

Ticks: TypeAlias = NDArray[np.int64]
"""Whole multiples of a common fraction of the unit; Python integers where machine numbers could not hold them."""


class Assignment(NamedTuple):
    value: Time
    pairs: list[tuple[int, str]]
    """The paper's set H of jobs and their resources, most urgent first."""


class BlockingMatrix:
    """d(J, R): the longest section of each job on each resource.

    A merged resource stands for many, so every job may have it at once. Its columns come last.
    """

    def __init__(self, ticks: Ticks, ticks_per_unit: int, exclusive: list[str], merged: list[str]) -> None:
        self._ticks, self._ticks_per_unit = ticks, ticks_per_unit
        self._exclusive, self._merged = exclusive, merged

    @classmethod
    def of(cls, system: System, usages: Sequence[Usage]) -> "BlockingMatrix":
        exclusive = [name for name, resource in system.resources.items() if not resource.merged]
        merged = [name for name, resource in system.resources.items() if resource.merged]
        column = {name: index for index, name in enumerate(exclusive + merged)}
        durations = [duration for its in usages for duration in its.longest.values()]
        ticks_per_unit = lcm(*{duration.denominator for duration in set(durations)})
        cells = [int(duration * ticks_per_unit) for duration in durations]
        fits = max(cells, default=0) < _LONGEST_IN_DOUBLES and sum(cells) <= np.iinfo(np.int64).max
        ticks: Ticks = np.zeros((len(usages), len(column)), np.int64 if fits else object)
        rows = [job for job, its in enumerate(usages) for _ in its.longest]
        ticks[rows, [column[name] for its in usages for name in its.longest]] = cells
        return cls(ticks, ticks_per_unit, exclusive, merged)

    def restricted_to(self, resources: Set[str]) -> "BlockingMatrix":
        columns = [index for index, name in enumerate(self._exclusive + self._merged) if name in resources]
        exclusive = [name for name in self._exclusive if name in resources]
        merged = [name for name in self._merged if name in resources]
        return BlockingMatrix(self._ticks.take(columns, axis=1), self._ticks_per_unit, exclusive, merged)

    def assignment(self, jobs: Sequence[int]) -> Assignment:
        """The paper's function H: the heaviest choice of sections with at most one per job and one per resource."""
        cells = self._ticks[jobs.start : jobs.stop] if isinstance(jobs, range) else self._ticks.take(jobs, axis=0)
        gains, on_merged = cells, cells[:, len(self._exclusive) :]
        chosen: dict[int, int] = {}
        if self._merged:  # Each job starts with its best merged section; the others count by what they add to that.
            chosen.update(enumerate((on_merged.argmax(axis=1) + len(self._exclusive)).tolist()))
            gains = np.maximum(cells[:, : len(self._exclusive)] - on_merged.max(axis=1, keepdims=True), 0)
        chosen.update(_heaviest_matching(gains))
        names = self._exclusive + self._merged
        ticks = {(jobs[row], names[column]): cells.item(row, column) for row, column in sorted(chosen.items())}
        return Assignment(self._time(sum(ticks.values())), [pair for pair in ticks if ticks[pair]])

    def min_of_sums(self, lower: range) -> Time:
        """The smaller of two sums of longest sections: one for each job, and one for each resource."""
        return self._time(self._min_of_sums_upward[len(lower)])

    def longest(self, lower: range) -> Time:
        return self._time(self._longest_upward[len(lower)])

    @cached_property
    def _upward(self) -> Ticks:
        """A row of zeros, then the jobs from the least urgent up: row n ends the n least urgent jobs."""
        return np.concatenate([np.zeros_like(self._ticks[:1]), self._ticks[::-1]])

    @cached_property
    def _min_of_sums_upward(self) -> list[int]:
        exclusive, merged = self._upward[:, : len(self._exclusive)], self._upward[:, len(self._exclusive) :]
        by_job = self._upward.max(axis=1, initial=0).cumsum()
        by_resource = np.maximum.accumulate(exclusive).sum(axis=1) + merged.sum(axis=1).cumsum()
        return list(np.minimum(by_job, by_resource).tolist())

    @cached_property
    def _longest_upward(self) -> list[int]:
        return list(np.maximum.accumulate(self._upward.max(axis=1, initial=0)).tolist())

    def _time(self, ticks: int) -> Time:
        return ticks if self._ticks_per_unit == 1 else simplest(Fraction(ticks, self._ticks_per_unit))


def _heaviest_matching(weights: Ticks) -> list[tuple[int, int]]:
    """The row and column of each of its cells that weighs anything."""
    if weights.dtype != object:
        rows, columns = linear_sum_assignment(weights, maximize=True)
        useful = weights[rows, columns] > 0
        return list(zip(rows[useful].tolist(), columns[useful].tolist(), strict=True))

    import networkx as nx  # Slow, but exact on integers of any size.

    height = len(weights)
    graph: nx.Graph[int] = nx.Graph()
    graph.add_weighted_edges_from((r, height + c, weights[r, c]) for r, c in np.argwhere(weights).tolist())
    return [(min(edge), max(edge) - height) for edge in nx.max_weight_matching(graph)]
