"""Whether answers are right on the whole reference corpus: beside KenLM and a plain counter."""

from collections import Counter

import kenlm
import numpy as np

import gramserve
from bench import harness

ABSENT = 1_000_000


def scores() -> None:
    sentences = harness.lines()
    peer = kenlm.Model(str(harness.kenlm_binary("probing")))
    expected = np.array([sum(score for score, _, _ in peer.full_scores(s)) for s in sentences])
    rows = []
    for name, source, options in (
        ("`trie` of the same ARPA file", harness.arpa(), {}),
        (
            "`tmphr` of it, 32-bit fingerprints",
            harness.arpa(),
            {"store": "tmphr", "fingerprint_bits": 32},
        ),
        ("`trie` estimated from the text", None, {"values": "probs"}),
    ):
        result = gramserve.load(harness.model(source, **options)).logprob(sentences)
        errors = np.abs(result.log10_probs - expected) / result.token_counts
        rows.append([name, f"{errors.max():.1e}", np.count_nonzero(errors > 1e-4)])
    header = ["Model", "Worst sentence, log10 a token", "Sentences over 1e-4"]
    harness.table("Difference from KenLM", header, rows)


def plain_counts(order: int) -> Counter[str]:
    counts = Counter[str]()
    for line in harness.lines("train"):
        words = ["<s>", *line.split(" "), "</s>"]
        counts.update(map(" ".join, zip(*(words[i:] for i in range(order)), strict=False)))
    return counts


def absent_ngrams(words: list[str], present: Counter[str], order: int, many: int) -> list[str]:
    """Distinct n-grams of known words that are not in the corpus."""
    picks = np.random.default_rng(order).integers(3, len(words), (2 * many, order)).tolist()
    drawn = dict.fromkeys(" ".join(words[i] for i in row) for row in picks)
    return [ngram for ngram in drawn if ngram not in present][:many]


def counts() -> None:
    settings = {
        "`trie`": {},
        "`tmphr`, 32-bit fingerprints": {"store": "tmphr", "fingerprint_bits": 32},
        "`tmphr`, 8-bit fingerprints": {"store": "tmphr", "fingerprint_bits": 8},
    }
    models = {k: gramserve.load(harness.model(values="counts", **v)) for k, v in settings.items()}
    words = models["`trie`"].vocabulary()
    wrong, false = Counter[str](), Counter[str]()
    for order in range(1, 6):
        present = plain_counts(order)
        ngrams, expected = list(present), np.fromiter(present.values(), np.int64)
        absent = absent_ngrams(words, present, order, ABSENT // 4) if order > 1 else []
        for name, model in models.items():
            wrong[name] += np.count_nonzero(model.count(ngrams) != expected)
            false[name] += np.count_nonzero(model.count(absent))
    rows = []
    for name, model in models.items():
        info = model.info()
        size = (info["bytes"] - info["vocabulary_bytes"]) / info["ngrams"]
        theory = ABSENT * info["false_positive_rate"]
        rows.append([name, f"{size:.3f}", wrong[name], f"{false[name]:,}", f"{theory:,.0f}"])
    header = ["Store", "Bytes an n-gram", "Stored n-grams wrong", "False positives", "Expected"]
    harness.table("Whole counts, without the vocabulary", header, rows)


if __name__ == "__main__":
    scores()
    counts()
