"""Reading the n-grams back out of a model whose store keeps them."""

from functools import partial

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints
from gramserve.building.table.table import Level, Table, unigram_level
from gramserve.building.workspace import Workspace
from gramserve.errors import BuildError
from gramserve.runtime.jit import kernel
from gramserve.stores.model_file import NgramFile
from gramserve.stores.protocol import BLOCK, Link, Value, new_matches
from gramserve.stores.values import numbers_of, read_values
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.vocabulary import SLACK, Vocabulary
from gramserve.text.words import split


def check_listable(file: NgramFile, remedy: str) -> None:
    if file.shard:
        raise BuildError(f"{file.name} is one shard, which cannot list the n-grams. {remedy}")
    if file.store.links is None:
        raise BuildError(
            f"The {file.metadata['store']} store of {file.name} keeps only hashes, so it cannot "
            f"list its n-grams. {remedy}"
        )


def checked_vocabulary(file: NgramFile) -> Vocabulary:
    """Queries clamp whatever they read. Listing writes by it, so first makes sure that it is so."""
    vocabulary = file.vocabulary
    words = split(Text.of_lines(vocabulary.listing()))
    starts = vocabulary.starts[:-SLACK]
    expected = np.append(0, words.edges[:, 1] + 1).astype(np.uint32).view(np.uint8)
    whole = len(words.edges) and words.edges[-1, 1] + 1 == len(vocabulary.text) - SLACK
    if not whole or not np.array_equal(starts, expected):
        raise file.container.corrupt("its vocabulary is not a list of words")
    return vocabulary


def _links(file: NgramFile, order: int, rows: Ints, link: Link) -> Ints:
    assert file.store.links is not None
    links = file.store.links(file.memory, file.layout, order, rows, link)
    ascending = link == "suffix" or (np.diff(links) >= 0).all()
    if not ascending or links.max(initial=0) >= file.summary.sizes[order - 2]:
        raise file.container.corrupt(f"a {order}-gram has a wild {link} pointer")
    return links


def values_at(file: NgramFile, order: int, value: Value, rows: slice) -> Array:
    symbols = symbols_at(
        file.memory, file.layout, order, int(value), np.arange(rows.start, rows.stop)
    )
    numbers = numbers_of(symbols, np.dtype(np.int64 if value is Value.COUNT else np.float32))
    if not np.isfinite(numbers).all():
        raise file.container.corrupt(f"a {order}-gram has a value that is not finite")
    return numbers


def words_at(file: NgramFile, order: int, rows: slice) -> Ids:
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


def table_of(work: Workspace, file: NgramFile) -> Table:
    """Recover the table that an exact model was built from."""
    check_listable(file, "Build from the text, or from a model with --store=trie or compact-trie.")
    if not file.describe()["exact"]:
        raise BuildError(f"{file.name} is quantised. Build from the text, or from an exact model.")
    vocabulary = Interner()
    vocabulary.intern(*split(Text.of_lines(checked_vocabulary(file).listing()))[:2])
    if vocabulary.size != file.summary.sizes[0]:
        raise file.container.corrupt("its words are not those of its 1-grams")
    levels = [unigram_level(work, file.summary.sizes[0])]
    for n in range(2, file.summary.order + 1):
        levels.append(_level(work, file, n, levels[-1]))
    for n, level in enumerate(levels, 1):
        held = (
            file.summary.has_probs,
            file.summary.has_probs and n < file.summary.order,
            file.summary.has_counts,
        )
        for value in (value for value in Value if held[value]):
            dtype = np.int64 if value is Value.COUNT else np.float32
            level.values[value] = work.fill(dtype, len(level), partial(values_at, file, n, value))
    bounded = not file.describe()["process"]
    table = Table(
        vocabulary, levels, file.summary.has_end, bounded, file.encoder.tokenizer.by_character
    )
    table.has_tags = bool(file.metadata.get("has_tags"))
    if (adjacent := file.adjacent()) is not None:
        table.adjacent = work.keep(adjacent)
    return table


def _level(work: Workspace, file: NgramFile, n: int, lower: Level) -> Level:
    size = file.summary.sizes[n - 1]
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


@kernel
def symbols_at(memory: Bytes, layout: Array, order: int, value: int, nodes: Ints) -> Ints:
    """Read a value of each of `nodes`, with one load each. Each is also taken as its place."""
    symbols = np.empty(len(nodes), np.int64)
    matches = new_matches(BLOCK, len(layout))
    for first in range(0, len(nodes), BLOCK):
        count = min(BLOCK, len(nodes) - first)
        for i in range(count):
            matches.positions[i] = i
            matches.nodes[order - 1, i] = nodes[first + i]
            matches.places[order - 1, i] = nodes[first + i]
        read_values(memory, layout, order, value, count, matches)
        for i in range(count):
            symbols[first + i] = matches.values[i]
    return symbols
