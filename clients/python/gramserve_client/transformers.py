"""Shallow fusion of an n-gram model with any model of Hugging Face transformers."""

import inspect
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gramserve_client._fusion import phrases
from gramserve_client._fusion.boosts import Boosts
from gramserve_client._fusion.candidates import LN_10, Scores, Step
from gramserve_client._fusion.decoder_tokens import DecoderTokens
from gramserve_client._fusion.gains import Gains, Tokens
from gramserve_client._fusion.hypotheses import Hypotheses
from gramserve_client._fusion.options import bad_option, finite
from gramserve_client._fusion.phrases import Phrases
from gramserve_client._fusion.scorer import Scorer
from gramserve_client._fusion.tokens import MISFIT, SKIPPED, UNKNOWN, Ints, TokenMap
from gramserve_client._fusion.tuning import tune_weight
from gramserve_client._fusion.word_bonus import WordBonus
from gramserve_client._fusion.word_scorer import WordScorer
from gramserve_client.protocol.errors import ClientError, QueryError, ServerError, check_flag
from gramserve_client.protocol.items import WORD

try:
    import torch
    from transformers import LogitsProcessor
except ImportError as error:
    raise ImportError(
        f"ShallowFusion needs torch and transformers ({error}). Install them, or the extra "
        "gramserve[transformers]."
    ) from error

__all__ = ["ShallowFusion", "tune_weight"]

_RELOADED = ("stale_state", "invalid_state", "vocabulary_mismatch", "invalid_ids", "model_changed")
_RELOADS = 5
_SAMPLE_COLUMNS = 64
_log = logging.getLogger("gramserve")


class _Columns(NamedTuple):
    """What the model makes of the columns of the decoder's scores."""

    known: torch.Tensor
    """The tokens that are its words."""
    words: Ints
    """Those words."""
    unigrams: Scores
    """Their log10 probabilities with no context."""
    lacking: torch.Tensor
    """1 for each token that shares <unk>'s probability, and 0 for the others."""
    log_shares: float
    """The natural log of how many do."""

    @classmethod
    def of(cls, tokens: TokenMap, scores: torch.Tensor) -> "_Columns":
        words = np.full(scores.shape[1], UNKNOWN)  # a decoder may have columns to spare
        words[: len(tokens.words)] = tokens.words[: len(words)]
        known = np.flatnonzero((words != UNKNOWN) & (words != SKIPPED))
        return cls(
            torch.from_numpy(known).to(scores.device),
            words[known],
            tokens.unigrams[known].astype(np.float32),
            scores.new_tensor(words == UNKNOWN),
            math.log(max(int((words == UNKNOWN).sum()), 1)),
        )


class ShallowFusion(LogitsProcessor):  # type: ignore[misc]
    """Adds `weight` times the natural log of an n-gram probability to each token's score.

    `model` is a `Client` or a `gramserve.Model`, adapted or not, or None for boosts alone. Its
    words are whole words, or the pieces of `tokenizer`. The text starts after <s>, and takes in the
    prompt with `prompt_is_context`. Each word also gains `word_bonus`. See docs/translation.md.

    `boost` is a list of phrases, a mapping from phrase to weight, a file's path, or a list with one
    of those for each input. Each token of a whole phrase gains its weight, or else `boost_weight`.

    For a model of words, `normalize` rewrites the text as the model has it, in place of the case
    and punctuation that are inferred, and `unknown_score` is the log10 probability of a word that
    it lacks. For one of pieces, only each hypothesis's best `candidates` tokens get exact scores,
    and the others stay below those. None scores every token.

    It serves one call of `generate` at a time, and any number in turn. Between calls, `weight`,
    `word_bonus`, `boost` and `boost_weight` may be set. Raises `QueryError` for a bad option or
    file of phrases, or if the model has the pieces of another tokenizer.

    >>> fusion = ShallowFusion(domain_model, tokenizer, weight=0.3)
    >>> output = t5.generate(**inputs, num_beams=4, max_new_tokens=40, logits_processor=[fusion])
    >>> tokenizer.batch_decode(output, skip_special_tokens=True)
    ['Das Verzeichnis kann nicht geöffnet werden']
    """

    weight: float
    word_bonus: float

    def __init__(
        self,
        model: Any,
        tokenizer: Any,
        weight: float = 0.1,
        *,
        boost: Phrases | Sequence[Phrases | None] | None = None,
        boost_weight: float = 2.0,
        word_bonus: float = 0.0,
        normalize: Callable[[str], str] | None = None,
        unknown_score: float | None = None,
        prompt_is_context: bool = False,
        candidates: int | None = 50,
    ) -> None:
        is_model = hasattr(model, "advance") and not inspect.iscoroutinefunction(model.advance)
        if model is not None and not is_model:
            raise bad_option("model", model, "a Client, a gramserve.Model or None")
        if not hasattr(tokenizer, "convert_ids_to_tokens"):
            raise bad_option("tokenizer", tokenizer, "the decoder's, as AutoTokenizer gives it")
        if normalize is not None and not callable(normalize):
            raise bad_option("normalize", normalize, "a function from text to text, or None")
        if unknown_score is not None and finite("unknown_score", unknown_score, -7) > 0:
            raise bad_option("unknown_score", unknown_score, "a log10 probability, such as -7")
        if candidates is not None and not (
            isinstance(candidates, int | np.integer) and candidates > 0
        ):
            raise bad_option("candidates", candidates, "a whole number from 1 up, or None")
        self.weight = finite("weight", weight, 0.1)
        self.word_bonus = finite("word_bonus", word_bonus, 0.5)
        self._model, self._decoder, self._candidates = model, DecoderTokens(tokenizer), candidates
        self._normalize, self._unknown_score = normalize, unknown_score
        self._hypotheses = Hypotheses(check_flag("prompt_is_context", prompt_is_context))
        self._lists: list[phrases.Weighted] = []
        self.boost_weight = boost_weight
        self.boost = boost
        self._bonus: WordBonus | None = None
        self._scorer: Scorer | WordScorer | None = None
        self._columns: dict[object, _Columns] = {}
        self._said: list[str] = []
        if model is not None:
            self._with_scorer(lambda _: None)

    @property
    def boost(self) -> Any:
        """The phrases as they were given. Setting it reads them, and raises `QueryError` if bad.

        >>> fusion = ShallowFusion(None, tokenizer)
        >>> fusion.boost = {"Das Verzeichnis": 3}
        >>> output = t5.generate(**inputs, num_beams=4, max_new_tokens=9, logits_processor=[fusion])
        >>> tokenizer.decode(output[0], skip_special_tokens=True)[:15]
        'Das Verzeichnis'
        """
        return self._boost

    @boost.setter
    def boost(self, given: Any) -> None:
        self._set_boosts(phrases.lists_of(given), self._boost_weight)
        self._boost = given

    @property
    def boost_weight(self) -> float:
        """What each token gains of a phrase that has no weight of its own, in natural log units.

        >>> ShallowFusion(None, tokenizer, boost=["Verzeichnis"], boost_weight=1).boost_weight
        1.0
        """
        return self._boost_weight

    @boost_weight.setter
    def boost_weight(self, weight: float) -> None:
        if not phrases.is_weight(weight):
            raise bad_option("boost_weight", weight, phrases.WANTED_WEIGHT)
        self._set_boosts(self._lists, float(weight))

    @property
    def normalize(self) -> Callable[[str], str] | None:
        """What rewrites the decoder's text for a model of words. It is None for any other.

        >>> ShallowFusion(word_model, tokenizer).normalize("The cat, sat.")
        'the cat sat'
        """
        return self._scorer.normalize if isinstance(self._scorer, WordScorer) else None

    def _set_boosts(self, lists: list[phrases.Weighted], common: float) -> None:
        weighted = [{p: common if w is None else w for p, w in each.items()} for each in lists]
        self._boosts = [Boosts(self._decoder, each) if each else None for each in weighted]
        self._lists, self._boost_weight = lists, common

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        tokens = input_ids.cpu().numpy()
        if self._hypotheses.see(tokens):
            self._begin_a_call()
        if self._model is None or (self.weight == 0 and self.word_bonus == 0):
            return self._favour(tokens, scores, None)
        return self._with_scorer(lambda scorer: self._fuse(scorer, tokens, scores))

    def _begin_a_call(self) -> None:
        if isinstance(self._scorer, WordScorer):
            self._scorer.forget_scores()
        if self._scorer and self._scorer.edition.is_outdated():
            self._scorer, self._columns = None, {}

    def _favour(self, tokens: Ints, scores: torch.Tensor, words: WordScorer | None) -> torch.Tensor:
        """Add all that goes by the text: the boosts, the bonus, and any model of words."""
        if not (words or self.word_bonus or any(self._boosts)):
            return scores
        sentences = self._hypotheses.sentences(tokens, self._decoder)
        favoured = scores.to(torch.float32, copy=True)
        self._add_boosts(favoured, sentences)
        if words:
            _add(favoured, words.gains(sentences, self.weight, self.word_bonus))
        elif self.word_bonus:
            self._bonus = self._bonus or WordBonus(self._decoder)
            _add(favoured, self._bonus.gains(sentences, self.word_bonus))
        return favoured

    def _add_boosts(self, scores: torch.Tensor, sentences: list[Tokens]) -> None:
        """The rows of each input are together, and each input has as many."""
        beams, left_over = divmod(len(scores), len(self._boosts))
        if left_over:
            raise QueryError(
                f"boost has {len(self._boosts):,} lists, but the decoder has {len(scores):,} "
                "hypotheses. Give one list for each input of the batch, or one for them all.",
                "bad_option",
            )
        for number, boosts in enumerate(self._boosts):
            if boosts:
                own = slice(number * beams, (number + 1) * beams)
                _add(scores[own], boosts.gains(sentences[own]))

    def _new_scorer(self) -> Scorer | WordScorer:
        """A model is taken as one of pieces if it fits the tokenizer, and otherwise of words."""
        if self._normalize is None:
            try:
                return Scorer(self._model, self._decoder)
            except QueryError as error:
                if error.code != MISFIT or self._model.info()["unit"] != WORD:
                    raise
        scorer = WordScorer(self._model, self._decoder, self._normalize, self._unknown_score)
        if scorer.inferred not in ([], self._said):
            _log.warning("ShallowFusion has a model of words. %s", " ".join(scorer.inferred))
        self._said = scorer.inferred
        return scorer

    def _with_scorer(self, work: Callable[[Scorer | WordScorer], Any]) -> Any:
        """If the model is reloaded, or a memory renumbers its words, learn them and start anew."""
        for _ in range(_RELOADS):
            try:
                self._scorer = self._scorer or self._new_scorer()
                return work(self._scorer)
            except ClientError as error:
                if error.code not in _RELOADED:
                    raise
                self._scorer, self._columns = None, {}
        raise ServerError(
            "The model kept changing. Have every server behind this URL serve the same file.",
            "model_changed",
        )

    def _fuse(
        self, scorer: Scorer | WordScorer, tokens: Ints, scores: torch.Tensor
    ) -> torch.Tensor:
        if isinstance(scorer, WordScorer):
            return self._favour(tokens, scores, scorer)
        # The boosts come first, so that a boosted token can be among the candidates.
        favoured = self._favour(tokens, scores, None)
        return self._fuse_pieces(scorer, tokens, favoured.float()) if self.weight else favoured

    def _fuse_pieces(self, scorer: Scorer, tokens: Ints, scores: torch.Tensor) -> torch.Tensor:
        layout = scores.shape[1], scores.device
        if layout not in self._columns:
            self._columns[layout] = _Columns.of(scorer.tokens, scores)
        columns, contexts = self._columns[layout], self._hypotheses.contexts(tokens, scorer.tokens)
        own = scores.detach().index_select(1, columns.known).cpu().numpy()
        scorer.next_step()
        step = Step(scorer, contexts, own, columns.words, self.weight)
        if self._candidates is None or self._candidates >= own.shape[1] or self.weight < 0:
            known, unknown = step.fuse_all()
        else:
            known, unknown = step.fuse_best(self._candidates, columns.unigrams)
        shares = scores.new_tensor(self.weight * (LN_10 * unknown[:, None] - columns.log_shares))
        fused = torch.addcmul(scores, shares, columns.lacking)
        places = columns.known.expand(len(own), -1)
        fused.scatter_(1, places, torch.from_numpy(known).to(scores.device))
        for row in _forced_rows(scores, own):
            self._hypotheses.forced.add(int(scores[row].argmax()))
            fused[row] = scores[row]
        return fused


def _forced_rows(scores: torch.Tensor, some_columns: Scores) -> list[int]:
    """Find the rows in which an earlier processor has left only one token."""
    suspects = np.flatnonzero(np.isfinite(some_columns[:, :_SAMPLE_COLUMNS]).sum(axis=1) <= 1)
    return [row for row in suspects.tolist() if scores[row].isfinite().sum() == 1]


def _add(scores: torch.Tensor, gains: Gains) -> None:
    """Add gains to some rows of scores, in place. A decoder may have columns to spare."""
    width, basis = scores.shape[1], gains.basis
    if (layout := (width, scores.device)) not in basis.placed:
        spare = (0, width - basis.rows.shape[1])
        basis.placed[layout] = torch.nn.functional.pad(scores.new_tensor(basis.rows), spare)
    scores.addmm_(torch.from_numpy(np.array(gains.factors)).to(scores), basis.placed[layout])
    if gains.tokens and len(tokens := np.concatenate(gains.tokens)):
        rows = np.arange(len(scores)).repeat(list(map(len, gains.tokens)))
        places, extras = rows * width + tokens, np.concatenate(gains.extras)
        if width < basis.rows.shape[1]:
            places, extras = places[tokens < width], extras[tokens < width]
        where = torch.from_numpy(places).to(scores.device)
        scores.put_(where, torch.from_numpy(extras).to(scores), accumulate=True)
