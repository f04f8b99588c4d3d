"""KenLM's trie types: for each order, an array of records that spell n-grams backwards.

    unigram      probability, backoff, first child: 32, 32 and 64 bits
    middle       word, probability, backoff, first child: bit-packed
    top order    word, probability: bit-packed

An n-gram is a child of its suffix, and its record holds its first word. Siblings ascend by word.
One more record ends the last node's children. A probability lacks its sign, so takes 31 bits.

In the quantised types a value is the index of a float in a table, and the backoff comes first. In
the array types (Raj and Whittaker, 2003) a record keeps only the low bits of its first child. The
high bits ascend with the records, so an array says at which record they take each value.

An n-gram's node is its record, and it needs no place.
"""

import struct
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record, frozen
from gramserve.runtime.jit import implement, inline, kernel
from gramserve.stores.kenlm.header import Cursor, Header
from gramserve.stores.kenlm.sorted_array import entry_at, search_together
from gramserve.stores.kenlm.values import SIGN, backoff_symbol_of, symbol_of
from gramserve.stores.protocol import (
    BACKOFF,
    PACKED_FIELDS,
    PROB,
    Matches,
    assume_found,
    layout_dtype,
    needs_no_context,
    packed_of,
    register_kernels,
)
from gramserve.stores.values import read_unigrams
from gramserve.succinct import packed
from gramserve.succinct.intrinsics import load, one_if
from gramserve.succinct.packed import MAX_BITS, Packed, fields_at, packed_size

# The layout has a row for each order and field: the probability, the backoff, then these.
_WORD, _CHILDREN = 2, 3
_DTYPE = layout_dtype("kenlm_records", *PACKED_FIELDS, "table", "table_size")
"""`table` is the offset of a value's floats or of the array of high bits, or else 0."""

_UNIGRAM_BITS = 32, 32, 64
_PLAIN_BITS = 31, 32
_QUANTIZER_VERSION, _ARRAY_VERSION = 2, 0
_MOST_QUANTIZED_BITS = 25
_SLACK = 8
_INTERPOLATED_STEPS = 6
"""Sound word ids are spread evenly, and few searches need more. The rest go on by halves."""


class Trie(NamedTuple):
    layout: Array
    value_bits: tuple[int, int] | None
    """Of a probability and of a backoff, if they are quantised."""
    pointer_bits: int | None
    """For the array types, the most high bits that `build_binary -a` let the arrays hold."""


def open_trie(cursor: Cursor, header: Header) -> Trie:
    """Take the n-grams' parts of the file."""
    counts, order = header.counts, len(header.counts)
    layout = np.zeros((order, _CHILDREN + 1), _DTYPE)
    value_bits = _take_quantizer(cursor, layout) if "quantised" in header.type else None
    start = cursor.take("1-grams", packed_size(counts[0] + 2, _UNIGRAM_BITS))
    _point(layout[0], start, dict(zip((PROB, BACKOFF, _CHILDREN), _UNIGRAM_BITS, strict=True)))
    prob_bits, backoff_bits = value_bits or _PLAIN_BITS
    pointer_bits = None
    for n in range(2, order + 1):
        widths = {_WORD: counts[0].bit_length(), PROB: prob_bits}
        if n < order:
            if value_bits:
                widths = {_WORD: widths[_WORD], BACKOFF: backoff_bits, PROB: prob_bits}
            widths |= {BACKOFF: backoff_bits, _CHILDREN: counts[n].bit_length()}
            if "array" in header.type:
                row = layout[n - 1, _CHILDREN]
                pointer_bits, widths[_CHILDREN] = _take_high_bits(cursor, n, counts, row)
        size = packed_size(counts[n - 1] + 1, list(widths.values())) + _SLACK
        _point(layout[n - 1], cursor.take(f"{n}-grams", size), widths)
    layout["kenlm_records"] = np.array(counts)[:, None]
    layout = frozen(layout)
    for n in range(1, order):
        if first_children(cursor.memory, layout, n, np.array([counts[n - 1]]))[0] != counts[n]:
            raise cursor.corrupt(f"its {n}-grams do not lead to as many {n + 1}-grams as it counts")
    return Trie(layout, value_bits, pointer_bits)


def _point(rows: Array, start: int, widths: dict[int, int]) -> None:
    """Point layout rows at the fields of the records from `start`."""
    for index, field in zip(widths, fields_at(start, list(widths.values())), strict=True):
        row = rows[index]
        row["start"], row["stride"] = field.start, field.stride
        row["bits"] = min(field.bits, MAX_BITS)


def _take_quantizer(cursor: Cursor, layout: Array) -> tuple[int, int]:
    part = "quantisation tables"
    version, *bits = struct.unpack("3B5x", cursor.read(part, 8))
    cursor.check_version("quantisation", version, _QUANTIZER_VERSION)
    if not all(1 <= width <= _MOST_QUANTIZED_BITS for width in bits):
        raise cursor.corrupt(f"its values are said to have {bits[PROB]} and {bits[BACKOFF]} bits")
    for n in range(2, len(layout) + 1):
        for value in (PROB, BACKOFF) if n < len(layout) else (PROB,):
            layout[n - 1, value]["table"] = cursor.take(part, 4 << bits[value])
    return bits[PROB], bits[BACKOFF]


def _take_high_bits(cursor: Cursor, n: int, counts: list[int], row: Array) -> tuple[int, int]:
    """Take an order's array. Return the most bits that it could hold, and those left to records.

    The file does not say how many it holds. It is the number that makes the file smallest.
    """
    part, start = "pointer arrays", cursor.offset
    version, most_bits = cursor.read(part, 2)
    cursor.check_version("pointer arrays", version, _ARRAY_VERSION)
    records, children = counts[n - 1] + 1, counts[n]
    width = children.bit_length()
    low_bits = min(
        range(width, width - min(width, most_bits) - 1, -1),
        key=lambda low: 64 * (children >> low) + records * low,
    )
    size = (children >> low_bits) + 1
    cursor.take(part, 8 * (1 + size) + 7 - 2)  # a word of header, and room to align the words
    row["table"], row["table_size"] = start + -start % 8 + 8, size
    return most_bits, low_bits


@inline
def _read_children(
    memory: Bytes, row: Record, count: int, nodes: Ints, firsts: Ints, ends: Ints
) -> None:
    """Set the range of children of each of `count` nodes, by an order's row `_CHILDREN`.

    It costs two loads a node, and in the array types a binary search of a small array too.
    """
    pointers = packed_of(row)
    table = row.table
    if table == 0:
        for i in range(count):
            firsts[i] = packed.read(memory, pointers, nodes[i])
            ends[i] = packed.read(memory, pointers, nodes[i] + 1)
        return
    highs = firsts  # the last entry of the array that is not past the node
    search_together(memory, table, row.table_size, count, nodes, highs, ends)
    for i in range(count):
        next_high = highs[i]
        while next_high + 1 < row.table_size:
            if entry_at(memory, table, next_high + 1) != nodes[i] + 1:
                break
            next_high += 1
        firsts[i] = highs[i] << pointers.bits | packed.read(memory, pointers, nodes[i])
        ends[i] = next_high << pointers.bits | packed.read(memory, pointers, nodes[i] + 1)


def first_children(memory: Bytes, layout: Array, order: int, nodes: Ints) -> Ints:
    """Return the first child of each node of an order. The node past the last has one too."""
    firsts = np.empty(len(nodes), np.int64)
    _first_children(memory, layout, order, frozen(nodes), firsts)
    return firsts


def words_of(memory: Bytes, layout: Array, order: int, nodes: Ints) -> Ints:
    """Return the first word of each node of an order above 1."""
    row = layout[order - 1, _WORD]
    return packed.unpack(memory, Packed(*(int(row[name]) for name in PACKED_FIELDS)), nodes)


@kernel
def _first_children(memory: Bytes, layout: Array, order: int, nodes: Ints, firsts: Ints) -> None:
    """Set `firsts` to the first child of each of some `nodes` of an order."""
    ends = np.empty(len(nodes), np.int64)
    _read_children(memory, layout[order - 1, _CHILDREN], len(nodes), nodes, firsts, ends)


class _Searches(NamedTuple):
    """The searches under way. Each is for a word among the records from `low` to `high`."""

    positions: Ints
    lows: Ints
    highs: Ints
    """The record past the last."""
    low_words: Ints
    """No record of the range has a lesser word."""
    high_words: Ints
    """Each record of the range has a lesser word."""
    wanted: Ints
    probes: Ints
    """The record to look at next."""


@inline
def _choose_probes(
    memory: Bytes, words: Packed, count: int, searches: _Searches, interpolate: bool
) -> None:
    """Choose and prefetch each search's next record. Ids are ranks of hashes, so spread evenly."""
    _, lows, highs, low_words, high_words, wanted, probes = searches
    for i in range(count):
        size = highs[i] - lows[i]
        share = (wanted[i] - low_words[i] + 0.5) / (high_words[i] - low_words[i])
        guess = np.int64(share * size) if interpolate else size >> 1
        probes[i] = lows[i] + min(guess, size - 1)
    for i in range(count):
        packed.fetch(memory, words, probes[i])


@inline
def _step(
    memory: Bytes, words: Packed, order: int, count: int, searches: _Searches, matches: Matches
) -> int:
    """Look at each search's probe, and note a match. Keep the unfinished, and return how many."""
    positions, lows, highs, low_words, high_words, wanted, probes = searches
    nodes = matches.nodes[order - 1]
    left = 0
    for i in range(count):
        position = positions[i]
        probe = probes[i]
        target = wanted[i]
        word = packed.read(memory, words, probe)
        nodes[position] = probe
        matches.lengths[position] = order if word == target else order - 1
        # All ones or all zeros. Which way a search goes cannot be predicted, so nothing branches.
        is_before = (word - target) >> 63
        low = _either(is_before, probe + 1, lows[i])
        high = _either(is_before, highs[i], probe)
        low_words[left] = _either(is_before, word + 1, low_words[i])
        high_words[left] = _either(is_before, high_words[i], word)
        positions[left] = position
        wanted[left] = target
        lows[left] = low
        highs[left] = high
        left += one_if((word != target) & (low < high))
    return left


@inline
def _either(mask: int, if_set: int, if_clear: int) -> int:
    """Give `if_set` for a mask of all ones, and `if_clear` for one of zeros, with no branch."""
    return if_clear ^ ((if_set ^ if_clear) & mask)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: search the suffix's children for the n-gram's first word.

    The searches advance together by interpolation, about three steps each, so that their cache
    misses overlap.
    """
    rows = matches.scratch
    searches = _Searches(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6])
    suffixes = rows[7]
    pointers = layout[order - 2, _CHILDREN]
    for i in range(count):
        suffixes[i] = matches.nodes[order - 2, matches.positions[i]]
        packed.fetch(memory, packed_of(pointers), suffixes[i] + 1)
    _read_children(memory, pointers, count, suffixes, searches.lows, searches.highs)
    records = layout[order - 1, _WORD].kenlm_records
    vocabulary_size = layout[0, _WORD].kenlm_records
    left = 0
    for i in range(count):
        position = matches.positions[i]
        low = searches.lows[i]
        high = min(searches.highs[i], records)
        searches.positions[left] = position
        searches.wanted[left] = matches.nodes[0, position - order + 1]
        searches.lows[left] = low
        searches.highs[left] = high
        searches.low_words[left] = 0
        searches.high_words[left] = vocabulary_size
        left += one_if(low < high)
    words = packed_of(layout[order - 1, _WORD])
    steps = 0
    while left:
        _choose_probes(memory, words, left, searches, steps < _INTERPOLATED_STEPS)
        left = _step(memory, words, order, left, searches, matches)
        steps += 1


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: load each value from its cached record, and then from any table."""
    row = layout[order - 1, value]
    field = packed_of(row)
    nodes = matches.nodes[order - 1]
    values = matches.values
    for i in range(count):
        packed.fetch(memory, field, nodes[matches.positions[i]])
    for i in range(count):
        values[i] = packed.read(memory, field, nodes[matches.positions[i]])
    if row.table:
        for i in range(count):
            values[i] = load(memory, row.table + 4 * values[i])
    if value == PROB:
        sign = 0 if row.table or order == 1 else SIGN
        for i in range(count):
            values[i] = symbol_of(values[i] | sign)
    else:
        for i in range(count):
            values[i] = backoff_symbol_of(values[i])


@inline
def _read_unigrams(memory: Bytes, layout: Array, value: int, count: int, matches: Matches) -> None:
    """Read a value of the unigram at `count` positions, from records like any other order's."""
    read(memory, layout, 1, value, count, matches)


register_kernels(_DTYPE, find, read)
implement(read_unigrams, _DTYPE, _read_unigrams)
implement(assume_found, _DTYPE, needs_no_context)
