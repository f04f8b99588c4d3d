"""The log-frequency Bloom filter (Talbot and Osborne, 2007) and Levenberg's Bloom dictionary.

A count c is quantised to the level 1 + floor(log_b c), and the n-gram is entered once for each
level up to its own. Reading tries each level in turn until one is not there, and gives the expected
count of the last that was. It never goes past the level of the n-gram's context or suffix, since
neither can be rarer: that is sub-sequence filtering. A level is never read too low.

The filter sets the best number of bits for each entry, anywhere in the key's part. The dictionary
takes constant time: it has two or three tables, and sets one bit of one 8-bit cell in each.

A place is the n-gram's level.
"""

import functools
import math

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.building.stores.keys import sort_by_key
from gramserve.building.table.table import Value
from gramserve.building.workspace import Column
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.hashed import (
    OWN,
    Building,
    Opening,
    Saved,
    hashed_store,
    set_fields,
    start_finding,
)
from gramserve.stores.protocol import Matches, section_name
from gramserve.succinct.hashing import extend
from gramserve.succinct.intrinsics import high_product, load, prefetch
from gramserve.succinct.parts import part_bounds, part_of
from gramserve.succinct.search import floor_indices

_KEYS_PER_PART = 1 << 17
_MOST_HASHES = 16


def _least_counts(base: float) -> Ints:
    """The smallest count of each level, from level 1, less the levels that no count has."""
    powers = (math.ceil(base**level - 1e-9) for level in range(int(62 / math.log2(base)) + 1))
    return np.unique(np.fromiter(powers, np.int64))


@inline
def _bit(key: int, level: int, turn: int, table_bits: int, tables: int) -> int:
    """The bit of its part that an entry's hash sets. With several tables, each hash has its own."""
    table = turn if tables > 1 else 0
    return table * table_bits + high_product(extend(key, level << 8 | turn, 0), table_bits)


@kernel
def _enter(keys: Ints, levels: Ints, hashes: int, tables: int, cells: Bytes) -> None:
    for i in range(len(keys)):
        for level in range(1, levels[i] + 1):
            for turn in range(hashes):
                bit = _bit(keys[i], level, turn, 8 * len(cells) // tables, tables)
                cells[bit >> 3] |= 1 << (bit & 7)


def _build(building: Building, *, dictionary: bool) -> Saved:
    work, least = building.work, _least_counts(building.settings.count_base)

    def levels_of(n: int, rows: slice) -> Ints:
        counts = building.table.levels[n - 1].values[Value.COUNT][rows]
        return np.where(counts == 0, 0, floor_indices(least, np.abs(counts)) + 1)

    def entries_of(n: int) -> int:
        parts = work.partitions(len(building.table.levels[n - 1]))
        return sum(work.map(lambda rows: int(levels_of(n, rows).sum()), parts))

    words = len(building.table.levels[0])
    building.sections["1.levels"] = work.fill(np.uint8, words, lambda rows: levels_of(1, rows))
    ends = np.append(least[1:], least[-1] + 1)
    building.sections["expected"] = np.append(0, least + (ends - least) // 2)
    entries = {n: entries_of(n) for n in range(2, building.table.order + 1)}
    bits_per_entry = building.budget() / max(sum(entries.values()), 1)
    best = min(max(round(bits_per_entry * math.log(2)), 1), _MOST_HASHES)
    shape = (building.settings.tables,) * 2 if dictionary else (best, 1)
    for n, unsorted in building.keyed_orders():
        keys, columns = sort_by_key(work, unsorted, {"level": functools.partial(levels_of, n)})
        _build_order(building, n, keys, columns["level"], bits_per_entry * entries[n], *shape)
        building.orders[n - 1] |= {"words": words, "levels": len(least)}
    return {"rounding": f"counts to the middle of their power of {building.settings.count_base:g}"}


def _build_order(
    building: Building, n: int, keys: Column, levels: Column, bits: float, hashes: int, tables: int
) -> None:
    parts = -(-len(keys) // _KEYS_PER_PART)
    bounds = part_bounds(keys, parts).tolist()
    size = tables * max(int(bits / (8 * tables * parts)), 1)
    column = building.sections[section_name(n, "filter")] = building.work.column(
        np.uint8, size * parts
    )

    def fill(part: int) -> float:
        rows, cells = slice(*bounds[part : part + 2]), np.zeros(size, np.uint8)
        _enter(keys[rows], levels[rows], hashes, tables, cells)
        column.write(part * size, cells)
        return float(np.bitwise_count(cells).sum() / (8 * size)) ** hashes

    rate = sum(building.work.map(fill, range(parts))) / parts
    building.orders[n - 1] |= {
        "parts": parts,
        "part_bytes": size,
        "hashes": hashes,
        "tables": tables,
        "false_positives": rate,
    }


def _open(order: Opening) -> None:
    file, saved = order.file, order.saved
    if not (1 <= saved["tables"] <= saved["hashes"] <= _MOST_HASHES and saved["levels"] < 256):
        raise ValueError
    set_fields(
        order.rows[OWN, 0],
        filter=file.offset(order.name("filter"), saved["parts"] * saved["part_bytes"]),
        word_levels=file.offset("1.levels", saved["words"]),
        expected=file.offset("expected", 8 * (saved["levels"] + 1)),
        **{name: saved[name] for name in ("parts", "part_bytes", "hashes", "tables")},
    )


@inline
def _keep_entered(memory: Bytes, row: Record, level: int, count: int, matches: Matches) -> int:
    """Keep in the list of `count` those look-ups that were entered at a level. Return how many."""
    going, bits, keys = matches.scratch[0], matches.scratch[1], matches.values
    start, parts, size, tables = 8 * row.filter, row.parts, 8 * row.part_bytes, row.tables
    table_bits = size // max(tables, 1)
    for turn in range(row.hashes):
        for i in range(count):
            key = keys[going[i]]
            bits[i] = (
                start + part_of(key, parts) * size + _bit(key, level, turn, table_bits, tables)
            )
            prefetch(memory, bits[i] >> 3)
        tried, count = count, 0
        for i in range(tried):
            going[count] = going[i]
            count += (load(memory, bits[i] >> 3) >> (bits[i] & 7)) & 1
    return count


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    row, count = layout[order - 1, OWN, 0], start_finding(layout, order, count, matches)
    at, places, shorter = matches.at, matches.places[order - 1], matches.places[order - 2]
    going, most = matches.scratch[0], matches.scratch[2]
    level = left = 0
    for i in range(count):
        context, suffix = shorter[at[i] - 1], shorter[at[i]]
        if order == 2:
            context = load(memory, row.word_levels + context) & 0xFF
            suffix = load(memory, row.word_levels + suffix) & 0xFF
        going[left], most[i], places[at[i]] = i, min(context, suffix), 0
        left += most[i] > 0  # an unknown word has level 0, and is in no n-gram
    while left:
        level += 1
        entered, left = _keep_entered(memory, row, level, left, matches), 0
        for turn in range(entered):
            i = going[left] = going[turn]
            places[at[i]] = level
            left += level < most[i]
    for i in range(count):
        matches.lengths[at[i]] += places[at[i]] > 0


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    expected, places = layout[order - 1, OWN, 0].expected, matches.places[order - 1]
    for i in range(count):
        matches.values[i] = load(memory, expected + 8 * places[matches.at[i]])


_store = functools.partial(
    hashed_store,
    fields=("filter", "word_levels", "expected", "parts", "part_bytes", "hashes", "tables"),
    open_order=_open,
    find=find,
    read=read,
    node_of=None,
    counts_only=True,
    shardable=False,
)
_SETTINGS = ("bits_per_ngram", "count_base")
FILTER = _store("bloom", build=functools.partial(_build, dictionary=False), settings=_SETTINGS)
DICTIONARY = _store(
    "bloomdict", build=functools.partial(_build, dictionary=True), settings=(*_SETTINGS, "tables")
)
