"""Favouring a list of phrases, with an Aho-Corasick automaton over the decoder's tokens.

A token keeps the highest weight of the whole phrases that it is part of. While it is in a partial
match, it holds the highest weight of the phrases that start that way, if that is more. A step's
gain is the change in all that a hypothesis holds, so what a failed match earned is given back.

A match starts and ends at a break between words. The token after a phrase shows whether there is
one, so a match is only confirmed then.
"""

import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gramserve_client._fusion.decoder_tokens import DecoderTokens
from gramserve_client._fusion.gains import Basis, Gains, Memo, Tokens
from gramserve_client._fusion.spelling import ends_in_word
from gramserve_client._fusion.tokens import Floats, Ints
from gramserve_client.protocol.errors import quoted

_ROOT = 0
_NO_EXTRAS = np.empty(0, np.int64), np.empty(0)
_UNWRITABLE = (
    "The decoder has no tokens with which to write %d of the %d phrases to boost, such as %s. "
    "Spell them as it would, or leave them out."
)
_log = logging.getLogger("gramserve")


class _Trie:
    """The starts of the phrases. A node is an index of each list, and 0 is the root.

    With an object for each node, the garbage collector would take longer than building it does.
    """

    def __init__(self) -> None:
        self.children: list[dict[int, int]] = [{}]
        self.depths = [0]
        self.weights = [0.0]
        """That of the phrase that ends at a node, if any does."""
        self.best = [0.0]
        """The highest weight of the phrases that start as a node does."""
        self._failures: dict[int, int] = {}
        """The longest shorter match that ends where a node does, once that has been reached."""

    def add(self, tokens: list[int], weight: float) -> None:
        node, best = _ROOT, self.best
        for depth, token in enumerate(tokens, 1):
            node = self.children[node].setdefault(token, len(best))
            if node == len(best):
                self.children.append({})
                self.depths.append(depth)
                self.weights.append(0.0)
                best.append(weight)
            elif weight > best[node]:
                best[node] = weight
        self.weights[node] = max(self.weights[node], weight)

    def matches(self, node: int) -> Iterator[int]:
        """Yield a match and the shorter ones that end with it, but not the root."""
        while node != _ROOT:
            yield node
            node = self._failures[node]

    def follow(self, node: int, token: int, may_start: bool) -> int:
        """Give the longest match after one more token, and set its failure link."""
        before = [*self.matches(node), _ROOT] if may_start else [*self.matches(node)]
        longest = _ROOT
        for each in reversed(before):
            if child := self.children[each].get(token):
                self._failures[child], longest = longest, child
        return longest


class _State(NamedTuple):
    node: int
    kept: tuple[float, ...]
    """For each token of the node's match, what it keeps from phrases that have been confirmed."""
    in_word: bool


class Boosts:
    """The automaton of one list. A step's cost does not depend on the list's length."""

    def __init__(self, decoder: DecoderTokens, weights: Mapping[str, float]) -> None:
        self._spellings, self._trie = decoder.spellings, _Trie()
        self._starts_in_word: list[bool] = decoder.starts_in_word.tolist()
        phrases, unwritable = list(weights), []
        for phrase, forms in zip(phrases, decoder.forms_of(phrases), strict=True):
            for form in forms:
                self._trie.add(form, weights[phrase])
            if not forms:
                unwritable.append(phrase)
        if unwritable:
            _log.warning(_UNWRITABLE, len(unwritable), len(phrases), quoted(unwritable[0]))
        firsts = np.zeros(len(self._spellings))
        starts = self._trie.children[_ROOT]
        firsts[list(starts)] = [self._trie.best[each] for each in starts.values()]
        joining = decoder.starts_in_word
        breaking = decoder.is_text & ~joining
        breaking[decoder.end_ids] = True
        self._basis = Basis(breaking, joining, firsts * breaking, firsts * joining)
        self._states: dict[Tokens, _State] = {}
        self._steps = Memo(self._after)
        self._gains_after = Memo(self._work_out_gains)

    def gains(self, hypotheses: list[Tokens]) -> Gains:
        """Give each hypothesis's gain from each token. It is quickest after the step before."""
        self._states = {each: self._state_of(each) for each in dict.fromkeys(hypotheses)}
        rows = [self._gains_after[self._states[each]] for each in hypotheses]
        return Gains(self._basis, *map(list, zip(*rows, strict=True)))

    def _state_of(self, tokens: Tokens) -> _State:
        if tokens and (before := self._states.get(tokens[:-1])):
            return self._steps[before, tokens[-1]]
        state = _State(_ROOT, (), False)
        for token in tokens:
            state = self._steps[state, token]
        return state

    def _after(self, step: tuple[_State, int]) -> _State:
        state, token = step
        is_break = not (state.in_word and self._starts_in_word[token])
        kept = (*(self._confirmed(state) if is_break else state.kept), 0.0)
        node = self._trie.follow(state.node, token, is_break)
        in_word = ends_in_word(self._spellings[token], state.in_word)
        return _State(node, kept[len(kept) - self._trie.depths[node] :], in_word)

    def _work_out_gains(self, state: _State) -> tuple[tuple[float, ...], Ints, Floats]:
        """Give one hypothesis's row of `Gains`."""
        trie = self._trie
        held = sum(max(trie.best[state.node], each) for each in state.kept)
        at_break = self._confirmed(state)
        in_word = state.kept if state.in_word else at_break
        factors = sum(at_break) - held, sum(in_word) - held, 1.0, float(not state.in_word)
        extras: dict[int, float] = {}
        joining, best, firsts = self._starts_in_word, trie.best, trie.children[_ROOT]
        for node in reversed([*trie.matches(state.node)]):  # so that the longest match counts
            depth, children = trie.depths[node], trie.children[node]
            for token, child in children.items():
                extras[token] = best[child] * (depth + 1)
            for token in children.keys() & firsts.keys():
                if not (joining[token] and state.in_word):  # the basis has it as a first token
                    extras[token] -= best[firsts[token]]
            if any(at_break[-depth:]):
                for token, child in children.items():
                    for kept in (in_word if joining[token] else at_break)[-depth:]:
                        extras[token] -= min(best[child], kept)
        if not extras:
            return factors, *_NO_EXTRAS
        return factors, np.fromiter(extras, np.int64), np.fromiter(extras.values(), np.float64)

    def _confirmed(self, state: _State) -> tuple[float, ...]:
        """Give what the tokens keep if a break follows, which confirms any phrase ending here."""
        kept = state.kept
        for node in self._trie.matches(state.node):
            if weight := self._trie.weights[node]:
                first = len(kept) - self._trie.depths[node]
                kept = (*kept[:first], *(max(each, weight) for each in kept[first:]))
        return kept
