"""Scoring by pairs: a pair's probability is its share of all the pairs of the corpus."""

from collections.abc import Callable

import numpy as np

from gramserve.arrays import Bytes, Floats, Ints
from gramserve.building.table.table import UNKNOWN_LOG10_PROB
from gramserve.errors import item_error
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.text.pairs import MAX_WORDS, pairs, words_after
from gramserve.text.vocabulary import UNKNOWN

_AT_A_TIME = 1 << 18


def pair_scores(
    counts: Callable[[Stream, Ints], Ints], total: int, stream: Stream
) -> tuple[Floats, Bytes]:
    """Give each position the sum over the pairs that end there, and 2 if any was seen, else 1.

    `counts` looks up the items of a stream. A pair that was never seen scores as an unknown word.
    """
    after = words_after(stream != GAP)
    if after.max(initial=0) >= MAX_WORDS:
        item = np.count_nonzero(stream[: (after >= MAX_WORDS).argmax()] == GAP)
        raise item_error(
            item,
            f"has over {MAX_WORDS:,} words, which is too many to pair. Split it.",
            "ngram_too_long",
        )
    known = np.where(stream == UNKNOWN, GAP, stream)
    scores, lengths = np.zeros(len(stream)), (stream != GAP).astype(np.uint8)
    for firsts, seconds in pairs(after, _AT_A_TIME):
        asked = np.full((len(firsts), 3), GAP, np.int32)
        asked[:, 0], asked[:, 1] = known[firsts], known[seconds]
        seen = counts(asked.reshape(-1), np.arange(2, asked.size, 3))
        logs = np.where(seen > 0, np.log10(seen.clip(1, total) / total), UNKNOWN_LOG10_PROB)
        np.add.at(scores, seconds, logs)
        lengths[seconds[seen > 0]] = 2
    return scores, lengths
