"""Linear relaxations with exact bounds.

HiGHS solves in floating point and is trusted with nothing. Its dual values are a hint, from which a bound is computed
in integers: any non-negative multipliers give a valid one. A rounding error can cost time, never correctness.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from analyzer.exact.matrix import Floats, Mask, Matrix

Integers = NDArray[Any]
"""64-bit where that cannot overflow, else Python integers."""

FRACTION_BITS = 16
_COST_BITS = 24
"""Larger weights are scaled down for HiGHS, whose tolerances are absolute."""
_IDLE_SOLVES = 8
_IDLE_BATCH = 10
_FOR_EVER = 2**62
_OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


class Relaxed(NamedTuple):
    """`bound` and `reduced` are exact, and multiplied by 2**FRACTION_BITS."""

    values: Floats
    bound: int
    """No solution weighs more."""
    reduced: Integers
    """Per column: the bound falls by this if the column is left out, or by its negative if the column is taken."""


class Relaxation:
    """Each solve starts from the basis of the one before."""

    def __init__(self, weights: Integers, matrix: Matrix) -> None:
        fits = sum(weights.tolist()) < 2 ** (60 - FRACTION_BITS)
        self.weights: Integers = weights.astype(np.int64 if fits else object)
        self._scale = 2 ** max(0, int(weights.max(initial=0)).bit_length() - _COST_BITS)
        self.costs: Floats = (self.weights / self._scale).astype(np.float64)
        self.matrix = Matrix.from_rows([], len(weights))
        self._all = np.arange(len(weights), dtype=np.int32)
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._highs.addVars(len(weights), np.zeros(len(weights)), np.ones(len(weights)))
        self._highs.changeColsCost(len(weights), self._all, -self.costs)
        self._solves = 0
        self._last_used = np.zeros(0, np.int64)
        self.add_rows(matrix)

    def add_rows(self, more: Matrix, *, are_cuts: bool = False) -> None:
        """Cuts follow from the other rows, so they can be dropped again."""
        self._last_used = np.concatenate((self._last_used, np.full(len(more), self._solves if are_cuts else _FOR_EVER)))
        sides = (np.full(len(more), -highspy.kHighsInf), more.limits.astype(np.float64))
        entries = (more.starts.astype(np.int32), more.columns.astype(np.int32), more.coefficients.astype(np.float64))
        self._highs.addRows(len(more), *sides, len(more.columns), *entries)
        self.matrix = self.matrix.above(more)

    def drop_idle_cuts(self) -> None:
        idle = self._last_used < self._solves - _IDLE_SOLVES
        if np.count_nonzero(idle) >= _IDLE_BATCH:
            rows = np.flatnonzero(idle).astype(np.int32)
            self._highs.deleteRows(len(rows), rows)
            self.matrix, self._last_used = self.matrix.with_rows(~idle), self._last_used[~idle]

    def solve(self, forced: Mask, allowed: Mask, seconds: float) -> Relaxed | None:
        """None if it is proved that there is no solution."""
        highs = self._highs
        highs.changeColsBounds(len(allowed), self._all, forced.astype(np.float64), allowed.astype(np.float64))
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        solution = highs.getSolution()
        values, duals = np.array(solution.col_value), np.array(solution.row_dual)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            if has_ray and self._bound(forced, allowed, np.zeros_like(self.weights), np.array(ray), 1)[0] < 0:
                return None
        if len(values) != len(allowed) or len(duals) != len(self.matrix):
            values, duals = np.zeros(len(allowed)), np.zeros(len(self.matrix))
        self._solves += 1
        np.maximum(self._last_used, self._solves * (duals != 0), out=self._last_used)
        return Relaxed(values, *self._bound(forced, allowed, self.weights, duals, self._scale))

    def _bound(self, forced: Mask, allowed: Mask, weights: Integers, duals: Floats, scale: int) -> tuple[int, Integers]:
        """Weak duality: with multipliers y >= 0, no solution exceeds y.b plus the best choice under weights w - yA."""
        matrix = self.matrix
        hint = np.where((duals < 0) & (duals > -(2.0**60)), -duals, 0)
        entries = np.flatnonzero((hint > 0)[matrix.rows])
        rows, coefficients = matrix.rows[entries], matrix.coefficients[entries]
        magnitude = float(hint[rows] @ np.abs(coefficients) + hint @ (np.abs(matrix.limits) + 1))
        if weights.dtype == object or magnitude * scale >= 2 ** (60 - FRACTION_BITS):
            exact = [int(value) * scale >> 64 - FRACTION_BITS for value in (hint * 2.0**64).tolist()]
            multipliers, weights = np.array(exact, object), weights.astype(object)
        else:
            multipliers = np.rint(hint * (scale << FRACTION_BITS)).astype(np.int64)
        reduced = weights << FRACTION_BITS
        np.subtract.at(reduced, matrix.columns[entries], multipliers[rows] * coefficients)
        taken = forced | (allowed & (reduced > 0))
        return int((multipliers * matrix.limits).sum()) + int(reduced[taken].sum()), reduced
