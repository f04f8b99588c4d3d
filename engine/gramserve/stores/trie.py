"""The compiled trie of Carpenter (2005, section 5), for words and bit-packed. It is exact.

Each order is two arrays of records in breadth-first order, so a node is a row of its order:

    nodes    the suffix pointer, and the row at which the node's children start (not at the top
             order). One more record ends the last node's children.
    values   the codes of the probability, the backoff and the count

A last array lists the words from the likeliest down, so that `next` need not look at them all.

The paper also stores each node's last word. Here the suffix pointer stands for it: a bigram's
suffix is its last word, and children in order of word are in order of suffix. Scoring has just
found the suffix, so it searches the children for that. This saves about 19 bits per n-gram. A
character is only a few bits, so a trie of characters does store it, last in the node's record, and
can be walked as the paper walks it.

A shard's trie spells n-grams backwards and lacks most of their suffixes. Its word stands in place
of the suffix pointer, and is what a search is given.

A node's place is its position among its siblings. It is at most the place of its suffix, which
narrows the search, sharply so for frequent words because they have the smallest ids.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.container.reader import Container
from gramserve.runtime.jit import implement, inline
from gramserve.stores.protocol import (
    PACKED_FIELDS,
    Link,
    Matches,
    Store,
    Value,
    fetch_context,
    layout_dtype,
    open_records,
    packed_of,
    register_listing,
    section_name,
)
from gramserve.stores.values import CODEBOOK_FIELDS, decode_one, open_dense, read_dense
from gramserve.succinct import packed
from gramserve.succinct.intrinsics import one_if
from gramserve.succinct.packed import Packed
from gramserve.succinct.search import last_not_over, narrow

# The layout has a row for each order and field: the three kinds of value, then these.
_SUFFIX, _CHILDREN, _WORD, RANKING = range(len(Value), len(Value) + 4)
_DTYPE = layout_dtype(*PACKED_FIELDS, *CODEBOOK_FIELDS, "trie_rows")


def node_widths(sizes: Sequence[int], n: int, with_words: bool, backwards: bool) -> list[int]:
    suffix = sizes[0 if backwards else n - 2].bit_length() if n > 1 else 0
    return [
        suffix,
        sizes[n].bit_length() if n < len(sizes) else 0,
        sizes[0].bit_length() if with_words else 0,
    ]


def open_layout(file: Container, parameters: dict[str, Any], sizes: Sequence[int]) -> Array:
    layout = np.zeros((len(sizes), RANKING + 1, 1), _DTYPE)
    for n, (size, saved) in enumerate(zip(sizes, parameters["orders"], strict=True), 1):
        rows = layout[n - 1, :, 0]
        rows["trie_rows"] = size
        bits = node_widths(sizes, n, bool(parameters["with_words"]), "backwards" in parameters)
        widths = dict(zip((_SUFFIX, _CHILDREN, _WORD), bits, strict=True))
        open_records(file, section_name(n, "nodes"), size + 1, widths, rows)
        open_dense(file, n, size, saved, rows)
    open_ranking(file, sizes[0], layout)
    return layout


def open_ranking(file: Container, words: int, layout: Array) -> None:
    open_records(file, "1.ranking", words, {RANKING: words.bit_length()}, layout[0, :, 0])


@inline
def search_rows(matches: Matches) -> tuple[Ints, Ints, Ints, Ints]:
    """Give the four rows of the scratch that describe the searches among children.

    For each search they hold the wanted key, the context's first child, and a range's start and
    size.
    """
    scratch = matches.scratch
    return scratch[0], scratch[1], scratch[2], scratch[3]


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: search each context's children for the n-gram's suffix.

    A look-up costs one read of the context's record and one binary search. The searches advance
    together, so that their cache misses overlap.
    """
    positions = matches.positions
    shorter = matches.nodes[order - 2]  # the suffix is at a position, and the context just before
    shorter_places = matches.places[order - 2]
    wanted, firsts, lows, sizes = search_rows(matches)
    children = packed_of(layout[order - 2, _CHILDREN, 0])
    suffixes = packed_of(layout[order - 1, _SUFFIX, 0])
    rows = layout[order - 1, 0, 0].trie_rows
    contexts, ends = lows, sizes
    for i in range(count):
        contexts[i] = shorter[positions[i] - 1]
    for i in range(count):
        packed.fetch(memory, children, contexts[i] + 1)
    packed.read_all(memory, children, count, contexts, firsts)
    for i in range(count):
        contexts[i] += 1
    packed.read_all(memory, children, count, contexts, ends)
    for i in range(count):
        packed.fetch_start(memory, suffixes, firsts[i])
    for i in range(count):
        position, first = positions[i], firsts[i]
        # The range is clamped once, here. Clamping each load of the search takes a tenth longer.
        siblings = min(ends[i], rows) - first
        size = min(siblings, shorter_places[position] + 1)
        wanted[i] = shorter[position]
        lows[i] = first
        sizes[i] = size
    search_children(memory, suffixes, order, count, matches)


@inline
def search_children(memory: Bytes, keys: Packed, order: int, count: int, matches: Matches) -> None:
    """End a `find` among packed keys, once the `search_rows` have been filled."""
    positions, lengths, scratch = matches.positions, matches.lengths, matches.scratch
    wanted, firsts, lows, sizes = search_rows(matches)
    narrow(memory, keys, count, wanted, lows, sizes, scratch[4:])
    nodes, places = matches.nodes[order - 1], matches.places[order - 1]
    nearest = scratch[4]
    packed.read_all(memory, keys, count, lows, nearest)
    for i in range(count):
        position, node = positions[i], lows[i]
        found = (sizes[i] > 0) & (nearest[i] == wanted[i])
        place = node - firsts[i]
        nodes[position] = node
        places[position] = place
        lengths[position] += one_if(found)


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: decode one record for each node, which is a row of its order's values."""
    read_dense(memory, layout[order - 1, value, 0], count, matches.nodes[order - 1], matches)


@inline
def suffix_of(memory: Bytes, layout: Array, order: int, node: int) -> int:
    """The node of an n-gram without its first word, with one load."""
    return packed.read(memory, packed_of(layout[order - 1, _SUFFIX, 0]), node)


@inline
def _suffix_among(memory: Bytes, layout: Array, order: int, node: int, first: int) -> int:
    """Do `protocol.suffix_among`: read the node's suffix pointer, which needs no `first`."""
    return suffix_of(memory, layout, order, node)


@inline
def word_of_rank(memory: Bytes, layout: Array, rank: int) -> int:
    """The word with a rank by probability, with one load. Rank 0 is the likeliest unigram."""
    return packed.read(memory, packed_of(layout[0, RANKING, 0]), rank)


@inline
def children_of(memory: Bytes, layout: Array, order: int, node: int) -> tuple[int, int]:
    """Return the row of a node's first child, and the row after its last. Order 0 is the root."""
    rows = layout[order, 0, 0].trie_rows
    if order == 0:
        return 0, rows
    firsts = packed_of(layout[order - 1, _CHILDREN, 0])
    return packed.read(memory, firsts, node), min(packed.read(memory, firsts, node + 1), rows)


@inline
def child_with(memory: Bytes, layout: Array, order: int, low: int, high: int, word: int) -> int:
    """The row from `low` up to `high` that has a last word, or -1, by binary search.

    The trie must store words.
    """
    words, size = packed_of(layout[order - 1, _WORD, 0]), high - low
    while size > 1:
        half = size >> 1
        low += half if packed.read(memory, words, low + half) <= word else 0
        size -= half
    return low if size == 1 and packed.read(memory, words, low) == word else -1


@inline
def fetch_node(memory: Bytes, layout: Array, order: int, node: int) -> None:
    """Prefetch a node's record, which says where its children are."""
    packed.fetch(memory, packed_of(layout[order - 1, _CHILDREN, 0]), node)


@inline
def fetch_values(memory: Bytes, layout: Array, order: int, node: int) -> None:
    """Prefetch the record of a node's values."""
    packed.fetch_start(memory, packed_of(layout[order - 1, 0, 0]), node)


@inline
def _fetch_context(memory: Bytes, layout: Array, order: int, node: int) -> None:
    """Do `protocol.fetch_context`: its backoff, and its first child's key and values."""
    fetch_values(memory, layout, order, node)
    first = packed.read(memory, packed_of(layout[order - 1, _CHILDREN, 0]), node)
    packed.fetch(memory, packed_of(layout[order, _SUFFIX, 0]), first)
    fetch_values(memory, layout, order + 1, first)


@inline
def symbol_of(memory: Bytes, layout: Array, order: int, value: int, node: int) -> int:
    """Read and decode one kind of value of one node. It costs a record and a codebook entry."""
    row = layout[order - 1, value, 0]
    return decode_one(memory, row, packed.read(memory, packed_of(row), node))


@inline
def follow_suffixes(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.follow_suffixes`: read each node's suffix pointer, with one prefetched load."""
    positions = matches.positions
    nodes, shorter = matches.nodes[order - 1], matches.nodes[order - 2]
    suffixes = packed_of(layout[order - 1, _SUFFIX, 0])
    for i in range(count):
        packed.fetch(memory, suffixes, nodes[positions[i]])
    for i in range(count):
        shorter[positions[i]] = packed.read(memory, suffixes, nodes[positions[i]])


def links(memory: Bytes, layout: Array, order: int, rows: Ints, link: Link) -> Ints:
    row = layout[order - 1, _SUFFIX, 0] if link == "suffix" else layout[order - 2, _CHILDREN, 0]
    field = Packed(*(int(row[name]) for name in PACKED_FIELDS))
    if link == "suffix":
        return packed.unpack(memory, field, rows)
    return last_not_over(memory, field, int(row["trie_rows"]), rows)


register_listing(_DTYPE, children_of, _suffix_among, symbol_of)
implement(fetch_context, _DTYPE, _fetch_context)
STORE = Store(
    dtype=_DTYPE,
    open=open_layout,
    find=find,
    read=read,
    follow_suffixes=follow_suffixes,
    links=links,
)
