"""Fitting and writing the Huffman code that `succinct.prefix_code` reads."""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.succinct.prefix_code import EXTRA_SHIFT, FIRST_SHIFT

LONGEST = 12
_FIRSTS = np.array([*range(16), *(step << shift for shift in range(2, 20) for step in range(4, 8))])


@dataclass(frozen=True)
class PrefixCode:
    """A prefix code for ranks, in which each symbol stands for a range of them.

    The arrays give each symbol's first rank, its extra bits, its code and that code's length.
    """

    firsts: Ints
    extras: Ints
    codes: Ints
    lengths: Ints

    @classmethod
    def fixed(cls, bits: int) -> Self:
        """The code that writes every rank as it is."""
        zero = np.zeros(1, np.int64)
        return cls(zero, zero + bits, zero, zero)

    @classmethod
    def fit(cls, frequencies: Ints) -> Self:
        firsts = _FIRSTS[: np.searchsorted(_FIRSTS, len(frequencies))]
        extras = np.array(
            [int(n - 1).bit_length() for n in np.diff(firsts, append=len(frequencies))]
        )
        weights, floor = np.add.reduceat(frequencies, firsts), 1
        while (lengths := _huffman_lengths(np.maximum(weights, floor))).max() > LONGEST:
            floor *= 2
        codes, share = np.zeros(len(firsts), np.int64), 0
        for symbol in np.argsort(lengths, kind="stable"):  # canonical codes, with bits reversed
            codes[symbol] = int(f"{share:0{LONGEST}b}"[::-1], 2)
            share += 1 << (LONGEST - int(lengths[symbol]))
        return cls(firsts, extras, codes, lengths)

    def encode(self, ranks: Ints) -> tuple[Ints, Ints]:
        """Return each rank's bits, and how many there are."""
        symbols = np.searchsorted(self.firsts, ranks, "right") - 1
        lengths = self.lengths[symbols]
        bits = self.codes[symbols] | (ranks - self.firsts[symbols]) << lengths
        return bits, lengths + self.extras[symbols]

    def table(self) -> Ids:
        """Give the table for decoding, which the next few bits of a string index.

        An entry packs the code's length, its extra bits and its first rank.
        """
        table = np.zeros(1 << self.lengths.max(), np.uint32)
        entries = self.lengths | self.extras << EXTRA_SHIFT | self.firsts << FIRST_SHIFT
        for code, length, entry in zip(self.codes, self.lengths, entries, strict=True):
            table[code :: 1 << length] = entry
        return table


def _huffman_lengths(weights: Ints) -> Ints:
    lengths = np.zeros(len(weights), np.int64)
    trees = sorted((weight, [symbol]) for symbol, weight in enumerate(weights.tolist()))
    while len(trees) > 1:
        (one, these), (other, those) = heapq.heappop(trees), heapq.heappop(trees)
        lengths[these + those] += 1
        heapq.heappush(trees, (one + other, these + those))
    return lengths
