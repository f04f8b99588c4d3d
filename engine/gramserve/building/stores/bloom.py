"""Building the Bloom filter and the Bloom dictionary. `stores.bloom` describes the structure."""

import functools
import math

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.building.stores.hashed import HashedBuild, hashed_builder
from gramserve.building.stores.keys import sort_by_key
from gramserve.building.stores.parts import part_bounds
from gramserve.building.workspace import Column
from gramserve.runtime.jit import kernel
from gramserve.stores.bloom import MOST_HASHES, bit_of
from gramserve.stores.hashed import Saved
from gramserve.stores.protocol import Value, section_name
from gramserve.succinct.search import floor_indices

_KEYS_PER_PART = 1 << 17


def _least_counts(base: float) -> Ints:
    """The smallest count of each level, from level 1, less the levels that no count has."""
    powers = (math.ceil(base**level - 1e-9) for level in range(int(62 / math.log2(base)) + 1))
    return np.unique(np.fromiter(powers, np.int64))


@kernel
def _enter(keys: Ints, levels: Ints, hashes: int, tables: int, cells: Bytes) -> None:
    """Set the bits of one part's `cells` for each key, at every level up to its own.

    It costs one hash and one write for each key, level and hash function.
    """
    for i in range(len(keys)):
        for level in range(1, levels[i] + 1):
            for turn in range(hashes):
                bit = bit_of(keys[i], level, turn, 8 * len(cells) // tables, tables)
                cells[bit >> 3] |= 1 << (bit & 7)


def _build(building: HashedBuild, *, dictionary: bool) -> Saved:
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
    best = min(max(round(bits_per_entry * math.log(2)), 1), MOST_HASHES)
    shape = (building.settings.tables,) * 2 if dictionary else (best, 1)
    for n, unsorted in building.keyed_orders():
        keys, columns = sort_by_key(work, unsorted, {"level": functools.partial(levels_of, n)})
        _build_order(building, n, keys, columns["level"], bits_per_entry * entries[n], *shape)
        building.orders[n - 1] |= {"words": words, "levels": len(least)}
    return {"rounding": f"counts to the middle of their power of {building.settings.count_base:g}"}


def _build_order(
    building: HashedBuild,
    n: int,
    keys: Column,
    levels: Column,
    bits: float,
    hashes: int,
    tables: int,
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


BUILDERS = [
    hashed_builder(
        "bloom",
        functools.partial(_build, dictionary=False),
        ("bits_per_ngram", "count_base"),
        counts_only=True,
        shardable=False,
    ),
    hashed_builder(
        "bloomdict",
        functools.partial(_build, dictionary=True),
        ("bits_per_ngram", "count_base", "tables"),
        counts_only=True,
        shardable=False,
    ),
]
