"""States: all that a model needs to know of a history, as a few bytes that the caller holds.

A state is 32-bit words. The first holds the length of its context, the words seen so far (for
Stupid Backoff) and 16 bits of the model's version. The second is a check of all the others, keyed
by that version. The rest is the context: its node if the store has suffix pointers, or else its
words, oldest first, and zeros.
"""

from gramserve.arrays import Bytes, Floats, Ids, Ints
from gramserve.query.scoring.scores import HISTORY, NODE_SHIFT, SEEN_SHIFT
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.hashing import extend
from gramserve.succinct.intrinsics import as_int
from gramserve.text.vocabulary import END, UNKNOWN

HEAD = 2
VERSION_SHIFT = 16
_LOW_32 = 0xFFFFFFFF


def state_words(order: int, by_node: bool) -> int:
    """How many 32-bit words a model's states have. It is even."""
    return HEAD + (2 if by_node else order // 2 * 2)


@inline
def _check(states: Ids, item: int, version: int) -> int:
    hashed = extend(version, states[item, 0], 0)
    for word in range(HEAD, states.shape[1], 2):
        hashed = extend(
            hashed, as_int(states[item, word]) << 32 | as_int(states[item, word + 1]), 0
        )
    return hashed & _LOW_32


@inline
def open_state(states: Ids, item: int) -> tuple[int, int, int]:
    """Return a state's length, its words seen, and its node if it has one."""
    head, node = as_int(states[item, 0]), 0
    if states.shape[1] > HEAD:
        node = as_int(states[item, HEAD]) | as_int(states[item, HEAD + 1]) << 32
    return head & 0xFF, (head >> SEEN_SHIFT) & 0xFF, node


@kernel
def first_forged(states: Ids, version: int, by_node: bool, sizes: Ints) -> int:
    """Return the first state that this model could not have made, or -1."""
    for item in range(len(states)):
        length, seen, node = open_state(states, item)
        if states[item, 1] != _check(states, item, version) or max(length, seen) >= len(sizes):
            return item
        if by_node and length and not 0 <= node < sizes[length - 1]:
            return item
        for word in range(0 if by_node else length):
            if states[item, HEAD + word] >= sizes[0]:
                return item
    return -1


@kernel
def lay_out_phrases(
    states: Ids,
    by_node: bool,
    ids: Ids,
    offsets: Ints,
    words: int,
    end: int,
    stream: Stream,
    contexts: Ints,
    gaps: Ints,
) -> int:
    """Like `stream.lay_out`, with each item after its state. `end` stands for </s>."""
    at = 0
    for item in range(len(gaps)):
        length, seen, node = open_state(states, item)
        for word in range(min(length, 1) if by_node else length):
            stream[at], contexts[at] = node if by_node else states[item, HEAD + word], HISTORY
            at += 1
        if length:
            contexts[at - 1] = seen << SEEN_SHIFT | (node << NODE_SHIFT | length if by_node else 1)
            stream[at - 1] *= not by_node or length == 1
        for given in range(offsets[item], offsets[item + 1]):
            word = as_int(ids[given])
            stream[at], contexts[at] = end if word == END else word if word < words else UNKNOWN, 0
            at += 1
        stream[at], contexts[at], gaps[item] = GAP, 0, at
        at += 1
    return at


@kernel
def close_phrases(
    stream: Stream,
    gaps: Ints,
    scores: Floats,
    lengths: Bytes,
    ends: Ints,
    offsets: Ints,
    version: int,
    by_node: bool,
    most_seen: int,
    states: Ids,
    totals: Floats,
    matched: Bytes,
) -> None:
    """Move each state on past its phrase, and set the phrase's score and last matched length."""
    for item in range(len(gaps)):
        end, words = gaps[item], offsets[item + 1] - offsets[item]
        total = 0.0
        for position in range(end - words, end):
            total += scores[position]
        totals[item], matched[item] = total, lengths[end - 1] if words else 0
        context = ends[end - 1] if end else 0
        length, seen = context & 0xFF, min(open_state(states, item)[1] + words, most_seen)
        if by_node:
            states[item, HEAD] = context >> NODE_SHIFT
            states[item, HEAD + 1] = context >> (NODE_SHIFT + 32)
        else:
            for word in range(states.shape[1] - HEAD):
                states[item, HEAD + word] = stream[end - length + word] if word < length else 0
        states[item, 0] = (version & 0xFFFF) << VERSION_SHIFT | seen << SEEN_SHIFT | length
        states[item, 1] = _check(states, item, version)
