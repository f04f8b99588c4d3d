"""Writing the online trie out as a table, breadth first and in Unicode order."""

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.online.counter import Counter
from gramserve.building.online.lookup import OCCURRENCES, PLACE_COLUMNS
from gramserve.building.online.symbols import spelled
from gramserve.building.table.linking import Linked, children_with, index_level
from gramserve.building.table.table import Level, Table, unigram_level
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import BuildError
from gramserve.stores.protocol import Value
from gramserve.text.characters import NAMES
from gramserve.text.interner import Interner

_FAN_OUT = 8
"""A partition of contexts is this many times smaller than usual, to leave room for children."""


def table_of(work: Workspace, counter: Counter, *, bounded: bool) -> Table:
    _, symbols, places = counter.children(counter.root())
    words = [spelled(symbol).encode() for symbol in symbols.tolist()]
    vocabulary = Interner()
    ids = vocabulary.ids_of([NAMES.get(word, word) for word in words])
    id_of = np.full(symbols.max() + 2, -1)  # the last entry stands for every larger symbol
    by_id = np.zeros((vocabulary.size, PLACE_COLUMNS), np.int64)
    id_of[symbols], by_id[ids] = ids, places
    levels, frontier = [unigram_level(work, vocabulary.size)], work.keep(by_id.reshape(-1))
    levels[0].values[Value.COUNT] = work.keep(by_id[:, OCCURRENCES])
    for n in range(2, counter.order + 1):
        lower = index_level(work, levels[-1], len(levels[-2])) if n > 2 else None
        level, frontier = _next_level(work, counter, frontier, id_of, lower)
        levels.append(level)
    return Table(vocabulary, levels, bounded=bounded, by_character=True)


def _check_found(suffixes: Ints) -> None:
    """Raise `BuildError` if a look-up gave -1, as it can only in a model that was tampered with."""
    if (suffixes < 0).any():
        raise BuildError("The online model has an n-gram without its suffix. Train it again.")


def _next_level(
    work: Workspace, counter: Counter, frontier: Column, id_of: Ints, lower: Linked | None
) -> tuple[Level, Column]:
    """Return the table's next level, and the place in the trie of each of its n-grams.

    `frontier` holds the place of each n-gram of the level below.
    """

    def step(rows: slice) -> list[Column]:
        sizes, symbols, places = counter.children(
            frontier[PLACE_COLUMNS * rows.start : PLACE_COLUMNS * rows.stop].reshape(
                -1, PLACE_COLUMNS
            )
        )
        contexts = np.repeat(np.arange(rows.start, rows.stop), sizes)
        words = id_of.take(symbols, mode="clip")
        _check_found(words)
        suffixes = children_with(lower, lower.level.suffixes[contexts], words) if lower else words
        _check_found(suffixes)
        return list(
            map(
                work.keep,
                (
                    words.astype(np.uint32),
                    contexts,
                    suffixes,
                    places[:, OCCURRENCES],
                    places.reshape(-1),
                ),
            )
        )

    pieces = list(
        work.map(step, work.partitions(len(frontier) // PLACE_COLUMNS, work.rows // _FAN_OUT))
    )
    words, contexts, suffixes, counts, places = (
        work.join(np.int64 if column else np.uint32, [each.pop(0) for each in pieces])
        for column in range(5)
    )
    return Level(words, contexts, suffixes, {Value.COUNT: counts}), places
