"""The streams and states of a model with memories.

A state is a header and a checksum, then a state of the base, and then the keys of the last words,
with `GAP` for any that there are not. Nothing in it depends on a revision, so it outlives a write.
In a stream, each item is those words, its own words, and a `GAP`.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Floats, Ids, Ints
from gramserve.query.scoring.contexts import Context
from gramserve.query.scoring.states import HEAD_COLUMNS, write_header
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import as_int, one_if
from gramserve.text.vocabulary import END, UNKNOWN


class Sizes(NamedTuple):
    """Where the ids of each kind end, for one of a model's memories."""

    unigrams: int
    """An id of the base from this on is the literal word <unk>."""
    base: int
    under: int
    """With the words of the memories under this one."""
    over: int
    """With this one's words too."""


@kernel
def prepare(
    stream: Stream, sizes: Ints, added_keys: Ints, keys: Ints, scores: Floats, lengths: Bytes
) -> None:
    """Set the `keys` of a stream for one memory, whose `Sizes` are given as an array.

    The words that it brings have no probability without it. Those of later memories are unknown.
    """
    ends = Sizes(sizes[0], sizes[1], sizes[2], sizes[3])
    for position in range(len(stream)):
        word = stream[position]
        if word < ends.unigrams:
            keys[position] = word
        elif ends.base <= word < ends.over:
            keys[position] = added_keys[word - ends.base]
            if word >= ends.under:
                scores[position] = -np.inf
                lengths[position] = 0
        else:
            keys[position] = UNKNOWN


@inline
def _id_of(key: int, base_size: int, sorted_keys: Ints, places: Ints) -> int:
    """Give the id that a state's key has now. A word that has been removed is unknown."""
    if key < base_size:
        return max(key, GAP)
    low, high = 0, len(sorted_keys)
    while low < high:
        middle = (low + high) >> 1
        if sorted_keys[middle] == key:
            return base_size + as_int(places[middle])
        if sorted_keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return UNKNOWN


@kernel
def lay_out_phrases(
    contexts: Ints,
    ids: Ids,
    offsets: Ints,
    end_id: int,
    base_size: int,
    sorted_keys: Ints,
    places: Ints,
    base_scores: Floats,
    base_lengths: Bytes,
) -> tuple[Stream, Floats, Bytes]:
    """Give a stream of each row of keys and its item, with the base's figures for each of `ids`.

    `sorted_keys` and `places` are those of the memories' words.
    """
    kept = contexts.shape[1]
    size = len(ids) + len(contexts) * (kept + 1)
    stream = np.full(size, GAP, np.int32)
    scores = np.zeros(size)
    lengths = np.zeros(size, np.uint8)
    for item in range(len(contexts)):
        before = item * (kept + 1)
        for word in range(kept):
            key = contexts[item, word]
            stream[before + offsets[item] + word] = _id_of(key, base_size, sorted_keys, places)
        for index in range(offsets[item], offsets[item + 1]):
            position = before + kept + index
            stream[position] = end_id if ids[index] == END else as_int(ids[index])
            scores[position] = base_scores[index]
            lengths[position] = base_lengths[index]
    return stream, scores, lengths


@kernel
def finish_phrases(
    stream: Stream,
    offsets: Ints,
    scores: Floats,
    lengths: Bytes,
    base_states: Ids,
    base_size: int,
    added_keys: Ints,
    version: int,
    states: Ids,
) -> tuple[Floats, Bytes]:
    """Write the state after each item of a stream. Give its score, and its last matched length."""
    first_key = HEAD_COLUMNS + base_states.shape[1]
    kept = (states.shape[1] - first_key) // 2
    totals = np.zeros(len(states))
    last_lengths = np.zeros(len(states), np.uint8)
    for item in range(len(states)):
        state = states[item]
        end = offsets[item + 1] + item * (kept + 1) + kept
        for position in range(end - (offsets[item + 1] - offsets[item]), end):
            totals[item] += scores[position]
            last_lengths[item] = lengths[position]
        for column in range(base_states.shape[1]):
            state[HEAD_COLUMNS + column] = base_states[item, column]
        words = 0
        for word in range(kept):
            key = as_int(stream[end - kept + word])
            if key >= base_size:
                key = added_keys[key - base_size]
            state[first_key + 2 * word] = key
            state[first_key + 2 * word + 1] = key >> 32
            words += one_if(key != GAP)
        write_header(state, version, Context(0, 0, words))
    return totals, last_lengths
