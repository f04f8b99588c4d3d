"""The compiled trie of Carpenter (2005, section 5), for words and bit-packed. It is exact.

Each order is two arrays of records in breadth-first order, so a node is a row of its order:

    nodes    the suffix pointer, and the row at which the node's daughters start (not at the top
             order). One more record ends the last node's daughters.
    values   the codes of the probability, the backoff and the count

The paper also stores each node's last word. Here the suffix pointer stands for it: a bigram's
suffix is its last word, and daughters in order of word are in order of suffix. Scoring has just
found the suffix, so it searches the daughters for that.

A node's place is its position among its sisters. It is at most the place of its suffix, which
narrows the search, sharply so for frequent words because they have the smallest ids.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.jit import inline
from gramserve.stores.codebook import CODEBOOK_FIELDS, Codebook, decode, open_codebook
from gramserve.stores.protocol import (
    PACKED_FIELDS,
    Matches,
    Store,
    StoreSettings,
    layout_dtype,
    packed_of,
    section_name,
    set_packed,
)
from gramserve.succinct import packed
from gramserve.succinct.packed import Packed
from gramserve.succinct.search import last_not_over, narrow
from gramserve.table.table import Table, Value
from gramserve.table.tally import first_daughters
from gramserve.workspace import Workspace

# The layout has a row for each order and field: the three kinds of value, then these.
_SUFFIX, _DAUGHTERS = len(Value), len(Value) + 1
_DTYPE = layout_dtype(*PACKED_FIELDS, *CODEBOOK_FIELDS, "trie_rows")


def _node_widths(sizes: Sequence[int], n: int) -> list[int]:
    suffix = sizes[n - 2].bit_length() if n > 1 else 0
    return [suffix, sizes[n].bit_length() if n < len(sizes) else 0]


def build(work: Workspace, table: Table, _: StoreSettings, sections: Sections) -> dict[str, Any]:
    return {"orders": [_build_order(work, table, n, sections) for n in range(1, table.order + 1)]}


def _build_order(work: Workspace, table: Table, n: int, sections: Sections) -> dict[str, Any]:
    level = table.levels[n - 1]

    def nodes(rows: slice) -> list[Array]:
        suffixes = np.zeros(rows.stop - rows.start, np.int64)
        suffixes[: len(level) - rows.start] = level.suffixes[rows]
        return [suffixes, first_daughters(table.levels[n], rows) if n < table.order else suffixes]

    widths = _node_widths([len(each) for each in table.levels], n)
    sections[section_name(n, "nodes")] = packed.pack_column(work, len(level) + 1, widths, nodes)
    books = {value: Codebook.fit(work, level.values[value]) for value in sorted(level.values)}
    sections[section_name(n, "values")] = packed.pack_column(
        work,
        len(level),
        [book.bits for book in books.values()],
        lambda rows: [book.codes(rows) for book in books.values()],
    )
    return {
        value.name.lower(): {"bits": book.bits, **book.save(section_name(n, value), sections)}
        for value, book in books.items()
    }


def open_layout(file: Container, parameters: dict[str, Any], sizes: Sequence[int]) -> Array:
    layout = np.zeros((len(sizes), _DAUGHTERS + 1), _DTYPE)
    for n, (size, saved) in enumerate(zip(sizes, parameters["orders"], strict=True), 1):
        rows = layout[n - 1]
        rows["trie_rows"] = size
        widths = _node_widths(sizes, n)
        start = file.offset(section_name(n, "nodes"), packed.packed_size(size + 1, widths))
        for row, field in zip(rows[_SUFFIX:], packed.fields_at(start, widths), strict=True):
            set_packed(row, field)
        held = {value: saved[value.name.lower()] for value in Value if value.name.lower() in saved}
        widths = [book["bits"] for book in held.values()]
        start = file.offset(section_name(n, "values"), packed.packed_size(size, widths))
        for value, field in zip(held, packed.fields_at(start, widths), strict=True):
            set_packed(rows[value], field)
            open_codebook(file, section_name(n, value), held[value], rows[value])
    return layout


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    at, lengths, scratch = matches.at, matches.lengths, matches.scratch
    shorter, shorter_places = matches.nodes[order - 2], matches.places[order - 2]
    wanted, firsts, lows, sizes = scratch[0], scratch[1], scratch[2], scratch[3]
    daughters = packed_of(layout[order - 2, _DAUGHTERS])
    suffixes = packed_of(layout[order - 1, _SUFFIX])
    if order == 2:  # at higher orders the search for the context has fetched its record
        for i in range(count):
            packed.fetch(memory, daughters, shorter[at[i] - 1])
    for i in range(count):
        position = at[i]
        first = packed.read(memory, daughters, shorter[position - 1])
        end = packed.read(memory, daughters, shorter[position - 1] + 1)
        size = min(end - first, shorter_places[position] + 1)
        wanted[i], firsts[i], lows[i], sizes[i] = shorter[position], first, first, size
    narrow(memory, suffixes, count, wanted, lows, sizes, scratch[4:])
    nodes, places = matches.nodes[order - 1], matches.places[order - 1]
    for i in range(count):
        position, node = at[i], lows[i]
        found = (sizes[i] > 0) & (packed.read(memory, suffixes, node) == wanted[i])
        nodes[position], places[position] = node, node - firsts[i]
        lengths[position] += found
        packed.fetch_start(memory, suffixes, node + 3)


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    row, nodes, at, values = (
        layout[order - 1, value],
        matches.nodes[order - 1],
        matches.at,
        matches.values,
    )
    codes = packed_of(row)
    for i in range(count):
        packed.fetch(memory, codes, nodes[at[i]])
    for i in range(count):
        values[i] = packed.read(memory, codes, nodes[at[i]])
    decode(memory, row, count, values)


def ngrams(memory: Bytes, layout: Array, order: int, rows: slice) -> tuple[Array, Ints]:
    """Spell out n-grams: each node's last word is at the end of its chain of suffix pointers."""

    def field(n: int, column: int) -> Packed:
        return Packed(*(int(layout[n - 1, column][name]) for name in PACKED_FIELDS))

    nodes = prefixes = np.arange(rows.start, rows.stop)
    words = np.empty((len(nodes), order), np.uint32)
    for n in range(order, 0, -1):
        distinct, repeats = np.unique(prefixes, return_counts=True)
        last = distinct
        for shorter in range(n, 1, -1):
            last = packed.unpack(memory, field(shorter, _SUFFIX), last)
        words[:, n - 1] = np.repeat(last, repeats)
        if n > 1:
            size = int(layout[n - 2, _DAUGHTERS]["trie_rows"])
            parents = last_not_over(memory, field(n - 1, _DAUGHTERS), size, distinct)
            prefixes = np.repeat(parents, repeats)
    return words, nodes


STORE = Store("trie", _DTYPE, build, open_layout, find, read, ngrams=ngrams)
