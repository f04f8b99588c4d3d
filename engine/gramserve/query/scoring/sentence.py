"""One sentence from text to its score in one call, for callers that cannot batch."""

import numpy as np

from gramserve.arrays import Array, Bytes
from gramserve.query.scoring.scores import score_stream
from gramserve.query.scoring.stream import NO_MARKER, write_stream
from gramserve.runtime.jit import kernel
from gramserve.succinct.intrinsics import VECTOR_BYTES
from gramserve.text.vocabulary import UNKNOWN, encode_items


@kernel
def score_sentence(
    memory: Bytes,
    layout: Array,
    text: Bytes,
    starts: Bytes,
    slots: Bytes,
    tokens: float,
    words: int,
    begin: int,
    end: int,
    sentence: bytes,
) -> float:
    size = len(sentence)
    data, integers = np.empty(size + VECTOR_BYTES, np.uint8), np.empty(5, np.int64)
    for i in range(size):
        data[i] = sentence[i]
    bounds, offsets, gaps, none = integers[:2], integers[2:4], integers[4:], integers[:0]
    bounds[0], bounds[1] = 0, size
    ids = np.empty(size // 2 + 1, np.uint32)
    count = encode_items(text, starts, slots, data, bounds, ids, offsets)
    stream, scores = np.empty(count + 3, np.int32), np.empty(count + 3)
    length = write_stream(ids, offsets, words, begin, end, count, UNKNOWN, stream, gaps) - 1
    score_stream(memory, layout, tokens, stream[:length], scores, data, none, none, False)
    total = 0.0
    for position in range(int(begin != NO_MARKER), length):
        total += scores[position]
    return total
