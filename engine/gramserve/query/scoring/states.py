"""States: all that a model needs to know of a history, as a few bytes that the caller holds.

A state is 32-bit words. The first holds the length of its context, the words seen so far (for
Stupid Backoff) and 16 bits of the model's version. The second is a checksum of all the others,
keyed by that version. The rest is the context: its node if the store has suffix pointers, or else
its words, oldest first, and zeros. Kernels take states as an array with a row for each.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Floats, Ids, Ints
from gramserve.query.scoring.contexts import HISTORY, Context, pack_context, unpack_context
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.hashing import extend
from gramserve.succinct.intrinsics import as_int, load
from gramserve.text.vocabulary import END, UNKNOWN

_HEADER, _CHECKSUM, _CONTEXT = range(3)
"""The columns of a state. The context runs to its end."""
HEAD_COLUMNS = _CONTEXT
_VERSION_SHIFT, _SEEN_SHIFT = 16, 8
_LOW_8, _LOW_16, _LOW_32 = 0xFF, 0xFFFF, 0xFFFFFFFF


class StateFormat(NamedTuple):
    """What one model's states look like."""

    dtype: np.dtype[np.void]
    version: int
    by_node: bool
    """Whether a state holds a node of the trie, and not words."""
    sizes: Ints
    """How many n-grams the model has of each order."""


def is_stale(state: Ids, version: int) -> bool:
    """Whether a state that is not valid seems to be another model's, rather than damaged."""
    return bool(state[_HEADER] >> _VERSION_SHIFT != version & _LOW_16 and state.any())


@inline
def copy_state(saved: Bytes, offset: int, state: Ids) -> None:
    """Fill a state from the bytes at an offset, two words at a time."""
    for column in range(0, len(state), 2):
        pair = load(saved, offset + 4 * column)
        state[column] = pair
        state[column + 1] = pair >> 32


@inline
def checksum_of(state: Ids, version: int) -> int:
    """Hash a state's header and context, two words at a time."""
    hashed = extend(version, state[_HEADER], 0)
    for column in range(_CONTEXT, len(state), 2):
        pair = as_int(state[column]) << 32 | as_int(state[column + 1])
        hashed = extend(hashed, pair, 0)
    return hashed & _LOW_32


@inline
def context_of(state: Ids) -> Context:
    """Read a state. The node means nothing if the state holds words."""
    header = as_int(state[_HEADER])
    node = 0
    if len(state) > _CONTEXT:
        node = as_int(state[_CONTEXT]) | as_int(state[_CONTEXT + 1]) << 32
    return Context(node, (header >> _SEEN_SHIFT) & _LOW_8, header & _LOW_8)


@inline
def is_valid(state: Ids, version: int, by_node: bool, sizes: Ints) -> bool:
    """Whether a model with so many n-grams of each order could have made a state."""
    context = context_of(state)
    if state[_CHECKSUM] != checksum_of(state, version):
        return False
    if max(context.length, context.seen) >= len(sizes):
        return False
    if by_node:
        return context.length == 0 or 0 <= context.node < sizes[context.length - 1]
    for word in range(context.length):
        if state[_CONTEXT + word] >= sizes[0]:
            return False
    return True


@kernel
def first_invalid_state(states: Ids, version: int, by_node: bool, sizes: Ints) -> int:
    """Return the first state that this model could not have made, or -1. It reads no n-gram."""
    for item in range(len(states)):
        if not is_valid(states[item], version, by_node, sizes):
            return item
    return -1


@inline
def unigram_of(word: int, unigrams: int, end_id: int) -> int:
    """What stands in the stream for a word that follows a state."""
    if word == END:
        return end_id
    return word if word < unigrams else UNKNOWN


@inline
def append_state(state: Ids, by_node: bool, stream: Stream, contexts: Ints, size: int) -> int:
    """Add a state's context to a stream of `size` positions, and return its new size."""
    context = context_of(state)
    if context.length == 0:
        return size
    if by_node:
        # A unigram's node is its word. Any word will do for a longer one, whose node replaces it.
        stream[size] = context.node if context.length == 1 else UNKNOWN
        contexts[size] = pack_context(context)
        return size + 1
    for word in range(context.length):
        stream[size + word] = state[_CONTEXT + word]
        contexts[size + word] = HISTORY
    last = size + context.length - 1
    contexts[last] = pack_context(Context(0, context.seen, 1))  # matching finds its length again
    return last + 1


@kernel
def lay_out_phrases(
    states: Ids,
    by_node: bool,
    ids: Ids,
    offsets: Ints,
    unigrams: int,
    end_id: int,
    stream: Stream,
    contexts: Ints,
    gaps: Ints,
) -> int:
    """Lay a batch out as one stream, with each item after its state. `end_id` stands for </s>.

    It fills the last three arrays in one pass, and returns the stream's size.
    """
    size = 0
    for item in range(len(gaps)):
        size = append_state(states[item], by_node, stream, contexts, size)
        for index in range(offsets[item], offsets[item + 1]):
            stream[size] = unigram_of(as_int(ids[index]), unigrams, end_id)
            contexts[size] = 0
            size += 1
        stream[size] = GAP
        contexts[size] = 0
        gaps[item] = size
        size += 1
    return size


@inline
def write_state(
    state: Ids, version: int, by_node: bool, context: Context, stream: Stream, end: int
) -> None:
    """Overwrite a state. The context's words are those of the stream that stop at `end`."""
    if by_node:
        state[_CONTEXT] = context.node
        state[_CONTEXT + 1] = context.node >> 32
    else:
        first = end - context.length
        for word in range(len(state) - _CONTEXT):
            state[_CONTEXT + word] = stream[first + word] if word < context.length else 0
    write_header(state, version, context)


@inline
def write_header(state: Ids, version: int, context: Context) -> None:
    """Finish a state whose context has been written."""
    tag = (version & _LOW_16) << _VERSION_SHIFT
    state[_HEADER] = tag | context.seen << _SEEN_SHIFT | context.length
    state[_CHECKSUM] = checksum_of(state, version)


@kernel
def finish_phrases(
    stream: Stream,
    gaps: Ints,
    offsets: Ints,
    scores: Floats,
    lengths: Bytes,
    next_contexts: Ints,
    version: int,
    by_node: bool,
    most_seen: int,
    states: Ids,
    totals: Floats,
    last_lengths: Bytes,
) -> None:
    """Move each state on past its phrase, and set the phrase's score and last matched length.

    `scores`, `lengths` and `next_contexts` are by position, as `score_stream` left them. The last
    three arrays are by item.
    """
    for item in range(len(gaps)):
        end = gaps[item]
        words = offsets[item + 1] - offsets[item]
        total = 0.0
        for position in range(end - words, end):
            total += scores[position]
        totals[item] = total
        last_lengths[item] = lengths[end - 1] if words else 0
        state = states[item]
        left = unpack_context(next_contexts[end - 1] if end else 0)
        seen = min(context_of(state).seen + words, most_seen)
        context = Context(left.node, seen, left.length)
        write_state(state, version, by_node, context, stream, end)


@kernel
def write_null_state(state: Ids, version: int) -> None:
    """Make a state of zeros into the one that has no context."""
    write_header(state, version, Context(0, 0, 0))
