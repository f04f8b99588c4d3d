"""Writing the variable-length code that `succinct.varlen` reads."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Ints, frozen, offsets_of
from gramserve.building.stores.packing import pack_column
from gramserve.building.workspace import Column, Workspace
from gramserve.runtime.jit import kernel
from gramserve.succinct.intrinsics import bit_length
from gramserve.succinct.varlen import SAMPLE

_GROUP = 1 << 14
"""Each run of this many codes starts a new word, so that runs are written independently."""


class Coded(NamedTuple):
    data: Column
    samples: Column
    sample_bits: int


def encode(work: Workspace, length: int, ranks: Callable[[slice], Ints]) -> Coded:
    def encode_group(rows: slice) -> tuple[Column, Ints]:
        own = frozen(ranks(rows))
        words = np.zeros(2 * len(own) + 4, np.int64)
        samples = np.empty(-(-len(own) // SAMPLE), np.int64)
        return work.keep(words[: _write(own, words, samples)]), samples

    groups = list(work.map(encode_group, work.partitions(length, _GROUP)))
    starts = 32 * offsets_of(np.array([len(words) for words, _ in groups], np.int64))
    samples = work.join(
        np.int64, [work.keep(own + start) for (_, own), start in zip(groups, starts, strict=False)]
    )
    bits = int(starts[-1]).bit_length()
    index = pack_column(work, len(samples), [bits], lambda rows: [samples[rows]])
    return Coded(work.join(np.int64, [words for words, _ in groups]), index, bits)


@kernel
def _write(ranks: Ints, words: Ints, samples: Ints) -> int:
    """Write the codes of `ranks` in one pass, and return how many of `words` were used.

    `words` starts as 0, and gets marks and codes by turns. `samples` gets the position of every
    `SAMPLE`th mark. A last mark ends the last code.
    """
    position = 0
    for i in range(len(ranks)):
        if i % SAMPLE == 0:
            samples[i // SAMPLE] = position
        length = bit_length(ranks[i] + 2) - 1
        code = ranks[i] + 2 - (1 << length)
        marks, shift = 2 * (position >> 6), position & 63
        codes = marks + 1
        words[marks] |= 1 << shift
        words[codes] |= code << shift
        words[codes + 2] |= (code >> 1) >> (63 - shift)  # the bits that did not fit, if any
        position += length
    words[2 * (position >> 6)] |= 1 << (position & 63)
    return 2 * (position >> 6) + 2
