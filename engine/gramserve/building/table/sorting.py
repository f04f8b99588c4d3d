"""Sorting rows by a 64-bit key and merging those with equal keys, in bounded memory.

Each partition of the input is sorted into a run. Keys sampled from the runs then cut the key space
into ranges that fit in memory, and each range is merged from its slice of every run.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gramserve.arrays import Array, Ids, Ints, frozen
from gramserve.building.table.radix_sort import sort_with_order
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import InputError
from gramserve.runtime.jit import kernel
from gramserve.succinct.intrinsics import one_if

SUMMED = "count"
"""Rows with equal keys add up in the column of this name. In others, the last row wins."""

_MAX_COUNT = (1 << 63) - 1
_OVERFLOW = "An n-gram's counts add up to 2^63 or more. Scale them down."


class Run(NamedTuple):
    """Distinct keys in ascending order, and columns that go with them."""

    keys: Column
    columns: dict[str, Column]


def sort_run(
    work: Workspace, keys: Ints, columns: Mapping[str, Array], destinations: Array | None = None
) -> Run:
    """Sort one partition. `destinations` gets, for each given row, its row of the run."""
    keys, order = sort_with_order(keys)
    if destinations is not None:
        _set_destinations(keys, order, destinations)
    counts = frozen(columns.get(SUMMED, np.zeros(0, np.int64)))
    sums = np.empty_like(counts)
    if (distinct := _merge_equal(keys, order, counts, sums)) < 0:
        raise InputError(_OVERFLOW)
    merged = {
        name: work.keep(sums[:distinct] if name == SUMMED else values.take(order[:distinct]))
        for name, values in columns.items()
    }
    return Run(work.keep(keys[:distinct]), merged)


def add_up(counts: Ints, destinations: Ints, sums: Ints | int) -> Ints:
    """Add each count to its destination among `sums`, or among that many zeros."""
    sums = np.zeros(sums, np.int64) if isinstance(sums, int) else sums
    if not _add_up(frozen(counts), destinations, sums):
        raise InputError(_OVERFLOW)
    return sums


def merge_runs(work: Workspace, runs: Sequence[Run], dtypes: Mapping[str, DTypeLike]) -> Run:
    """Merge runs, which are given in the order of their input, into one."""
    runs = [run for run in runs if len(run.keys)]
    if len(runs) == 1:
        return runs[0]
    splitters = _splitters(work, runs)
    cuts = np.array(list(work.map(lambda run: _cuts(run.keys, splitters), runs)))

    def merge(part: int) -> Run:
        slices = [(run, slice(*cut[part : part + 2])) for run, cut in zip(runs, cuts, strict=True)]
        keys = np.concatenate([run.keys[rows] for run, rows in slices])
        columns = {
            name: np.concatenate([run.columns[name][rows] for run, rows in slices])
            for name in dtypes
        }
        return sort_run(work, keys, columns)

    parts = list(work.map(merge, range(len(splitters) + 1 if runs else 0)))
    return Run(
        work.join(np.int64, [part.keys for part in parts]),
        {
            name: work.join(dtype, [part.columns.pop(name) for part in parts])
            for name, dtype in dtypes.items()
        },
    )


def _cuts(keys: Column, splitters: Ints) -> Ints:
    return np.concatenate([[0], np.searchsorted(keys.array, splitters), [len(keys)]])


def _splitters(work: Workspace, runs: Sequence[Run]) -> Ints:
    """Choose keys between which the runs together hold about a partition's rows."""
    gap = max(1, work.rows // (4 * len(runs) + 1))
    samples = work.map(lambda run: run.keys[gap - 1 :: gap].copy(), runs)
    every = work.rows // gap
    return np.sort(np.concatenate([np.zeros(0, np.int64), *samples]))[every::every].copy()


def rows_in(merged: Ints, keys: Ints) -> Ints:
    """Return where each of a run's keys is among the keys that it was merged into."""
    rows = np.empty(len(keys), np.int64)
    _gallop(merged, keys, rows)
    return rows


@kernel
def _set_destinations(keys: Ints, order: Ids, destinations: Array) -> None:
    """Set `destinations` to the index of each original row among the distinct keys.

    `keys` are sorted, and `order` holds the row that each came from. It is one pass.
    """
    group = 0
    for i in range(len(keys)):
        if keys[i] != keys[max(i - 1, 0)]:
            group += 1
        destinations[order[i]] = group


@kernel
def _merge_equal(keys: Ints, order: Ids, counts: Ints, sums: Ints) -> int:
    """Move each key's last row to the front, with the sum of its `counts` if there are any.

    `keys` are sorted, and `order` holds the row that each came from. One pass merges both in place
    and fills `sums`. Return how many keys there are, or -1 if a sum is too large.
    """
    for i in range(len(counts)):
        sums[i] = counts[order[i]]
    group, previous, total = -1, 0, 0
    for i in range(len(keys)):
        new = one_if((i == 0) | (keys[i] != previous))
        group += new
        keys[group] = previous = keys[i]
        order[group] = order[i]
        if len(counts):
            total *= 1 - new  # a new key starts again from 0
            if sums[i] > _MAX_COUNT - total:
                return -1
            sums[group] = total = total + sums[i]
    return group + 1


@kernel
def _add_up(values: Ints, destinations: Ints, sums: Ints) -> bool:
    """Add each of `values` to `sums` at its destination. Return False if a sum is too large."""
    for row in range(len(values)):
        if values[row] > _MAX_COUNT - sums[destinations[row]]:
            return False
        sums[destinations[row]] += values[row]
    return True


@kernel
def _gallop(merged: Ints, keys: Ints, rows: Ints) -> None:
    """Set `rows` to where each of `keys` is in `merged`. Both arrays ascend.

    Each search doubles its step from the last result and then halves it, so it costs the logarithm
    of the distance.
    """
    row = 0
    for i in range(len(keys)):
        step = 1
        while row + step < len(merged) and merged[row + step] <= keys[i]:
            row, step = row + step, 2 * step
        while step > 1:
            step >>= 1
            probed = merged[min(row + step, len(merged) - 1)]
            row += step if probed <= keys[i] else 0
        rows[i] = row = min(row, len(merged) - 1)
