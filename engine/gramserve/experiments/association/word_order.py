"""Putting a bag of words in its likeliest order.

Partial orders grow a word at a time. Of those with the same words that no later word can tell
apart, only the best goes on. For an association model that search is exact. For an n-gram model
it also keeps to a beam.
"""

from collections.abc import Callable

import numpy as np

from gramserve.arrays import Array, Flags, Floats, Ids, Ints, frozen
from gramserve.building.table.table import keys_of
from gramserve.errors import QueryError, item_error
from gramserve.experiments.association.backend import AssociationBackend
from gramserve.query.backends.abilities import HasStates, Scores
from gramserve.query.backends.base import Backend
from gramserve.query.validation import check_states
from gramserve.text.batch import Text
from gramserve.text.vocabulary import END
from gramserve.text.words import split
from gramserve_client.protocol.queries import AdvanceResult

MAX_WORDS = 16
_BEAM = 5000
_NOT_ADJACENT = -1e6
"""More than any order can gain, so the fewest such neighbours win where there must be some."""

_Step = Callable[[Ints, Array, Ints], tuple[Floats, Array]]
"""(the words used, as bits; the states; the next words) -> their scores and the new states."""


def arrange(model: Backend, lines: Text, *, adjacent: bool) -> list[bytes]:
    """Order each line's tokens. With `adjacent`, neighbours must have been so in training."""
    tokenizer = model.encoder.tokenizer
    words, orders = split(tokenizer.rewrite(lines)), []
    ids, sizes = model.encoder.encode(lines)[0], np.diff(words.offsets)
    if sizes.max(initial=0) > MAX_WORDS:
        item = (sizes > MAX_WORDS).argmax()
        raise item_error(item, f"has {sizes[item]} words. At most {MAX_WORDS} can be arranged.")
    for start, size in zip(words.offsets.tolist(), sizes.tolist(), strict=False):
        bag = sorted(range(start, start + size), key=words.word)  # ties owe nothing to the input
        order = [words.word(bag[i]) for i in _best_order(model, ids[bag], adjacent)] if bag else []
        spelled = [tokenizer.shown(word).encode() for word in order]
        orders.append(b"".join(spelled) if tokenizer.by_character else b" ".join(order))
    return orders


def _best_order(model: Backend, ids: Ids, adjacent: bool) -> list[int]:
    size = len(ids)
    both = np.stack(np.meshgrid(ids, ids, indexing="ij"), axis=-1).reshape(-1, 2)
    scorer: Scores = model.answering("score")
    pairs = scorer.score(frozen(both.ravel()), frozen(np.arange(0, both.size + 1, 2)))
    by_pairs = isinstance(model, AssociationBackend)
    costs = np.zeros((size + 1, size))
    if adjacent:
        is_bigram = pairs.ngram_lengths == 2
        allowed = (
            _were_adjacent(model, both) if isinstance(model, AssociationBackend) else is_bigram
        )
        costs[:size] = np.where(allowed, 0, _NOT_ADJACENT).reshape(size, size)
    if by_pairs:
        members = np.arange(1 << size)[:, None] >> np.arange(size) & 1
        gains = members @ pairs.log10_probs.reshape(size, size)
        return _search(lambda used, states, words: (gains[used, words], states), costs, np.zeros(1))
    bounded, stateful = not model.describe()["process"], model.answering("advance")

    def advance(used: Ints, states: Array, words: Ints) -> tuple[Floats, Array]:
        moved = _advance(stateful, states, ids[words])
        if bounded and int(used[0]).bit_count() == size - 1:
            ends = np.full(len(words), END, np.uint32)
            moved.log10_probs += _advance(stateful, moved.states, ends).log10_probs
        return moved.log10_probs, moved.states

    return _search(advance, costs, stateful.begin(bos=True), _BEAM)


def _advance(model: HasStates, states: Array, words: Ids) -> AdvanceResult:
    rows = check_states(model.state_format(), states)
    return model.advance(rows, frozen(words), frozen(np.arange(len(words) + 1)))


def _were_adjacent(model: AssociationBackend, pairs: Array) -> Flags:
    if (keys := model.file.adjacent()) is None:
        raise QueryError(
            "This model was built from counts, so knows no neighbours. Build from text."
        )
    wanted = keys_of(pairs[:, 0].astype(np.int64), pairs[:, 1], model.unigrams)
    return np.asarray(np.searchsorted(keys, wanted, "right") > np.searchsorted(keys, wanted))


def _search(step: _Step, costs: Floats, states: Array, beam: int | None = None) -> list[int]:
    """`costs` is by the last word and the next. Its last row is for the start."""
    size = costs.shape[1]
    used, scores, orders = np.zeros(1, np.int64), np.zeros(1), np.full((1, 1), size, np.uint8)
    for _ in range(size):
        parents, words = np.nonzero(used[:, None] >> np.arange(size) & 1 == 0)
        gains, states = step(used[parents], states[parents], words)
        scores = scores[parents] + gains + costs[orders[parents, -1], words]
        used = used[parents] | 1 << words
        kinds = np.unique(states, return_inverse=True)[1] * size + words * costs.any()
        ranked = np.argsort(-scores, kind="stable")
        best = ranked[np.sort(np.unique((kinds << size | used)[ranked], return_index=True)[1])][
            :beam
        ]
        orders = np.column_stack([orders[parents[best]], words[best].astype(np.uint8)])
        used, scores, states = used[best], scores[best], states[best]
    return list(orders[0, 1:].tolist())
