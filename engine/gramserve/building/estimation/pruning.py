"""Removing rare n-grams from a table."""

from collections.abc import Sequence

import numpy as np

from gramserve.building.table.removal import keep_rows
from gramserve.building.table.table import Table
from gramserve.building.table.tally import by_context, by_suffix
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import MARKERS


def prune(work: Workspace, table: Table, thresholds: Sequence[int]) -> None:
    """Drop the n-grams whose count is at or under their order's threshold.

    The markers stay, and so does the context or suffix of an n-gram that stays. With a threshold of
    0 all the words stay, even one that was listed and never seen.
    """
    kept: list[Column] = []
    for n in range(table.order, 0, -1):
        kept.insert(0, _choose(work, table, n, thresholds[n - 1], kept[0] if kept else None))
    kept[0].write(0, np.ones(len(MARKERS) if thresholds[0] else len(kept[0]), np.int64))
    keep_rows(work, table, kept)


def _choose(work: Workspace, table: Table, n: int, threshold: int, above: Column | None) -> Column:
    counts = table.levels[n - 1].values[Value.COUNT]
    if above is None:
        return work.fill(np.int64, len(counts), lambda rows: np.abs(counts[rows]) > threshold)
    longer = table.levels[n]
    as_suffix = by_suffix(work, longer, len(counts), above)
    return work.fill(
        np.int64,
        len(counts),
        lambda rows: (
            (np.abs(counts[rows]) > threshold)
            | (as_suffix[rows] + by_context(longer, rows, above) > 0)
        ),
    )
