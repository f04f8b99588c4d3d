"""Scoring a decoder's pieces with a model of whole words.

A hypothesis holds the score of its text up to the start of its last word, and an estimate for that
word. A token's gain is the change in what the hypothesis holds, and the end token leaves it holding
the score of its whole text. So the estimates cancel, however poor they are.

All the tokens that end a word end the same word. So one `logprob` of each hypothesis's text gives
the gain of every token, and a step needs no state of the model's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gramserve_client._fusion.candidates import LN_10
from gramserve_client._fusion.decoder_tokens import DecoderTokens
from gramserve_client._fusion.edition import Edition
from gramserve_client._fusion.gains import Basis, Gains, Memo, Tokens
from gramserve_client._fusion.prefixes import Prefixes
from gramserve_client._fusion.spelling import MARKS, as_bytes, as_text, is_letter, is_unspaced
from gramserve_client._fusion.tokens import MARKERS, misfit_error
from gramserve_client._fusion.word_style import APOSTROPHES, WordStyle, styles_of
from gramserve_client.protocol.errors import QueryError
from gramserve_client.protocol.items import WORD

_FORBIDDEN = -99
"""A log10 probability that stands for none at all."""
_MARKED_PIECES, _LONE_CHARACTERS = 0.05, 0.9
"""The shares of a vocabulary at which it is taken not to be one of words."""


class _Scored(NamedTuple):
    """What the model makes of a text."""

    log10_prob: float
    words: int
    end: float
    """The log10 probability of </s> after it."""


class _Shape(NamedTuple):
    """How a token lies among words."""

    opens: bool
    """Whether any word before it has ended."""
    closes: bool
    """Whether its own last word has ended."""
    letters: bytes
    """What it adds to a word or starts one with, as the model would write it."""


def _shape_of(spelling: bytes, style: WordStyle) -> _Shape:
    def separates(character: str) -> bool:
        is_mark = not is_letter(character) and character not in APOSTROPHES
        if is_mark and style.punctuation != "punctuation attached":
            return True
        return character.isspace() or is_unspaced(character)

    if not (text := as_text(spelling)):
        return _Shape(False, False, b"")
    opens = separates(text[0])
    words = (style(text) if opens else style.cased(text)).split()
    closes = separates(text[-1]) and not is_unspaced(text[-1])
    return _Shape(opens, closes, as_bytes(words[0]) if words else b"")


class WordScorer:
    """It holds one vocabulary's estimates. With another, the finished scores are still exact."""

    def __init__(
        self,
        model: Any,
        decoder: DecoderTokens,
        normalize: Callable[[str], str] | None,
        unknown_score: float | None,
    ) -> None:
        self._model, self._decoder = model, decoder
        self.edition = Edition(model)
        info, vocabulary = self.edition.info, model.vocabulary()
        _check_is_of_words(info["unit"], vocabulary[MARKERS:])
        scores = _unigrams(model, len(vocabulary))
        words = dict(zip(vocabulary[MARKERS:], scores[MARKERS:], strict=True))
        self._has_end = not info["process"]
        style, left = styles_of(info, words)
        self.normalize = normalize or left
        self.inferred = []
        """A sentence for each thing that the caller did not give, and might want otherwise."""
        if not normalize and left.changes_text:
            self.inferred.append(f"Text is rewritten as {style}, unless you give `normalize`.")
        if unknown_score is None and scores[0] <= _FORBIDDEN:
            unknown_score = min((each for each in scores if each > _FORBIDDEN), default=0) - 1
            self.inferred.append(
                f"Its <unk> would forbid new words, so `unknown_score` is {unknown_score:.1f}."
            )
        self._unknown_score = unknown_score
        self._unknown = scores[0] if unknown_score is None else unknown_score
        self._shapes = [_shape_of(each, style) for each in decoder.spellings]
        endings = [b"" if each.opens else each.letters for each in self._shapes]
        self._prefixes = Prefixes(words, endings, self._unknown)
        self._estimate = Memo(self._prefixes.estimate)
        self._after = Memo(self._prefixes.after)
        self._basis = self._new_basis()
        self._scored: dict[Tokens, _Scored] = {}

    def _new_basis(self) -> Basis:
        """The end tokens, and then three rows for those that open a word and three for the rest.

        The three have 1 for each such token, 1 for each with letters, and those letters' estimate.
        """
        is_text, ends = self._decoder.is_text, np.zeros(len(self._shapes))
        ends[self._decoder.end_ids] = 1
        opens = np.array([each.opens for each in self._shapes])
        has_letters = np.array([bool(each.letters) for each in self._shapes])
        starts = {each.letters for each in self._shapes} - {b""}
        estimates = {each: self._prefixes.estimate(each) for each in starts}
        as_start = np.array([estimates.get(each.letters, 0) for each in self._shapes])
        kinds = opens, is_text & ~opens
        return Basis(ends, *(kind * row for kind in kinds for row in (1, has_letters, as_start)))

    def gains(self, hypotheses: list[Tokens], weight: float, word_bonus: float) -> Gains:
        """Give each hypothesis's gain from each token, with one request."""
        scale, starts = weight * LN_10, list(map(self._start_of_last_word, hypotheses))
        before = [each[:start] for each, start in zip(hypotheses, starts, strict=True)]
        self._score([*hypotheses, *before])
        gains = Gains(self._basis, [], [], [])
        for tokens, ended in zip(hypotheses, before, strict=True):
            whole, settled = self._scored[tokens], self._scored[ended]
            prefix = b"".join(self._shapes[each].letters for each in tokens[len(ended) :])
            estimate = self._estimate[prefix] if prefix else 0.0
            ending = scale * (whole.log10_prob - settled.log10_prob - estimate)
            ending += word_bonus * (whole.words - settled.words - bool(prefix))
            opening = going_on = ending, word_bonus, scale
            known, estimates = np.empty(0, np.int64), np.empty(0)
            if not self._is_closed(tokens):
                going_on = scale * (self._unknown - estimate), 0.0, 0.0
                known, estimates = self._after[prefix]
            gains.factors.append((ending + scale * whole.end, *opening, *going_on))
            gains.tokens.append(known)
            gains.extras.append(scale * (estimates - self._unknown))
        return gains

    def forget_scores(self) -> None:
        """Call this before each call of the decoder, since a memory may have changed them."""
        self._scored = {}

    def _is_closed(self, tokens: Tokens) -> bool:
        """Whether any token after these starts a word."""
        return not tokens or self._shapes[tokens[-1]].closes or not self._shapes[tokens[-1]].letters

    def _start_of_last_word(self, tokens: Tokens) -> int:
        for place in reversed(range(len(tokens))):
            if self._shapes[tokens[place]].opens or self._is_closed(tokens[place - 1 : place]):
                return place
        return 0

    def _score(self, hypotheses: list[Tokens]) -> None:
        """Keep the scores of just these. A kept one is what was charged, so it is not renewed."""
        new = [each for each in dict.fromkeys(hypotheses) if each not in self._scored]
        if new:
            result = self._model.logprob(list(map(self._normalized, new)), details=True)
            found = map(self._summed, result.token_log10_probs, result.token_oov)
            self._scored.update(zip(new, found, strict=True))
        self._scored = {each: self._scored[each] for each in hypotheses}

    def _normalized(self, tokens: Tokens) -> str:
        text = self.normalize(self._decoder.text_of(tokens))
        if not isinstance(text, str):
            detail = f"normalize gave a {type(text).__name__}, but must give a string."
            raise QueryError(detail, "bad_option").with_fields(option="normalize")
        return text

    def _summed(self, scores: Any, are_unknown: Any) -> _Scored:
        if self._unknown_score is not None:
            scores = np.where(are_unknown, self._unknown_score, scores)
        own = scores.tolist()
        end = own.pop() if self._has_end else 0.0
        return _Scored(sum(own), len(own), end)


def _check_is_of_words(unit: str, words: list[str]) -> None:
    """An ARPA file does not say what its words are, so look at them."""
    joined = "\n".join(words)
    if unit != WORD or max(map(joined.count, (*MARKS, "@@"))) > _MARKED_PIECES * len(words):
        raise misfit_error("the model's words are neither whole words nor its tokens")
    if sum(len(each) == 1 and not is_unspaced(each) for each in words) > _LONE_CHARACTERS * len(
        words
    ):
        raise misfit_error("the model's words are single characters")


def _unigrams(model: Any, words: int) -> list[float]:
    empty = model.encode([""])
    each_alone = type(empty)(np.arange(words), np.arange(words + 1), empty.vocabulary_id)
    return list(model.score(each_alone).log10_probs.tolist())
