"""One sentence, or one word for each of a few states, in a single call to the block scorer.

The batch path takes several kernels and a dozen arrays, which cost more than scoring a sentence.
These kernels do the same steps with no Python between them, and take text as plain `bytes`. They
call the scorer by its address, so they are compiled once for all the stores.
"""

from typing import Any, NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints
from gramserve.query.scoring.contexts import NO_CONTEXTS
from gramserve.query.scoring.states import copy_state, finish_phrases, is_valid, lay_out_phrases
from gramserve.query.scoring.stream import NO_MARKER, Stream, Sums, append_item, sum_sentence
from gramserve.runtime.arguments import Utf8, as_bytes, call_at
from gramserve.runtime.jit import allocating, inline, quick_kernel
from gramserve.succinct.intrinsics import OVERRUN, VECTOR_BYTES, allocate, bits_of, load, one_if
from gramserve.text.vocabulary import BEGIN, LOOK_UP_ROWS, TRADES, UNKNOWN, look_up_words, trade
from gramserve.text.words import find_edges

MAX_ORDER = 16
"""A model of a higher order has only the batch path."""

LONGEST_TEXT = 1 << 14
"""In bytes. These kernels keep the GIL, so they take about half a millisecond's work at most."""

RULES = np.dtype(
    [
        *[(name, np.int64) for name in ("order", "words", "end_id", "version", "most_seen")],
        *[(name, np.int64) for name in ("state_columns", "scorer", "scorer_with_contexts")],
        *[(name, np.bool_) for name in ("bounded", "by_node", "minimize")],
        ("sizes", np.int64, MAX_ORDER),
        ("trades", np.int32, (TRADES, 2)),
    ],
    align=True,
)
"""What an `NgramBackend` tells its kernels, as one record.

The two scorers are addresses of `score_stream`, which are filled in before a kernel needs them.
"""

TOKEN_FORMAT = "dq?7x"
"""For `struct`: a token's score, its matched length, and whether it is unknown, in 8 bytes each."""
_VERTICAL_TAB, _FORM_FEED = b"\v\f"


class QuickModel(NamedTuple):
    memory: Bytes
    layout: Array
    total_count: float | None
    rules: Array
    """One record of `RULES`."""


@inline
def _is_usual(text: Utf8) -> bool:
    """Whether a text is short, and has no byte that is a blank to KenLM's module but not to us."""
    if len(text) > LONGEST_TEXT:
        return False
    disputed = 0
    for i in range(len(text)):
        disputed |= one_if(text[i] == _VERTICAL_TAB) | one_if(text[i] == _FORM_FEED)
    return disputed == 0


@allocating
def _encode(vocabulary: Any, text: Utf8) -> tuple[Ids, Ints]:
    """Return the ids of the words of a text, and the start and end of each."""
    size = len(text)
    data = allocate(np.uint8, size + VECTOR_BYTES)
    for i in range(size):
        data[i] = text[i]
    edges = allocate(np.int64, size + 2 + OVERRUN)
    words = find_edges(data, 0, size, edges, 0) // 2
    ids = allocate(np.uint32, words)
    look_up_words(vocabulary, data, edges, allocate(np.int64, LOOK_UP_ROWS, words), ids)
    return ids, edges


@inline
def _trade_all(trades: Array, stream: Stream, traded: Stream) -> None:
    """Fill `traded` with the ids that the store has for a stream's words."""
    for position in range(len(traded)):
        traded[position] = trade(trades, stream[position])


@allocating
def _describe_tokens(stream: Stream, scores: Floats, lengths: Bytes, has_end: bool) -> bytes:
    """Return a record of `TOKEN_FORMAT` for each position of `stream`."""
    tokens = allocate(np.int64, len(stream), 3)
    words = len(stream) - 1 if has_end else len(stream)
    for position in range(len(stream)):
        tokens[position, 0] = bits_of(scores[position])
        tokens[position, 1] = lengths[position]
        tokens[position, 2] = stream[position] == UNKNOWN and position < words
    return as_bytes(tokens)


@quick_kernel
def score_sentence(
    model: QuickModel, vocabulary: Any, text: Utf8, bos: bool, eos: bool, details: bool
) -> tuple[float, int, int, float, int, bytes]:
    """Return the four figures of `logprob`, the number of words, and any tokens' `details`.

    It raises for a text that is not `_is_usual`.
    """
    if not _is_usual(text):
        raise ValueError("not for the quick path")
    rules = model.rules[0]
    bos, eos = bos and rules.bounded, eos and rules.bounded
    ids, _ = _encode(vocabulary, text)
    streams = allocate(np.int32, 2, len(ids) + 2)
    begin, end = BEGIN if bos else NO_MARKER, rules.end_id if eos else NO_MARKER
    size = append_item(ids, rules.sizes[0], begin, end, UNKNOWN, streams[0], 0)
    stream, traded = streams[0, :size], streams[1, :size]
    _trade_all(rules.trades, stream, traded)
    scores, lengths = allocate(np.float64, size), allocate(np.uint8, size)
    memory, layout, total_count = model.memory, model.layout, model.total_count
    call_at(
        rules.scorer,
        memory,
        layout,
        total_count,
        traded,
        scores,
        lengths,
        NO_CONTEXTS,
        NO_CONTEXTS,
        False,
    )
    total, tokens, unknown, perplexity = sum_sentence(stream, scores, 0, size, bos, eos)
    if details:
        first = size - tokens
        described = _describe_tokens(stream[first:], scores[first:], lengths[first:], eos)
    else:
        described = as_bytes(lengths[:0])
    return total, tokens, unknown, perplexity, len(ids), described


@quick_kernel
def lay_out_sentence(
    vocabulary: Any, text: Utf8, unigrams: int, begin: int, end: int, stream: Stream
) -> int:
    """Do the steps of `score_sentence` that come before scoring. Return the stream's size."""
    ids, _ = _encode(vocabulary, text)
    return append_item(ids, unigrams, begin, end, UNKNOWN, stream, 0)


@quick_kernel
def add_up_sentence(stream: Stream, scores: Floats, bos: bool, eos: bool) -> Sums:
    """Do the step of `score_sentence` that comes after scoring."""
    return sum_sentence(stream, scores, 0, len(scores), bos, eos)


@allocating
def _ids_of_words(vocabulary: Any, text: Utf8, count: int) -> Ids:
    """The ids of `count` items that were joined by single blanks, or none unless each is a word."""
    if len(text) > LONGEST_TEXT:
        return allocate(np.uint32, 0)
    ids, edges = _encode(vocabulary, text)
    blanks = len(text)
    for word in range(len(ids)):
        blanks -= edges[2 * word + 1] - edges[2 * word]
    return ids[: count if len(ids) == count == blanks + 1 else 0]


@allocating
def _checked_ids(wide: Utf8, words: int) -> Ids:
    """Narrow some 64-bit ids, or give none if any is not that of one of so many words."""
    ids = allocate(np.uint32, len(wide) // 8)
    for item in range(len(ids)):
        word = load(wide, 8 * item)
        if not 0 <= word < words:
            return ids[:0]
        ids[item] = word
    return ids


@quick_kernel
def advance(
    model: QuickModel,
    vocabulary: Any,
    saved: Utf8,
    words: Utf8,
    is_text: bool,
    flat: Ids,
    totals: Floats,
    last_lengths: Bytes,
) -> bool:
    """Fill in the state after each of `words`, its score and its matched length.

    `saved` is the states before them, or one for all, and `flat` gets those after them, end to end.
    `words` is a text or 64-bit ids. It returns False for a bad state or word.
    """
    memory, layout, total_count = model.memory, model.layout, model.total_count
    rules, items = model.rules[0], len(totals)
    ids = _ids_of_words(vocabulary, words, items) if is_text else _checked_ids(words, rules.words)
    state_bytes = 4 * rules.state_columns
    is_shared = len(saved) == state_bytes
    if len(ids) != items or not (is_shared or len(saved) == items * state_bytes):
        return False
    version, by_node = rules.version, rules.by_node
    states = flat.reshape(items, rules.state_columns)
    for item in range(items):
        copy_state(saved, 0 if is_shared else item * state_bytes, states[item])
        if not is_valid(states[item], version, by_node, rules.sizes[: rules.order]):
            return False
    room = items * (rules.order + 2)
    streams, rows = allocate(np.int32, 2, room), allocate(np.int64, 4, room)
    offsets, gaps = rows[2, : items + 1], rows[3, :items]
    for item in range(items + 1):
        offsets[item] = item
    size = lay_out_phrases(
        states, by_node, ids, offsets, rules.sizes[0], rules.end_id, streams[0], rows[0], gaps
    )
    stream, traded = streams[0, :size], streams[1, :size]
    before, after = rows[0, :size], rows[1, :size]
    for position in range(size):
        after[position] = 0
    _trade_all(rules.trades, stream, traded)
    scores, lengths = allocate(np.float64, size), allocate(np.uint8, size)
    call_at(
        rules.scorer_with_contexts,
        memory,
        layout,
        total_count,
        traded,
        scores,
        lengths,
        before,
        after,
        rules.minimize,
    )
    scored = stream, gaps, offsets, scores, lengths, after
    finish_phrases(*scored, version, by_node, rules.most_seen, states, totals, last_lengths)
    return True
