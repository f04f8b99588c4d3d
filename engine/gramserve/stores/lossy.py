"""The lossy dictionary of Pagh and Rodler (2001), as Levenberg uses it for a language model.

There are two tables of cells, shared by all orders. An n-gram goes into its cell of the first table
if that is free, or else its cell of the second, or else is left out. The heaviest go in first, so
those left out are rare. A cell is a fingerprint, which is 0 only in a free cell, and a code for
each kind of value: quantised counts, or a probability and a backoff. A place is a cell.
"""

import functools
from collections.abc import Callable

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints
from gramserve.building.stores.keys import merge_distinct, sorted_runs
from gramserve.building.table.radix_sort import sort_with_order
from gramserve.building.table.sorting import Run
from gramserve.building.table.table import MAX_ORDER, Level, Value
from gramserve.building.workspace import Column, Workspace
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.codebook import decode
from gramserve.stores.hashed import OWN, Building, Opening, hashed_store, set_fields, start_finding
from gramserve.stores.protocol import Matches, open_records, packed_of
from gramserve.succinct import packed
from gramserve.succinct.hashing import extend
from gramserve.succinct.intrinsics import high_product
from gramserve.succinct.parts import part_bounds, part_of
from gramserve.text.vocabulary import BEGIN, END

_KEYS_PER_PART = 1 << 16
_ORDERS = 2 * MAX_ORDER
_STEPS = 1 << 20
"""A turn is an n-gram's lightness, in this many steps to a factor of ten, and then its order."""


@inline
def _cell(key: int, table: int, table_cells: int) -> int:
    return table * table_cells + high_product(extend(key, table, 0), table_cells)


@inline
def _fingerprint(key: int, bits: int) -> int:
    return 1 + high_product(key << 32, (1 << bits) - 1)


@kernel
def _fill(keys: Ints, turns: Array, bits: int, occupants: Ints, fingerprints: Ints) -> None:
    """Give cells to keys, taken in the order of `turns`."""
    for i in turns:
        for table in range(2):
            cell = _cell(keys[i], table, len(occupants) // 2)
            if fingerprints[cell] == 0:
                occupants[cell], fingerprints[cell] = i, _fingerprint(keys[i], bits)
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


def _build(building: Building) -> None:
    work, levels = building.work, building.table.levels
    widths = dict.fromkeys(sorted(levels[0].values), 0)
    weights, runs = log10_weights(work, levels[0], None), list[Run]()
    for n, keys in building.keyed_orders():
        books, weights = building.codebooks(n), log10_weights(work, levels[n - 1], weights)
        codes: dict[str, Callable[[slice], Ints]] = {"turn": functools.partial(_turns, weights, n)}
        for value in widths:
            codes[value.name] = books[value].codes if value in books else _zeros
            widths[value] = max(widths[value], books[value].bits if value in books else 0)
        runs += sorted_runs(work, keys, codes)
    if runs:
        _build_tables(building, merge_distinct(work, runs, sum(map(len, levels[1:]))), widths)


def _build_tables(building: Building, ngrams: Run, widths: dict[Value, int]) -> None:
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
        column.write(part * size, packed.pack([fingerprints, *codes], cell_widths))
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


def _open(order: Opening) -> None:
    parts, cells, cell = (order.saved[name] for name in ("parts", "part_cells", "cell"))
    widths = {OWN: cell["fingerprint"]} | {
        v: cell[v.name.lower()] for v in Value if v.name.lower() in cell
    }
    open_records(order.file, "cells", parts * cells, widths, order.rows[:, 0])
    set_fields(order.rows[OWN, 0], parts=parts, part_cells=cells)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    row, count = layout[order - 1, OWN, 0], start_finding(layout, order, count, matches)
    fingerprints, parts, size = packed_of(row), row.parts, row.part_cells
    keys, cells, places = matches.values, matches.scratch, matches.places[order - 1]
    for i in range(count):
        for table in range(2):
            cells[table, i] = part_of(keys[i], parts) * size + _cell(keys[i], table, size >> 1)
            packed.fetch(memory, fingerprints, cells[table, i])
    for i in range(count):
        wanted = _fingerprint(keys[i], fingerprints.bits)
        in_first = packed.read(memory, fingerprints, cells[0, i]) == wanted
        in_second = packed.read(memory, fingerprints, cells[1, i]) == wanted
        places[matches.at[i]] = cells[1 - in_first, i]
        matches.lengths[matches.at[i]] += in_first | in_second


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    row, places = layout[order - 1, value, 0], matches.places[order - 1]
    for i in range(count):
        matches.values[i] = packed.read(memory, packed_of(row), places[matches.at[i]])
    decode(memory, row, count, matches.values)


STORE = hashed_store(
    "lossy",
    ("parts", "part_cells"),
    _build,
    _open,
    ("quantize", "binning", "fingerprint_bits", "bits_per_ngram"),
    find=find,
    read=read,
    shardable=False,
    defaults={"quantize": 4, "binning": "log", "fingerprint_bits": 12},
)
