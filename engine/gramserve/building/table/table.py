"""The table: a vocabulary and, for each order, columns with one row for each n-gram.

Rows are sorted by their word ids, first word first, so the levels are a trie in breadth-first
order. The table is closed: with every n-gram it holds its context (all but the last word) and its
suffix (all but the first). A row names them by index, so it costs the same at any order.
"""

from dataclasses import dataclass, field

import numpy as np

from gramserve.arrays import Array, Ints
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import BuildError
from gramserve.stores.protocol import Value
from gramserve.text.interner import Interner


@dataclass
class Level:
    """The n-grams of one order. A unigram's row is its word id, and its context is row 0."""

    words: Column
    """uint32: the last word."""
    contexts: Column
    """int64: the context's row in the level below. It ascends."""
    suffixes: Column
    """int64: the suffix's row in the level below."""
    values: dict[Value, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.words)


@dataclass
class Table:
    vocabulary: Interner
    levels: list[Level]
    """`levels[n - 1]` holds the n-grams."""
    has_end: bool = True
    """False if the model came with no </s>, which is then scored as an unknown word."""

    bounded: bool = True
    """False for a process model, whose text is one stream with no markers."""
    by_character: bool = False
    backwards: bool = False
    """True for a shard, which spells n-grams from the last word to the first. It is closed only
    under what is then the context, so `suffixes` repeats `words`."""
    adjacent: Column | None = None
    """For an association model, the ascending `keys_of` the pairs that were neighbours."""
    has_tags: bool = False
    """Whether words such as `ferry_NOUN` count the same tokens again, as in Google Books."""

    @property
    def order(self) -> int:
        return len(self.levels)

    def holds(self, value: Value) -> bool:
        return value in self.levels[0].values

    def drop(self, *values: Value) -> None:
        for level in self.levels:
            level.values = {
                kind: column for kind, column in level.values.items() if kind not in values
            }


def unigram_level(work: Workspace, size: int) -> Level:
    root = work.keep(np.zeros(size, np.int64))
    return Level(work.keep(np.arange(size, dtype=np.uint32)), root, root)


def keys_of(contexts: Ints, words: Array, vocabulary_size: int) -> Ints:
    """Combine a context's row and a word into one integer that sorts as the n-gram does."""
    shift = vocabulary_size.bit_length()
    if int(contexts.max(initial=0)) >> (63 - shift):
        raise BuildError("There are too many n-grams for a vocabulary this large. Prune first.")
    keys = contexts << shift
    keys |= words
    return keys


def level_from_keys(work: Workspace, keys: Column, suffixes: Column, vocabulary_size: int) -> Level:
    shift = vocabulary_size.bit_length()
    words = work.fill(np.uint32, len(keys), lambda rows: keys[rows] & ((1 << shift) - 1))
    return Level(words, work.fill(np.int64, len(keys), lambda rows: keys[rows] >> shift), suffixes)


def spell(table: Table, n: int, row: int) -> bytes:
    """Write out the n-gram of a row."""
    words: list[bytes] = []
    for level in reversed(table.levels[:n]):
        words.insert(0, table.vocabulary.word(int(level.words.array[row])))
        row = int(level.contexts.array[row])
    return b" ".join(words)
