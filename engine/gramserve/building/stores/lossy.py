"""Building the lossy dictionary. `stores.lossy` describes the structure."""

import functools
from collections.abc import Callable

import numpy as np

from gramserve.arrays import Array, Floats, Ints
from gramserve.building.stores.hashed import HashedBuild, hashed_builder
from gramserve.building.stores.keys import merge_distinct, sorted_runs
from gramserve.building.stores.packing import pack
from gramserve.building.stores.parts import part_bounds
from gramserve.building.table.radix_sort import sort_with_order
from gramserve.building.table.sorting import Run
from gramserve.building.table.table import Level
from gramserve.building.workspace import Column, Workspace
from gramserve.runtime.jit import kernel
from gramserve.stores import MAX_ORDER
from gramserve.stores.lossy import cell_of, fingerprint_of
from gramserve.stores.protocol import Value
from gramserve.succinct import packed
from gramserve.text.vocabulary import BEGIN, END

_KEYS_PER_PART = 1 << 16
_ORDERS = 2 * MAX_ORDER
_STEPS = 1 << 20
"""A turn is an n-gram's lightness, in this many steps to a factor of ten, and then its order."""


@kernel
def _fill(keys: Ints, turns: Array, bits: int, occupants: Ints, fingerprints: Ints) -> None:
    """Give each key the first of its two cells that is free, taking keys in the order of `turns`.

    For each cell, `occupants` gets the key's index and `fingerprints` its fingerprint. A key costs
    at most two probes.
    """
    for i in turns:
        for table in range(2):
            cell = cell_of(keys[i], table, len(occupants) // 2)
            if fingerprints[cell] == 0:
                occupants[cell], fingerprints[cell] = i, fingerprint_of(keys[i], bits)
                break


def log10_weights(work: Workspace, level: Level, lower: Column | None) -> Column:
    """How often each n-gram is met: its count, or else the probability of all its words."""

    def weigh(rows: slice) -> Floats:
        if Value.COUNT in level.values:
            return np.asarray(np.log10(np.abs(level.values[Value.COUNT][rows]).clip(min=1)))
        probs = level.values[Value.PROB][rows].astype(np.float64)
        return probs if lower is None else probs + lower[level.contexts[rows]]

    weights = work.fill(np.float64, len(level), weigh)
    if lower is None:  # <s> is never predicted, but is as frequent as </s>
        weights.write(BEGIN, weights[END : END + 1].copy())
    return weights


def _turns(weights: Column, n: int, rows: slice) -> Ints:
    turns: Ints = np.rint(-_STEPS * weights[rows].clip(-1e4, 1e4)).astype(np.int64) * _ORDERS + n
    return turns


def _zeros(rows: slice) -> Ints:
    return np.zeros(rows.stop - rows.start, np.int64)


def _build(building: HashedBuild) -> None:
    work, levels = building.work, building.table.levels
    widths = dict.fromkeys(sorted(levels[0].values), 0)
    weights, runs = log10_weights(work, levels[0], None), list[Run]()
    for n, keys in building.keyed_orders():
        codebooks, weights = building.codebooks(n), log10_weights(work, levels[n - 1], weights)
        codes: dict[str, Callable[[slice], Ints]] = {"turn": functools.partial(_turns, weights, n)}
        for value in widths:
            codes[value.name] = codebooks[value].codes if value in codebooks else _zeros
            widths[value] = max(widths[value], codebooks[value].bits if value in codebooks else 0)
        runs += sorted_runs(work, keys, codes)
    if runs:
        _build_tables(building, merge_distinct(work, runs, sum(map(len, levels[1:]))), widths)


def _build_tables(building: HashedBuild, ngrams: Run, widths: dict[Value, int]) -> None:
    work, bits = building.work, building.settings.fingerprint_bits
    cell_widths, parts = [bits, *widths.values()], -(-len(ngrams.keys) // _KEYS_PER_PART)
    cells = 8 * max(building.budget() // (8 * parts * sum(cell_widths)), 1)
    size, bounds = packed.packed_size(cells, cell_widths), part_bounds(ngrams.keys, parts).tolist()
    column = building.sections["cells"] = work.column(np.uint8, parts * size)

    def fill(part: int) -> Array:
        """Return how many n-grams of each order were kept."""
        rows = slice(*bounds[part : part + 2])
        turns = ngrams.columns["turn"][rows]
        (occupants, fingerprints) = np.zeros((2, cells), np.int64)
        _fill(ngrams.keys[rows], sort_with_order(turns)[1], bits, occupants, fingerprints)
        codes = [ngrams.columns[value.name][rows][occupants] for value in widths]
        column.write(part * size, pack([fingerprints, *codes], cell_widths))
        return np.bincount(turns[occupants[fingerprints > 0]] % _ORDERS, minlength=_ORDERS)

    kept = np.sum(list(work.map(fill, range(parts))), axis=0).tolist()
    for n, level in enumerate(building.table.levels[1:], 2):
        building.orders[n - 1] |= {
            "parts": parts,
            "part_cells": cells,
            "cell": {"fingerprint": bits, **{v.name.lower(): w for v, w in widths.items()}},
            "false_positives": 2 * sum(kept) / (parts * cells) / ((1 << bits) - 1),
            "false_negatives": 1 - kept[n] / len(level) if len(level) else 0.0,
        }


BUILDERS = [
    hashed_builder(
        "lossy",
        _build,
        ("quantize", "binning", "fingerprint_bits", "bits_per_ngram"),
        defaults={"quantize": 4, "binning": "log", "fingerprint_bits": 12},
        shardable=False,
    )
]
