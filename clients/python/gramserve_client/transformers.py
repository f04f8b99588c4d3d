"""Shallow fusion of an n-gram model with any model of Hugging Face transformers."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gramserve_client._fusion.candidates import LN_10, Scores, Step
from gramserve_client._fusion.hypotheses import Hypotheses
from gramserve_client._fusion.scorer import Scorer
from gramserve_client._fusion.tokens import SKIPPED, UNKNOWN, Ints, TokenMap
from gramserve_client.protocol.errors import ClientError, QueryError, ServerError, check_flag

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
_GAIN_FORGONE = 0.1
_WEIGHTS = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3)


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
    """Adds `weight` times the natural log of each token's n-gram probability to its score.

    `model` is a `Client` or a `gramserve.Model`, adapted or not, whose words are the pieces of
    `tokenizer`. A token follows <s> and those generated so far, or the prompt too with
    `prompt_is_context`. The best `candidates` tokens of each hypothesis get exact scores, and the
    others stay below those. None scores every token. See docs/translation.md.

    It serves one call of `generate` at a time, and any number in turn. Raises `QueryError` for a
    bad option, or if the model was not built with this tokenizer.

    >>> fusion = ShallowFusion(domain_model, tokenizer, weight=0.3)
    >>> output = t5.generate(**inputs, num_beams=4, max_new_tokens=40, logits_processor=[fusion])
    >>> tokenizer.batch_decode(output, skip_special_tokens=True)
    ['Das Verzeichnis kann nicht geöffnet werden']
    """

    weight: float
    """It may be changed between calls."""

    def __init__(
        self,
        model: Any,
        tokenizer: Any,
        weight: float = 0.1,
        *,
        prompt_is_context: bool = False,
        candidates: int | None = 50,
    ) -> None:
        if not hasattr(model, "advance") or inspect.iscoroutinefunction(model.advance):
            raise _bad_option("model", model, "a Client or a gramserve.Model")
        if not hasattr(tokenizer, "convert_ids_to_tokens"):
            raise _bad_option("tokenizer", tokenizer, "the decoder's, as AutoTokenizer gives it")
        if not isinstance(weight, int | float | np.floating) or not math.isfinite(weight):
            raise _bad_option("weight", weight, "a finite number, such as 0.1")
        if candidates is not None and not (
            isinstance(candidates, int | np.integer) and candidates > 0
        ):
            raise _bad_option("candidates", candidates, "a whole number from 1 up, or None")
        self.weight = float(weight)
        self._model, self._tokenizer, self._candidates = model, tokenizer, candidates
        self._hypotheses = Hypotheses(check_flag("prompt_is_context", prompt_is_context))
        self._scorer: Scorer | None = None
        self._columns: dict[object, _Columns] = {}
        self._with_scorer(lambda _: None)

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        tokens = input_ids.cpu().numpy()
        if self._hypotheses.see(tokens) and self._scorer and self._scorer.is_outdated():
            self._scorer, self._columns = None, {}
        if self.weight == 0:
            return scores
        return self._with_scorer(lambda scorer: self._fuse(scorer, tokens, scores.float()))

    def _with_scorer(self, work: Callable[[Scorer], Any]) -> Any:
        """If the model is reloaded, or a memory renumbers its words, learn them and start anew."""
        for _ in range(_RELOADS):
            try:
                self._scorer = self._scorer or Scorer(self._model, self._tokenizer)
                return work(self._scorer)
            except ClientError as error:
                if error.code not in _RELOADED:
                    raise
                self._scorer, self._columns = None, {}
        raise ServerError(
            "The model kept changing. Have every server behind this URL serve the same file.",
            "model_changed",
        )

    def _fuse(self, scorer: Scorer, tokens: Ints, scores: torch.Tensor) -> torch.Tensor:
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


def tune_weight(
    fusion: ShallowFusion,
    decode: Callable[[], Sequence[str]],
    references: Sequence[str],
    *,
    weights: Iterable[float] = _WEIGHTS,
    metric: Callable[[Sequence[str], Sequence[str]], float] | None = None,
) -> dict[float, float]:
    """Set `fusion.weight` to one of `weights`, and return the score of each.

    It is the lowest that has nine tenths of the best one's gain over the lowest of all. A higher
    weight that is barely better here is more likely to be worse on other text.

    `decode` runs the decoder with `fusion` on your tuning data, and gives a text for each of
    `references`. `metric(texts, references)` is higher for better texts. The default is chrF.
    Raises `QueryError` if `weights` is empty, or the texts are not as many as the references.

    >>> fusion = ShallowFusion(domain_model, tokenizer)
    >>> def decode():
    ...     output = t5.generate(**inputs, max_new_tokens=40, logits_processor=[fusion])
    ...     return tokenizer.batch_decode(output, skip_special_tokens=True)
    >>> references = ["Das Verzeichnis kann nicht geöffnet werden"]
    >>> scores = tune_weight(fusion, decode, references, weights=[0, 0.3])
    >>> fusion.weight, round(scores[0.3])
    (0.3, 100)
    """
    metric, found = metric or _chrf(), {}
    for weight in map(float, weights):
        fusion.weight = weight
        texts = list(decode())
        if len(texts) != len(references) or not texts:
            raise QueryError(
                f"decode gave {len(texts):,} texts for {len(references):,} references. Give one "
                "for each, in the same order.",
                "bad_option",
            )
        found[weight] = float(metric(texts, references))
    if not found:
        raise _bad_option("weights", weights, "at least one number")
    best, start = max(found.values()), found[min(found)]
    good_enough = best - _GAIN_FORGONE * (best - start)
    fusion.weight = min(weight for weight, score in found.items() if score >= good_enough)
    return found


def _chrf() -> Callable[[Sequence[str], Sequence[str]], float]:
    try:
        import sacrebleu
    except ImportError:
        raise ImportError("chrF needs sacrebleu. Install it, or pass a metric=.") from None
    return lambda texts, references: sacrebleu.corpus_chrf(texts, [list(references)]).score


def _bad_option(name: str, given: object, wanted: str) -> ClientError:
    shown = repr(given) if isinstance(given, Real | str) else f"a {type(given).__name__}"
    return QueryError(f"{name} is {shown}, but must be {wanted}.", "bad_option")
