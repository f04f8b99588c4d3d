"""Choosing the weight of the n-gram model on sentences that have references."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gramserve_client._fusion.options import bad_option
from gramserve_client.protocol.errors import QueryError

_GAIN_FORGONE = 0.1
_WEIGHTS = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3)


def tune_weight(
    fusion: Any,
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
        raise bad_option("weights", weights, "at least one number")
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
