"""KenLM's probing types: an array of unigrams, and a hash table for each higher order.

    unigram      probability, backoff (, rest cost)
    middle       key, probability, backoff (, rest cost)
    top order    key, probability

A key hashes the word ids from the last to the first, so an n-gram's comes from its suffix's. No
probability is positive, so its sign is free, and is cleared if a longer n-gram ends with this one.
Rest costs are for scoring fragments in a chart parser, and change no probability.

An n-gram's node is its key, and its place is the offset of its probability in the file.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.runtime.jit import implement, inline
from gramserve.stores.kenlm.hash_table import (
    ABSENT,
    KEY_BYTES,
    HashTable,
    field_at,
    find_entries,
    take_table,
)
from gramserve.stores.kenlm.header import Cursor, Header
from gramserve.stores.kenlm.values import SIGN, backoff_symbol_of, symbol_of
from gramserve.stores.protocol import (
    PROB,
    Matches,
    assume_found,
    layout_dtype,
    needs_no_context,
    register_kernels,
)
from gramserve.stores.values import read_unigrams
from gramserve.succinct.intrinsics import prefetch, times
from gramserve.text.vocabulary import UNKNOWN

SUFFIX_FACTOR = 8978948897894561157
WORD_FACTOR = 17894857484156487943 - (1 << 64)
FLOAT_BYTES = 4

_DTYPE = layout_dtype("probing_start", *HashTable._fields[1:])


def open_layout(cursor: Cursor, header: Header) -> Array:
    """Take the n-grams' parts of the file. The layout has a row for each order."""
    order = len(header.counts)
    value_bytes = FLOAT_BYTES * (3 if header.type == "rest probing" else 2)
    unigrams = header.counts[0] + 1  # there is room for an <unk> that the ARPA file lacked
    tables = [HashTable(cursor.take("1-grams", unigrams * value_bytes), value_bytes, unigrams, 0)]
    for n, count in enumerate(header.counts[1:], 2):
        entry_bytes = KEY_BYTES + (value_bytes if n < order else FLOAT_BYTES)
        tables.append(take_table(cursor, header, f"{n}-grams", count, entry_bytes))
    return np.array(list(map(tuple, tables)), _DTYPE)


def table_at(layout: Array, order: int) -> HashTable:
    """The table of an order, for callers in Python. The unigrams' is only an array."""
    return HashTable(*layout[order - 1].item())


def are_suffixes(memory: Bytes, places: Ints) -> Array:
    """Whether a longer n-gram ends with each of some: its probability's sign is then clear."""
    return np.asarray(_floats_at(memory, places) & SIGN == 0)


def are_contexts(memory: Bytes, places: Ints) -> Array:
    """Whether a longer n-gram may start with each of some: its backoff is then not -0."""
    return np.asarray(_floats_at(memory, places + FLOAT_BYTES) != SIGN)


def _floats_at(memory: Bytes, offsets: Ints) -> Array:
    """The bits of the floats at some offsets. Every part of the file starts at a multiple of 4."""
    floats = memory[: len(memory) // FLOAT_BYTES * FLOAT_BYTES].view(np.uint32)
    return floats[offsets // FLOAT_BYTES]


@inline
def table_of(row: Record) -> HashTable:
    """The table that a layout row points at."""
    return HashTable(row.probing_start, row.entry_bytes, row.buckets, row.reciprocal)


@inline
def key_of(suffix_key: int, first_word: int) -> int:
    """The key of an n-gram. A unigram's key is its word id."""
    return times(suffix_key, SUFFIX_FACTOR) ^ times(first_word + 1, WORD_FACTOR)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: search the order's hash table once at each position."""
    positions = matches.positions
    words = matches.nodes[0]
    suffix_keys = matches.nodes[order - 2]
    keys = matches.scratch[0]
    entries = matches.scratch[1]
    for i in range(count):
        position = positions[i]
        keys[i] = key_of(suffix_keys[position], words[position - order + 1])
    find_entries(memory, table_of(layout[order - 1]), count, keys, entries, matches.scratch[2:])
    # If the ARPA file had no 1-gram for <unk>, its mark is lost, and KenLM finds nothing longer.
    if order == 2 and field_at(memory, layout[0].probing_start) & SIGN:
        for i in range(count):
            entries[i] = ABSENT if words[positions[i]] == UNKNOWN else entries[i]
    nodes = matches.nodes[order - 1]
    places = matches.places[order - 1]
    for i in range(count):
        position = positions[i]
        nodes[position] = keys[i]
        places[position] = entries[i] + KEY_BYTES
        matches.lengths[position] = order - 1 if entries[i] == ABSENT else order


@inline
def _read_at(memory: Bytes, value: int, count: int, offsets: Array) -> None:
    """Replace `count` offsets of n-grams' probabilities with the symbols of a kind of value."""
    if value == PROB:
        for i in range(count):
            offsets[i] = symbol_of(field_at(memory, offsets[i]) | SIGN)
    else:
        for i in range(count):
            offsets[i] = backoff_symbol_of(field_at(memory, offsets[i] + FLOAT_BYTES))


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: take the values beside each key, which the search has fetched."""
    places = matches.places[order - 1]
    for i in range(count):
        matches.values[i] = places[matches.positions[i]]
    _read_at(memory, value, count, matches.values)


@inline
def _read_unigrams(memory: Bytes, layout: Array, value: int, count: int, matches: Matches) -> None:
    """Read a value of each word from the array of unigrams. A rare word costs a cache miss."""
    unigrams = table_of(layout[0])
    words = matches.nodes[0]
    for i in range(count):
        matches.values[i] = unigrams.start + words[matches.positions[i]] * unigrams.entry_bytes
        prefetch(memory, matches.values[i])
    _read_at(memory, value, count, matches.values)


register_kernels(_DTYPE, find, read)
implement(read_unigrams, _DTYPE, _read_unigrams)
implement(assume_found, _DTYPE, needs_no_context)
