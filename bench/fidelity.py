"""Whether answers are right on the whole reference corpus: beside KenLM and a plain counter."""

from collections import Counter

import kenlm
import numpy as np

import gramserve
from bench import harness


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
    header = ["Model", "Worst sentence, log10 per token", "Sentences over 1e-4"]
    harness.table("Difference from KenLM", header, rows)


def plain_counts(order: int) -> Counter[str]:
    counts = Counter[str]()
    for line in harness.lines("train"):
        words = ["<s>", *line.split(" "), "</s>"]
        counts.update(map(" ".join, zip(*(words[i:] for i in range(order)), strict=False)))
    return counts


def counts() -> None:
    settings = {
        "`trie`": {},
        "`tmphr`, 32-bit fingerprints": {"store": "tmphr", "fingerprint_bits": 32},
        "`tmphr`, 8-bit fingerprints": {"store": "tmphr", "fingerprint_bits": 8},
    }
    models = {k: gramserve.load(harness.model(values="counts", **v)) for k, v in settings.items()}
    wrong, asked = Counter[str](), 0
    for order in range(1, 6):
        present = plain_counts(order)
        ngrams, expected = list(present), np.fromiter(present.values(), np.int64)
        asked += len(ngrams)
        for name, model in models.items():
            wrong[name] += np.count_nonzero(model.count(ngrams) != expected)
    rows = [[name, f"{asked:,}", wrong[name]] for name in models]
    harness.table("Difference from a plain counter", ["Store", "N-grams", "Wrong"], rows)


if __name__ == "__main__":
    scores()
    counts()
