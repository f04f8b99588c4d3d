"""Marking the contexts that a minimal state must keep."""

from dataclasses import replace
from functools import partial

import numpy as np

from gramserve.arrays import Array
from gramserve.building.table.table import Level, Table
from gramserve.building.table.tally import by_context
from gramserve.building.workspace import Workspace
from gramserve.stores.protocol import Value


def mark_extended_contexts(work: Workspace, table: Table) -> Table:
    """Return a copy in which a backoff of zero is -0 if anything extends the n-gram, else +0."""
    levels = list(table.levels)
    for n, level in enumerate(table.levels[:-1] if table.holds(Value.PROB) else []):
        backoffs = work.fill(np.float32, len(level), partial(_signed, level, table.levels[n + 1]))
        levels[n] = replace(level, values=level.values | {Value.BACKOFF: backoffs})
    return replace(table, levels=levels)


def _signed(level: Level, longer: Level, rows: slice) -> Array:
    backoffs = level.values[Value.BACKOFF][rows].copy()
    zeros = np.flatnonzero(backoffs == 0)
    backoffs[zeros] = np.where(by_context(longer, rows)[zeros] > 0, -0.0, 0.0)
    return backoffs
