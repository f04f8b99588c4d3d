"""One word after one state: the scorer's rules, applied to a single position.

The block scorer's passes pay for themselves from about five words on. For one they take three
times as long as this, which asks the same store about one position at a time, with its working
arrays on the stack. The compiler then turns the store's loops into straight code.
"""

from typing import Any

from gramserve.arrays import Array, Bytes, Ids
from gramserve.query.scoring.contexts import DEAD_END, Context
from gramserve.query.scoring.matching import fits, may_match
from gramserve.query.scoring.quick import MAX_ORDER, QuickModel
from gramserve.query.scoring.scores import BY_BACKOFF, backs_off, stupid_backoff
from gramserve.query.scoring.states import (
    append_state,
    context_of,
    copy_state,
    is_valid,
    unigram_of,
    write_state,
)
from gramserve.query.scoring.stream import Stream
from gramserve.runtime.arguments import Utf8, as_bytes
from gramserve.runtime.jit import inline, quick_kernel
from gramserve.stores.model_file import state_bytes
from gramserve.stores.protocol import (
    BACKOFF,
    COUNT,
    PROB,
    SCRATCH_ROWS,
    Matches,
    assume_found,
    finish_find,
    follow_suffixes,
    start_finds,
)
from gramserve.stores.values import float_of, read_values
from gramserve.succinct.intrinsics import as_int, on_stack
from gramserve.text.vocabulary import UNKNOWN, look_up_words, trade

_LONGEST_WORD = 120

_new_word = on_stack("uint8", _LONGEST_WORD + 8)
_new_edges = on_stack("int64", 2)
_new_id = on_stack("uint32", 1)
_new_state = on_stack("uint32", state_bytes(MAX_ORDER, by_node=False) // 4)
_new_stream = on_stack("int32", MAX_ORDER)
_new_contexts = on_stack("int64", MAX_ORDER)
_new_nodes = on_stack("int64", MAX_ORDER, MAX_ORDER)
_new_lengths = on_stack("uint8", MAX_ORDER)
_new_entry = on_stack("int64", 1)
_new_scratch = on_stack("int64", SCRATCH_ROWS, 1)


@inline
def _word_id(vocabulary: Any, rules: Any, word: Utf8) -> int:
    """The id of a word as it is, without splitting it. It raises for a very long one."""
    if len(word) > _LONGEST_WORD:
        raise ValueError("not for the quick path")
    data, edges, found = _new_word(), _new_edges(), _new_id()
    for i in range(len(word)):
        data[i] = word[i]
    edges[0], edges[1] = 0, len(word)
    look_up_words(vocabulary, data, edges, _new_scratch(), found)
    return as_int(found[0]) if found[0] < rules.sizes[0] else UNKNOWN


@quick_kernel
def is_known(model: QuickModel, vocabulary: Any, word: Utf8) -> bool:
    """Whether a word is one of the model's unigrams, other than <unk>."""
    return _word_id(vocabulary, model.rules[0], word) != UNKNOWN


@inline
def _read_state(saved: Utf8, rules: Any, state: Ids) -> bool:
    """Copy a state from its bytes, and say whether it is valid. No bytes mean no context."""
    if len(saved) != 4 * len(state):
        for column in range(len(state)):
            state[column] = 0
        return len(saved) == 0
    copy_state(saved, 0, state)
    return is_valid(state, rules.version, rules.by_node, rules.sizes[: rules.order])


@inline
def _match_unigrams(words: Stream, trades: Array, matches: Matches) -> None:
    """Make each word of a stream without gaps a match of length 1, whose node is its id."""
    for position in range(len(words)):
        word = trade(trades, words[position])
        matches.nodes[0, position] = word
        matches.places[0, position] = word
        matches.lengths[position] = 1


@inline
def _restore(memory: Bytes, layout: Array, context: Context, matches: Matches) -> None:
    """Make a state's context the match at the first position, with all its suffixes."""
    matches.positions[0] = 0
    matches.lengths[0] = context.length
    matches.nodes[context.length - 1, 0] = context.node
    for order in range(context.length, 1, -1):
        follow_suffixes(memory, layout, order, 1, matches)


@inline
def _match_longer(memory: Bytes, layout: Array, position: int, matches: Matches) -> None:
    """Grow one position's match as far as the model goes. The position before must be done."""
    matches.positions[0] = position
    longest = as_int(matches.lengths[position - 1]) + 1
    start_finds(memory, layout, longest, matches)
    for order in range(2, longest + 1):
        if not fits(matches, position - 1, may_match(order)):
            break
        finish_find(memory, layout, order, matches)


@inline
def _match(memory: Bytes, layout: Array, last: int, by_counts: bool, matches: Matches) -> None:
    """Match the word at `last`, and as much of the state's words before it as its score needs."""
    if not assume_found(layout, last, matches):
        for position in range(1, last + 1):
            _match_longer(memory, layout, position, matches)
        return
    if last == 0:
        return
    for position in range(last):
        matches.lengths[position] = position + 1
    _match_longer(memory, layout, last, matches)
    if last > 1 and (by_counts or matches.lengths[last] <= last):  # the context's values are read
        matches.lengths[last - 1] = 1
        _match_longer(memory, layout, last - 1, matches)


@inline
def _symbol(
    memory: Bytes, layout: Array, order: int, value: int, position: int, matches: Matches
) -> int:
    """Read one value of the n-gram of an order that ends at a position."""
    matches.positions[0] = position
    read_values(memory, layout, order, value, 1, matches)
    return as_int(matches.values[0])


@inline
def _score(
    memory: Bytes, layout: Array, total_count: float | None, seen: int, last: int, matches: Matches
) -> float:
    """The score at the position `last`, which comes after `seen` words."""
    length = as_int(matches.lengths[last])
    if total_count is BY_BACKOFF:
        score = 0.0 + float_of(_symbol(memory, layout, length, PROB, last, matches))
        order = length
        while last > 0 and order < len(layout) and fits(matches, last - 1, backs_off(order)):
            score += float_of(_symbol(memory, layout, order, BACKOFF, last - 1, matches))
            order += 1
        return score
    count = float(abs(_symbol(memory, layout, length, COUNT, last, matches)))
    context_count = total_count
    if length > 1:
        context_count = abs(_symbol(memory, layout, length - 1, COUNT, last - 1, matches))
    return stupid_backoff(count, context_count, seen + 1 - length)


@inline
def _context_length(
    memory: Bytes, layout: Array, minimize: bool, last: int, matches: Matches
) -> int:
    """How many words the context keeps, as in `contexts.save_contexts`."""
    length = min(as_int(matches.lengths[last]), len(layout) - 1)
    while minimize and length:
        if _symbol(memory, layout, length, BACKOFF, last, matches) != DEAD_END:
            break
        length -= 1
    return length


@quick_kernel
def score_word(
    model: QuickModel, vocabulary: Any, saved: Utf8, word: Utf8
) -> tuple[float, int, bool, bytes]:
    """Return a word's score after a state, its matched length, if it is unknown, and its state.

    The state with no context is empty here. It raises for a bad state.
    """
    memory, layout, rules = model.memory, model.layout, model.rules[0]
    state = _new_state()[: rules.state_columns]
    if not _read_state(saved, rules, state):
        raise ValueError("not for the quick path")
    before = context_of(state)
    stream = _new_stream()
    last = append_state(state, rules.by_node, stream, _new_contexts(), 0)
    word_id = _word_id(vocabulary, rules, word)
    stream[last] = unigram_of(word_id, rules.sizes[0], rules.end_id)

    matches = Matches(
        _new_nodes(), _new_nodes(), _new_lengths(), _new_entry(), _new_entry(), _new_scratch()
    )
    _match_unigrams(stream[: last + 1], rules.trades, matches)
    if rules.by_node and before.length > 1:
        _restore(memory, layout, before, matches)
    _match(memory, layout, last, model.total_count is not BY_BACKOFF, matches)
    score = _score(memory, layout, model.total_count, before.seen, last, matches)

    length = _context_length(memory, layout, rules.minimize, last, matches)
    node = matches.nodes[length - 1, last] if length else 0
    after = Context(node, min(before.seen + 1, rules.most_seen), length)
    write_state(state, rules.version, rules.by_node, after, stream, last + 1)
    saved_after = as_bytes(state[: len(state) if length else 0])
    return score, matches.lengths[last], word_id == UNKNOWN, saved_after
