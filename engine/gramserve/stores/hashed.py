"""What the stores that know n-grams only by their keys have in common.

A unigram's key is its word id. A longer n-gram's is a hash of its context's key and its last word,
so extending an n-gram costs the same at any order. A node is the n-gram's key.

Unigrams need no hash, so their values are dense. A store supplies how the higher orders are opened,
found and read. Its layout has a row for each order, field and tier, where the fields are the kinds
of value and then `KEYS`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gramserve.arrays import Array, Record
from gramserve.container.reader import Container
from gramserve.runtime.jit import inline
from gramserve.stores.protocol import (
    PACKED_FIELDS,
    Matches,
    Store,
    Value,
    layout_dtype,
    section_name,
)
from gramserve.stores.values import CODEBOOK_FIELDS, open_codebooks, open_dense
from gramserve.succinct.hashing import extend

KEYS = len(Value)
"""The field of a layout that describes how keys are found, such as their fingerprints."""
MAX_SECONDARY = 4
"""The most tiers that a layout has room for, beside the first."""

Saved = dict[str, Any]
"""Parameters that a builder leaves in a file's metadata."""


@dataclass(frozen=True)
class StoredOrder:
    """One order of a file that is being opened."""

    file: Container
    n: int
    size: int
    saved: Saved
    bits: dict[Value, int]
    """The width of each kind of value's codes."""
    rows: Array
    """The order's part of the layout, by field and tier."""

    def name(self, part: Value | str) -> str:
        return section_name(self.n, part)


def hashed_store(
    fields: Sequence[str], open_order: Callable[[StoredOrder], None], **kernels: Any
) -> Store:
    """Make a reader. Its layout's own `fields` must differ from every other store's."""
    dtype = layout_dtype(*fields, *PACKED_FIELDS, *CODEBOOK_FIELDS, "seed", "ngrams")

    def open_layout(file: Container, parameters: Saved, sizes: Sequence[int]) -> Array:
        layout = np.zeros((len(sizes), KEYS + 1, MAX_SECONDARY + 1), dtype)
        layout["seed"] = parameters["seed"]
        for n, (size, saved) in enumerate(zip(sizes, parameters["orders"], strict=True), 1):
            rows = layout[n - 1]
            rows["ngrams"] = size
            if n == 1:
                open_dense(file, n, size, saved, rows[:, 0])
            elif size:
                bits = open_codebooks(file, n, saved, rows[:, 0])
                open_order(StoredOrder(file, n, size, saved, bits, rows))
        return layout

    return Store(dtype=dtype, open=open_layout, **{"node_of": node_of, **kernels})


def set_fields(row: Record, **fields: int) -> None:
    for name, number in fields.items():
        row[name] = number


@inline
def node_of(layout: Array, context: int, word: int) -> int:
    """The key of a context followed by a word. It is three multiplications, and no load."""
    return extend(context, word, layout[0, 0, 0].seed)


@inline
def compute_keys(layout: Array, order: int, count: int, matches: Matches) -> int:
    """Start a `find`: set the key of the n-gram at each position as its node, and in `values`.

    Return how many are left to look up, which is none if the order is empty.
    """
    row = layout[order - 1, KEYS, 0]
    if row.ngrams == 0:
        return 0
    seed = row.seed
    words = matches.nodes[0]
    contexts = matches.nodes[order - 2]
    nodes = matches.nodes[order - 1]
    for i in range(count):
        position = matches.positions[i]
        key = extend(contexts[position - 1], words[position], seed)
        nodes[position] = key
        matches.values[i] = key
    return count
