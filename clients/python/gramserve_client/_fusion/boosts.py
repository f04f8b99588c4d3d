"""Favouring a list of phrases, with an Aho-Corasick automaton over the decoder's tokens.

A token keeps the highest weight of the whole phrases that it is part of. While it is in a partial
match, it holds the highest weight of the phrases that start that way, if that is more. A step's
gain is the change in all that a hypothesis holds, so what a failed match earned is given back.

A match starts and ends at a break between words. The token after a phrase shows whether there is
one, so a match is only confirmed then.
"""

import functools
import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gramserve_client._fusion.decoder_tokens import DecoderTokens
from gramserve_client._fusion.gains import Basis, Gains, Memo, Tokens
from gramserve_client._fusion.spelling import ends_in_word
from gramserve_client._fusion.tokens import Floats, Ints
from gramserve_client.protocol.errors import quoted

_UNWRITABLE = (
    "The decoder has no tokens with which to write %d of the %d phrases to boost, such as %s. "
    "Spell them as it would, or leave them out."
)
_log = logging.getLogger("gramserve")


class _Node:
    """A start of one or more phrases."""

    __slots__ = ("best", "children", "depth", "failure", "weight")

    def __init__(self, depth: int) -> None:
        self.depth = depth
        self.children: dict[int, _Node] = {}
        self.weight = 0.0
        """That of the phrase that ends here, if any does."""
        self.best = 0.0
        """The highest weight of the phrases that start this way."""
        self.failure: _Node | None = None
        """The longest shorter match that ends here. It is set when the node is first reached."""

    def matches(self) -> Iterator["_Node"]:
        """This match and the shorter ones that end with it, but not the root."""
        node = self
        while node.failure:
            yield node
            node = node.failure


class _State(NamedTuple):
    node: _Node
    kept: tuple[float, ...]
    """For each token of the node's match, what it keeps from phrases that have been confirmed."""
    in_word: bool


class Boosts:
    """The automaton of one list. A step's cost does not depend on the list's length."""

    def __init__(self, decoder: DecoderTokens, weights: Mapping[str, float]) -> None:
        self._spellings, self._root = decoder.spellings, _Node(0)
        self._starts_in_word: list[bool] = decoder.starts_in_word.tolist()
        phrases, unwritable = list(weights), []
        for phrase, forms in zip(phrases, decoder.forms_of(phrases), strict=True):
            for form in forms:
                self._add(form, weights[phrase])
            if not forms:
                unwritable.append(phrase)
        if unwritable:
            _log.warning(_UNWRITABLE, len(unwritable), len(phrases), quoted(unwritable[0]))
        firsts = np.zeros(len(self._spellings))
        firsts[list(self._root.children)] = [each.best for each in self._root.children.values()]
        joining = decoder.starts_in_word
        breaking = decoder.is_text & ~joining
        breaking[decoder.end_ids] = True
        self._basis = Basis(breaking, joining, firsts * breaking, firsts * joining)
        self._states: dict[Tokens, _State] = {}
        self._gains_after = Memo(self._work_out_gains)

    def _add(self, tokens: list[int], weight: float) -> None:
        node = self._root
        for token in tokens:
            child = node.children.get(token)
            if child is None:
                child = node.children[token] = _Node(node.depth + 1)
            node = child
            node.best = max(node.best, weight)
        node.weight = max(node.weight, weight)

    def gains(self, hypotheses: list[Tokens]) -> Gains:
        """Give each hypothesis's gain from each token. It is quickest after the step before."""
        self._states = {each: self._state_of(each) for each in hypotheses}
        rows = [self._gains_after[self._states[each]] for each in hypotheses]
        return Gains(self._basis, *map(list, zip(*rows, strict=True)))

    def _state_of(self, tokens: Tokens) -> _State:
        if tokens and (before := self._states.get(tokens[:-1])):
            return self._after(before, tokens[-1])
        return functools.reduce(self._after, tokens, _State(self._root, (), False))

    def _after(self, state: _State, token: int) -> _State:
        is_break = not (state.in_word and self._starts_in_word[token])
        kept = (*(_confirmed(state) if is_break else state.kept), 0.0)
        node = self._follow(state.node, token, is_break)
        in_word = ends_in_word(self._spellings[token], state.in_word)
        return _State(node, kept[len(kept) - node.depth :], in_word)

    def _follow(self, node: _Node, token: int, is_break: bool) -> _Node:
        """Give the longest match after one more token, and set its failure link."""
        longer = [each.children[token] for each in node.matches() if token in each.children]
        if is_break and token in self._root.children:
            longer.append(self._root.children[token])
        shorter = self._root
        for each in reversed(longer):
            each.failure, shorter = shorter, each
        return shorter

    def _work_out_gains(self, state: _State) -> tuple[tuple[float, ...], Ints, Floats]:
        """Give one hypothesis's row of `Gains`."""
        held = sum(max(state.node.best, each) for each in state.kept)
        at_break = _confirmed(state)
        in_word = state.kept if state.in_word else at_break
        extras: dict[int, float] = {}
        for node in state.node.matches():
            for token, child in node.children.items():
                if token in extras:  # a longer match has it
                    continue
                joins = self._starts_in_word[token]
                extra = child.best * child.depth
                if any(kept := in_word if joins else at_break):
                    extra -= sum(min(child.best, each) for each in kept[-node.depth :])
                if not (joins and state.in_word) and (first := self._root.children.get(token)):
                    extra -= first.best  # which the basis gives
                extras[token] = extra
        factors = sum(at_break) - held, sum(in_word) - held, 1.0, float(not state.in_word)
        return factors, np.fromiter(extras, np.int64), np.fromiter(extras.values(), np.float64)


def _confirmed(state: _State) -> tuple[float, ...]:
    """Give what the tokens keep if a break follows, which confirms every phrase that ends here."""
    kept = state.kept
    for node in state.node.matches():
        if node.weight:
            first = len(kept) - node.depth
            kept = (*kept[:first], *(max(each, node.weight) for each in kept[first:]))
    return kept
