"""Testing a great many candidate keys against a hash table, at under a nanosecond each.

A candidate's key is a left number XOR a right number, and nearly all candidates are absent. A Bloom
filter of the table's keys throws those out with one load each. It is too large for the cache, but
a key's top bits choose its word of the filter. So the rights are put in buckets by their top bits,
and all the candidates that fall in one slice of the filter are tested while that slice is cached.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.kenlm.hash_table import FREE, HashTable
from gramserve.succinct.intrinsics import (
    VECTOR_BYTES,
    at_least_mask,
    bit_length,
    load,
    prefetch,
    shift_right,
    trailing_zeros,
    without_lowest_one,
)

OVERFLOW = -1
BLOCK = 512

_KEYS_PER_WORD = 3
"""At most. About 1 absent key in 300 then passes."""
_SLICE_BITS = 15
"""A slice has 2^16 words, and fits in the second-level cache."""
_BUCKET_BITS = 5
"""A bucket has about 2^5 rights or more, so that its loop is worth starting."""
_MOST_BUCKET_BITS = 12
_CACHED_TESTS_PER_WORD = 4
"""With this many tests for each word of the filter, nearly all find it cached."""


class Candidates(NamedTuple):
    """Left i goes with each of `rights[firsts[i]:ends[i]]`. Lefts with one range are together."""

    lefts: Ints
    firsts: Ints
    ends: Ints
    rights: Ints


def make_filter(memory: Bytes, table: HashTable, count: int, most_bytes: int) -> tuple[Ints, int]:
    """Return a filter of a table of about `count` keys, and how many it has."""
    bits = min((count // _KEYS_PER_WORD).bit_length(), (most_bytes // 8).bit_length() - 1)
    words = np.zeros(1 << max(bits, 1), np.int64)
    return words, _add_keys(memory, table, words)


@inline
def _top_bits(key: int, bits: int) -> int:
    """The top 0 to 63 bits of a key."""
    return shift_right(shift_right(key, 1), 63 - bits)


@inline
def _bit_numbers(key: int) -> tuple[int, int, int]:
    """The three bits that a key sets in its word. The lowest bits of a product are poorly mixed."""
    return (key >> 12) & 63, (key >> 18) & 63, (key >> 24) & 63


@kernel
def _add_keys(memory: Bytes, table: HashTable, words: Ints) -> int:
    """Set the bits of a table's keys in the filter `words`, a cache miss each. Return how many."""
    word_bits = bit_length(len(words)) - 1
    count = 0
    for slot in range(table.buckets):
        key = load(memory, table.start + slot * table.entry_bytes)
        if key != FREE:
            first, second, third = _bit_numbers(key)
            words[_top_bits(key, word_bits)] |= 1 << first | 1 << second | 1 << third
            count += 1
    return count


@inline
def _fill_buckets(
    rights: Ints, first: int, size: int, bits: int, bounds: Ints, numbers: Ints, origins: Ints
) -> None:
    """Sort `size` rights by their top bits into `numbers`, with each one's index in `origins`.

    Bucket b then runs from `bounds[b]` to `bounds[b + 1]`. It is a counting sort.
    """
    for bucket in range((1 << bits) + 2):
        bounds[bucket] = 0
    for index in range(first, first + size):
        bounds[_top_bits(rights[index], bits) + 2] += 1
    for bucket in range(1 << bits):
        bounds[bucket + 2] += bounds[bucket + 1]
    for index in range(first, first + size):
        bucket = _top_bits(rights[index], bits)
        place = bounds[bucket + 1]
        numbers[place] = rights[index]
        origins[place] = index
        bounds[bucket + 1] = place + 1


class _Block(NamedTuple):
    """Candidates that wait to be tested together, and room to test them."""

    keys: Ints
    lefts: Ints
    rights: Ints
    """The indices of each one's left and right."""
    words: Ints
    passes: Bytes


@inline
def _test_block(
    words: Ints, block: _Block, count: int, is_cached: bool, results: Ints, passed: int
) -> int:
    """Add to the two rows of `results` those of `count` candidates that pass the filter `words`.

    Return how many `results` then has. Each loop does one thing, so that the arithmetic is
    vectorised and the loads overlap: one loop for all of it takes over twice as long.
    """
    shift = 65 - bit_length(len(words))
    loaded = block.words
    for i in range(count):
        loaded[i] = shift_right(block.keys[i], shift)
    if not is_cached:
        for i in range(count):
            prefetch(words, loaded[i])
    for i in range(count):
        loaded[i] = words[loaded[i]]
    for i in range(count):
        first, second, third = _bit_numbers(block.keys[i])
        block.passes[i] = (loaded[i] >> first) & (loaded[i] >> second) & (loaded[i] >> third) & 1
    for i in range(count, count + VECTOR_BYTES):
        block.passes[i] = 0
    for start in range(0, count, VECTOR_BYTES):
        mask = at_least_mask(block.passes, start, 1)
        while mask:
            i = start + trailing_zeros(mask)
            results[0, passed] = block.lefts[i]
            results[1, passed] = block.rights[i]
            passed += 1
            mask = without_lowest_one(mask)
    return passed


@inline
def _append(block: _Block, count: int, left: int, index: int, numbers: Ints, origins: Ints) -> int:
    """Add a left's candidates to a block of `count`, and return its new count."""
    keys = block.keys[count:]
    lefts = block.lefts[count:]
    rights = block.rights[count:]
    for i in range(len(numbers)):
        keys[i] = left ^ numbers[i]
    for i in range(len(numbers)):
        lefts[i] = index
    for i in range(len(numbers)):
        rights[i] = origins[i]
    return count + len(numbers)


@inline
def _group_end(candidates: Candidates, first_left: int) -> int:
    """Pass over the lefts that have the same rights as one."""
    _, firsts, ends, _ = candidates
    left = first_left
    while (
        left < len(ends) and firsts[left] == firsts[first_left] and ends[left] == ends[first_left]
    ):
        left += 1
    return left


@kernel
def screen(candidates: Candidates, words: Ints, results: Ints) -> int:
    """List the candidates that pass the filter `words`, at the cost of a load for each candidate.

    The two rows of `results` get the indices of their lefts and rights. Return how many there are,
    or `OVERFLOW` if that leaves less room than `BLOCK`.
    """
    lefts, firsts, ends, rights = candidates
    filter_bits = bit_length(len(words)) - 1
    numbers = np.empty((ends - firsts).max(), np.int64)
    origins = np.empty_like(numbers)
    bounds = np.empty((1 << _MOST_BUCKET_BITS) + 2, np.int64)
    rows = np.empty((4, BLOCK + 8), np.int64)  # no whole pages long, so rows share no cache sets
    block = _Block(rows[0], rows[1], rows[2], rows[3], np.empty(BLOCK + VECTOR_BYTES, np.uint8))
    waiting = 0
    passed = 0
    group = 0
    while group < len(lefts):
        group_end = _group_end(candidates, group)
        first = firsts[group]
        size = ends[group] - first
        bits = min(filter_bits - _SLICE_BITS, bit_length(size) - 1 - _BUCKET_BITS)
        bits = min(max(bits, 0), _MOST_BUCKET_BITS)
        is_cached = size * (group_end - group) >= _CACHED_TESTS_PER_WORD * len(words)
        _fill_buckets(rights, first, size, bits, bounds, numbers, origins)
        for filter_slice in range(1 << bits):
            for i in range(group, group_end):
                bucket = filter_slice ^ _top_bits(lefts[i], bits)
                start = bounds[bucket]
                while start < bounds[bucket + 1]:
                    end = min(bounds[bucket + 1], start + BLOCK - waiting)
                    taken = numbers[start:end], origins[start:end]
                    waiting = _append(block, waiting, lefts[i], i, *taken)
                    start = end
                    if waiting == BLOCK:
                        passed = _test_block(words, block, waiting, is_cached, results, passed)
                        waiting = 0
                        if passed > results.shape[1] - BLOCK:
                            return OVERFLOW
        group = group_end
    return _test_block(words, block, waiting, False, results, passed)


@kernel
def mark_slots(marks: Bytes, slots: Ints) -> int:
    """Set a bit in `marks` for each of `slots`, a cache miss each. Return how many were clear."""
    new = 0
    for slot in slots:
        bit = 1 << (slot & 7)
        if not marks[slot >> 3] & bit:
            marks[slot >> 3] |= bit
            new += 1
    return new
