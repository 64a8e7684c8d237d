"""The subset sweep: every blocking time in one pass, where sections are in effect flat and resources are few.

From the least urgent job up, `table[S]` is the longest chain that holds nothing outside the resource set S. A candidate
extends the entries that are free of its resource and of those it had to pass. The table does not depend on who is
blocked, so each level reads its answer from it. Cost: about 2**resources operations a job.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.exact.jobs import Candidate, Chain, Jobs, Level
from analyzer.model.budget import Budget

Table = NDArray[np.signedinteger[Any]]

_ROW = 2**13
"""Resources below this bit are excluded by a penalty along contiguous rows, those above it by slicing."""
_MAX_TABLE_BYTES = 2**25
_MAX_HISTORY_BYTES = 2**28
_POSITIONS = np.arange(_ROW, dtype=np.int16)


class _Improvement(NamedTuple):
    """The entries that one of these candidates improved, a bit each. For a given set, only one resource fits."""

    entries: bytes
    candidates: Sequence[Candidate]


def flat_levels(jobs: Jobs) -> list[Level]:
    """The levels at which only outermost sections on roots can block, from jobs of distinct priorities."""
    found = []
    nested: list[Candidate] = []
    for level in reversed(jobs.levels):
        roots = level.roots
        if not any(c.resource & roots and not c.enclosing & roots and (c.enclosing or c.asks & ~roots) for c in nested):
            found.append(level)
        holders = [candidates for candidates in jobs.candidates[level.first : level.lower] if candidates]
        if len(holders) > 1 or (jobs.merged and any(c.resource & jobs.merged for own in holders for c in own)):
            break
        if not jobs.is_flat:
            nested.extend(c for own in holders for c in own if c.enclosing or c.asks)
    return found[::-1]


def sweep_bytes(jobs: Jobs, levels: Sequence[Level]) -> int | None:
    """The size of all the tables together, or None if the sweep does not fit in memory or in 64 bits."""
    widths = [level.roots + 1 for level in jobs.levels if levels[0].first <= level.first]
    entry = _entry_type(jobs)
    if entry is None or widths[-1] * entry.itemsize > _MAX_TABLE_BYTES:
        return None
    planes = sum(1 if task.is_flat else len(own) for task, own in zip(jobs.tasks, jobs.candidates, strict=True))
    return None if planes * widths[-1] // 8 > _MAX_HISTORY_BYTES else sum(widths) * entry.itemsize


def sweep(jobs: Jobs, levels: Sequence[Level], budget: Budget) -> Iterator[tuple[Level, Chain]]:
    """The longest chain of each level, as far up as the time allows. `levels` come from `flat_levels`."""
    wanted = set(levels)
    table: Table = np.zeros(jobs.levels[-1].roots + 1, _entry_type(jobs))
    spare, scratch = np.empty_like(table), np.empty_like(table)
    history: list[_Improvement] = []
    known: dict[tuple[int, int], Chain] = {}
    for level in reversed(jobs.levels):
        if level.first < levels[0].first or budget.expired():
            break
        size = level.roots + 1
        table, spare, scratch = table[:size], spare[:size], scratch[:size]
        if level in wanted:
            yield level, _trace_back(history, int(table.argmax()), known)
        for job in range(level.first, level.lower):
            usable = [c for c in jobs.candidates[job] if c.resource < size and not c.enclosing]
            if usable:
                groups = [usable] if jobs.tasks[job].is_flat else [[candidate] for candidate in usable]
                history.extend(_extend(table, spare, scratch, groups))
                table, spare = spare, table


def _entry_type(jobs: Jobs) -> np.dtype[Any] | None:
    longest: dict[int, int] = {}
    for own in jobs.candidates:
        for candidate in own:
            if candidate.weight > longest.get(candidate.resource, 0):
                longest[candidate.resource] = candidate.weight
    bits = sum(longest.values()).bit_length()
    return next((np.dtype(f"i{size}") for size in (2, 4, 8) if bits < 8 * size), None)


def _extend(old: Table, new: Table, scratch: Table, groups: Sequence[Sequence[Candidate]]) -> Iterator[_Improvement]:
    """Make `new` the table with one more job."""
    np.copyto(new, old)
    row = min(len(old), _ROW)
    for index, group in enumerate(groups):
        before = new.copy() if index else old
        for candidate, gains in zip(group, _gains(group, row, old.dtype), strict=True):
            source, target, sums = (old, new, scratch) if len(old) == row else _rows(old, new, scratch, candidate)
            np.add(source, gains, sums)
            if candidate.resource < row:
                target, sums = target[..., candidate.resource :], sums[..., : -candidate.resource]
            np.maximum(target, sums, out=target)
        yield _Improvement(np.packbits(new != before, bitorder="little").tobytes(), group)


def _gains(group: Sequence[Candidate], row: int, entry: np.dtype[Any]) -> Table:
    """Along a row, each candidate's weight where it fits, and elsewhere so little that the sum is negative."""
    columns = np.array([((c.resource | c.passed) & (row - 1), c.weight) for c in group], entry)
    gains: Table = _POSITIONS[:row] & columns[:, :1]
    np.negative(gains, gains)
    gains &= -1 << (8 * entry.itemsize - 1)  # only the sign remains
    gains |= columns[:, 1:]
    return gains


def _rows(old: Table, new: Table, scratch: Table, candidate: Candidate) -> tuple[Table, Table, Table]:
    """The rows that a candidate extends, the rows that it gives, and room for the sums."""
    axes = [1 << bit for bit in range(len(old).bit_length() - 2, _ROW.bit_length() - 2, -1)]
    shape = (2,) * len(axes) + (_ROW,)
    source = [0 if axis & (candidate.resource | candidate.passed) else slice(None) for axis in axes]
    target = [1 if axis == candidate.resource else index for axis, index in zip(axes, source, strict=True)]
    rows = old.reshape(shape)[tuple(source)]
    return rows, new.reshape(shape)[tuple(target)], scratch[: rows.size].reshape(rows.shape)


def _trace_back(history: Sequence[_Improvement], held: int, known: dict[tuple[int, int], Chain]) -> Chain:
    """The chain behind the newest table's entry for `held`. `known` shares the work between levels."""
    steps: list[tuple[tuple[int, int], Candidate]] = []
    chain: Chain = ()
    job = None
    byte, bit = held >> 3, 1 << (held & 7)
    for index in range(len(history) - 1, -1, -1):
        entries, candidates = history[index]
        if entries[byte] & bit and candidates[0].job != job:
            if (index, held) in known:
                chain = known[index, held]
                break
            fitting = next(c for c in reversed(candidates) if held & (c.resource | c.passed) == c.resource)
            steps.append(((index, held), fitting))
            job, held = fitting.job, held ^ fitting.resource
            byte, bit = held >> 3, 1 << (held & 7)
    for key, candidate in reversed(steps):
        known[key] = chain = (candidate, *chain)
    return chain
