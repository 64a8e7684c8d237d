"""Zero-half cuts (Caprara & Fischetti, 1996), which close nearly every gap that the chain program's relaxation leaves.

Half the sum of some rows, with both sides rounded down, holds for every 0/1 solution. Floating point only picks the
rows, so a cut is valid however it was picked, and it stays valid for all later solves.
"""

from collections.abc import Iterator

import numpy as np

from analyzer.exact.jobs import bits
from analyzer.exact.matrix import TOLERANCE, Counts, Floats, Indices, Matrix

_MAX_CUTS = 30
_MAX_SLACK = 0.9
"""A cut is violated if the slack of its rows adds up to less than 1."""


def zero_half_cuts(matrix: Matrix, values: Floats) -> Matrix:
    """Cuts that the fractional solution `values` violates."""
    near_one = values > 0.5
    cuts: list[Counts] = []
    limits: list[int] = []
    used: set[int] = set()
    for _, rows in sorted(_odd_sums(matrix, values), key=lambda found: (round(found[0], 3), len(found[1]))):
        if len(cuts) < _MAX_CUTS and 2 * len(used.intersection(rows)) <= len(rows):
            used.update(rows)
            total = matrix.row_sum(rows)
            bounds = (total % 2 == 1) & near_one  # these also add their row "at most 1"
            cuts.append((total + bounds) // 2)
            limits.append((int(matrix.limits[rows].sum()) + int(bounds.sum())) // 2)
    return Matrix.from_dense(cuts, limits, len(values))


def _odd_sums(matrix: Matrix, values: Floats) -> Iterator[tuple[float, list[int]]]:
    """Sets of nearly tight rows whose sum is even on the fractional columns and odd on the right, with their slack.

    Gaussian elimination modulo 2, on integers as bit vectors; bit 0 is the right-hand side.
    """
    fractional = np.flatnonzero((values > TOLERANCE) & (values < 1 - TOLERANCE))
    bounds = [(min(value, 1 - value), 2 << k, None) for k, value in enumerate(values[fractional].tolist())]
    equations = sorted([*_parities(matrix, values, fractional), *bounds], key=lambda e: (e[0], e[1].bit_count()))
    pivots: dict[int, tuple[int, int]] = {}
    for index, (_, vector, _) in enumerate(equations):
        members = 1 << index
        while vector > 1 and (pivot := pivots.get(vector.bit_length())):
            vector, members = vector ^ pivot[0], members ^ pivot[1]
        if vector > 1:
            pivots[vector.bit_length()] = (vector, members)
        elif vector:
            summed = [equations[member.bit_length() - 1] for member in bits(members)]
            slack = sum(equation[0] for equation in summed)
            if slack < _MAX_SLACK:
                yield slack, [row for _, _, row in summed if row is not None]


def _parities(matrix: Matrix, values: Floats, fractional: Indices) -> list[tuple[float, int, int | None]]:
    """Slack, bit vector and index of the nearly tight rows. Of rows with one vector the fullest gives the best cut."""
    slack = (matrix.limits - matrix.times(values)).round(6)
    odd_right = (matrix.limits - matrix.usage(values > 0.5)) % 2
    position = np.zeros(len(values), np.intp)
    position[fractional] = np.arange(1, len(fractional) + 1)
    entries = np.flatnonzero(position[matrix.columns])
    entries = entries[(matrix.coefficients[entries] % 2 == 1) & (slack[matrix.rows[entries]] < _MAX_SLACK)]
    vectors: dict[int, int] = {}
    for row, bit in zip(matrix.rows[entries].tolist(), position[matrix.columns[entries]].tolist(), strict=True):
        vectors[row] = vectors.get(row, 0) | 1 << bit
    rows = np.array(list(vectors), np.intp)
    best: dict[int, int] = {}
    for row in rows[np.lexsort((-np.diff(matrix.starts)[rows], slack[rows]))].tolist():
        best.setdefault(vectors[row] | int(odd_right[row]), row)
    return [(float(slack[row]), vector, row) for vector, row in best.items()]
