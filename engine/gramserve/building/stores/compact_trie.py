"""Building the compact trie. `stores.compact_trie` describes the structure."""

from functools import partial
from typing import Any

import numpy as np

from gramserve.arrays import Array
from gramserve.building.options import StoreSettings
from gramserve.building.stores.blocks import add_patched, add_ranges
from gramserve.building.stores.codebook import build_dense, fit_codebooks, save_codebooks
from gramserve.building.stores.packing import pack_column
from gramserve.building.stores.protocol import StoreBuilder
from gramserve.building.stores.trie import add_ranking
from gramserve.building.table.table import Level, Table
from gramserve.building.table.tally import first_children
from gramserve.building.workspace import Column, Workspace
from gramserve.container.writer import Sections
from gramserve.stores.protocol import Value, section_name

_PLAIN_ORDERS, _PLAIN_ORDERS_WITH_PROBS = 2, 3
"""Labels are plainly packed up to these orders. For the trigrams of a large model that costs 0.2
bytes per n-gram and makes scoring a fifth faster, which is worth it beside probabilities."""


def build(work: Workspace, table: Table, _: StoreSettings, sections: Sections) -> dict[str, Any]:
    add_ranking(table, sections)
    orders = [build_dense(work, table.levels[0], 1, sections)]
    for n in range(2, table.order + 1):
        lower, level = table.levels[n - 2 : n]
        firsts = partial(first_children, level)
        add_ranges(work, sections, section_name(n - 1, "children"), len(lower), firsts)
        saved = _add_labels(work, table, n, sections)
        codebooks = fit_codebooks(work, level)
        for value, codebook in codebooks.items():
            add_patched(work, sections, section_name(n, value), len(level), codebook.codes)
        orders.append(saved | save_codebooks(codebooks, n, sections))
    return {"orders": orders}


def _add_labels(work: Workspace, table: Table, n: int, sections: Sections) -> dict[str, Any]:
    name, (lower, level) = section_name(n, "labels"), table.levels[n - 2 : n]
    places = None if n == 2 or table.backwards else _places(work, lower)

    def labels(rows: slice) -> Array:
        return level.words[rows] if places is None else places[level.suffixes[rows]]

    if n > (_PLAIN_ORDERS_WITH_PROBS if table.holds(Value.PROB) else _PLAIN_ORDERS):
        add_patched(work, sections, name, len(level), labels)
        return {}
    greatest = work.map(lambda rows: int(labels(rows).max()), work.partitions(len(level)))
    bits = max(greatest, default=0).bit_length()
    sections[name] = pack_column(work, len(level), [bits], lambda rows: [labels(rows)])
    return {"label_bits": bits}


def _places(work: Workspace, level: Level) -> Column:
    """Each row's position among its siblings."""

    def step(rows: slice) -> Array:
        contexts, numbers = level.contexts[rows], np.r_[rows]
        first = np.searchsorted(level.contexts.array, contexts[0])
        is_first = np.append(False, contexts[1:] != contexts[:-1])
        places: Array = numbers - np.maximum.accumulate(np.where(is_first, numbers, first))
        return places

    return work.fill(np.uint32, len(level), step)


BUILDERS = [StoreBuilder("compact-trie", build, ("quantize", "binning"))]
