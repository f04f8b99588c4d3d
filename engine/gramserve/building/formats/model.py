"""Reading the n-grams back out of a model whose store keeps them."""

from functools import partial

import numpy as np

from gramserve.arrays import Array, Ids, Ints
from gramserve.building.table.histogram import numbers_of
from gramserve.building.table.table import Level, Table, Value, unigram_level
from gramserve.building.workspace import Workspace
from gramserve.errors import BuildError
from gramserve.query.backends.mapped import Compiled
from gramserve.query.scoring.counts import symbols_at
from gramserve.stores.protocol import Link
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.words import split


def check_listable(file: Compiled, remedy: str) -> None:
    if file.shard:
        raise BuildError(f"{file.name} is one shard, which cannot list the n-grams. {remedy}")
    if file.store.links is None:
        raise BuildError(
            f"The {file.store.name} store of {file.name} keeps only hashes, so it cannot list its "
            f"n-grams. {remedy}"
        )


def _links(file: Compiled, order: int, rows: Ints, link: Link) -> Ints:
    assert file.store.links is not None
    return file.store.links(file.memory, file.layout, order, rows, link)


def values_at(file: Compiled, order: int, value: Value, rows: slice) -> Array:
    symbols = symbols_at(
        file.memory, file.layout, order, int(value), np.arange(rows.start, rows.stop)
    )
    return numbers_of(symbols, np.dtype(np.int64 if value is Value.COUNT else np.float32))


def words_at(file: Compiled, order: int, rows: slice) -> Ids:
    """Spell out n-grams. A node's last word is at the end of its chain of suffixes."""
    nodes = np.arange(rows.start, rows.stop)
    words = np.empty((len(nodes), order), np.uint32)
    for n in range(order, 0, -1):
        last, repeats = np.unique(nodes, return_counts=True)
        if n > 1:
            nodes = np.repeat(_links(file, n, last, "context"), repeats)
        for shorter in range(n, 1, -1):
            last = _links(file, shorter, last, "suffix")
        words[:, n - 1] = np.repeat(last, repeats)
    return words


def table_of(work: Workspace, file: Compiled) -> Table:
    """Recover the table that an exact model was built from."""
    check_listable(file, "Build from the text, or from a model with --store trie.")
    if not file.describe()["exact"]:
        raise BuildError(f"{file.name} is quantised. Build from the text, or from an exact model.")
    vocabulary = Interner()
    vocabulary.intern(*split(Text.of_lines(file.vocabulary.listing()))[:2])
    levels = [unigram_level(work, file.sizes[0])]
    for n in range(2, file.order + 1):
        levels.append(_level(work, file, n, levels[-1]))
    for n, level in enumerate(levels, 1):
        held = file.has_probs, file.has_probs and n < file.order, file.has_counts
        for value in (value for value in Value if held[value]):
            dtype = np.int64 if value is Value.COUNT else np.float32
            level.values[value] = work.fill(dtype, len(level), partial(values_at, file, n, value))
    bounded = not file.describe()["process"]
    table = Table(vocabulary, levels, file.has_end, bounded, file.tokenizer.by_character)
    if (adjacent := file.adjacent()) is not None:
        table.adjacent = work.keep(adjacent)
    return table


def _level(work: Workspace, file: Compiled, n: int, lower: Level) -> Level:
    size = file.sizes[n - 1]
    level = Level(
        work.column(np.uint32, size), work.column(np.int64, size), work.column(np.int64, size)
    )

    def step(rows: slice) -> None:
        nodes = np.arange(rows.start, rows.stop)
        contexts, suffixes = _links(file, n, nodes, "context"), _links(file, n, nodes, "suffix")
        level.words.write(rows.start, lower.words[suffixes])
        level.contexts.write(rows.start, contexts)
        level.suffixes.write(rows.start, suffixes)

    work.run(step, work.partitions(size))
    return level
