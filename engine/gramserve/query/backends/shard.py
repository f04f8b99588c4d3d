"""One shard of a model. Its one query gives the values of each suffix that it has of an n-gram."""

import functools
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, frozen
from gramserve.errors import QueryError
from gramserve.query.backends import abilities
from gramserve.query.backends.base import Backend, Work
from gramserve.query.scoring.matching import keep_found
from gramserve.runtime.forking import lazy_property
from gramserve.runtime.jit import entry_point, inline, kernel
from gramserve.stores.gathered import LENGTH_COLUMN, row_words
from gramserve.stores.model_file import NgramFile, Shard
from gramserve.stores.protocol import BACKOFF, BLOCK, COUNT, PROB, Matches, find, new_matches
from gramserve.stores.values import read_values
from gramserve.succinct.intrinsics import as_int
from gramserve.text.vocabulary import UNKNOWN


class ShardBackend(Backend, abilities.Matches):
    def __init__(self, file: NgramFile, shard: Shard) -> None:
        super().__init__(file.name, file.container.checksum, file.encoder)
        self.file, self.shard = file, shard
        self.description = (
            f"This is only shard {shard.number} of a model in {shard.shards} shards. "
            "Use their folder, or ask a `gramserve gateway` that is over them all."
        )

    def describe(self) -> dict[str, Any]:
        return self.file.describe()

    def write_head(self, out: BinaryIO) -> None:
        self.file.write_head(out)

    def work(self, ids: Ids, offsets: Ints) -> Work:
        return Work(len(ids) + len(offsets), len(ids))

    def match(self, ids: Ids, offsets: Ints, by_counts: bool) -> Array:
        summary = self.file.summary
        if not (summary.has_counts if by_counts else summary.has_probs):
            held = "no counts. Clear" if by_counts else "counts alone. Set"
            raise QueryError(f"This shard holds {held} the COUNTS flag.", "not_supported")
        rows = np.empty((len(offsets) - 1, row_words(summary.order, by_counts)), np.int32)
        self.fill_rows(frozen(ids), frozen(offsets), by_counts, rows)
        return rows

    @lazy_property
    def fill_rows(self) -> Callable[[Ids, Ints, bool, Array], None]:
        """Do `match` into some rows. Nothing checks that the arrays are of the right kinds."""
        store = self.file.memory, self.file.layout, self.file.summary.sizes[0]
        items = frozen(np.empty(0, np.uint32)), frozen(np.empty(0, np.int64))
        examples = *store, *items, False, np.empty((0, 0), np.int32)
        return functools.partial(entry_point(_match, *examples), *store)


@inline
def _item_at(position: int) -> int:
    """Item i of a block is at position 2i + 1, and the part matched so far is just before it."""
    return position >> 1


@inline
def _write_values(
    memory: Bytes,
    layout: Array,
    order: int,
    value: int,
    count: int,
    matches: Matches,
    rows: Array,
) -> None:
    """Write a value of the `count` n-grams just found into their items' rows, one load each."""
    read_values(memory, layout, order, value, count, matches)
    column = 2 * order if value == COUNT else value * len(layout) + order
    positions, values = matches.positions, matches.values
    for i in range(count):
        item = _item_at(positions[i])
        rows[item, LENGTH_COLUMN] = order
        rows[item, column] = values[i]
    for i in range(count if value == COUNT else 0):
        rows[_item_at(positions[i]), column + 1] = values[i] >> 32


@inline
def _add_earlier_word(
    ids: Ids, offsets: Ints, unigrams: int, order: int, count: int, matches: Matches
) -> int:
    """Prepare `count` matches to grow by their items' next word from the right.

    A shard spells n-grams backwards, so that word comes last, and the match so far is its context.
    Items with no more words are dropped from `matches.positions`. Return how many are left.
    """
    shorter, words = matches.nodes[max(order - 2, 0)], matches.nodes[0]
    places, positions = matches.places[max(order - 2, 0)], matches.positions
    kept = 0
    for i in range(count):
        position = positions[i]
        item = _item_at(position)
        if offsets[item + 1] - offsets[item] < order:
            continue
        word = as_int(ids[offsets[item + 1] - order])
        if word >= unigrams:
            word = UNKNOWN
        shorter[position - 1] = shorter[position]
        words[position] = word
        shorter[position] = word  # a shard's trie has it in place of the suffix
        places[position] = word
        positions[kept] = position
        kept += 1
    return kept


@kernel
def _match(
    memory: Bytes,
    layout: Array,
    unigrams: int,
    ids: Ids,
    offsets: Ints,
    by_counts: bool,
    rows: Array,
) -> None:
    """Fill in a row for each item. It costs a look-up for each suffix that is found."""
    top = len(layout)
    matches = new_matches(2 * min(len(rows), BLOCK), top)
    for first in range(0, len(rows), BLOCK):
        count = min(BLOCK, len(rows) - first)
        cells = rows[first : first + count].reshape(-1)
        for i in range(len(cells)):
            cells[i] = 0
        for i in range(count):
            matches.positions[i] = 2 * i + 1
            matches.lengths[2 * i + 1] = 1
        for order in range(1, top + 1):
            count = _add_earlier_word(ids, offsets[first:], unigrams, order, count, matches)
            if order > 1:
                find(memory, layout, order, count, matches)
            count = keep_found(matches, order, count)
            first_value = COUNT if by_counts else PROB
            last_value = BACKOFF if order < top and not by_counts else first_value
            for value in range(first_value, last_value + 1):
                _write_values(memory, layout, order, value, count, matches, rows[first:])
