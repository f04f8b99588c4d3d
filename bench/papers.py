"""The classifiers, the noun tagger, and word association with its two stores, on public data.

The tables go into docs/classifying.md. DATA names a folder that holds:

    labelled/movie_polarity/{train,test}.tsv.xz    label, review
    labelled/semcor/{train,test}.tsv.xz            label, noun, adjectives, sentence
    labelled/semcor/dictionary.tsv.xz              noun, labels
    labelled/semcor/documents.tsv                  document, train or test, first line, lines
    text/zh_gsd/{train,test}.txt.xz                sentences of words
"""

import itertools
import lzma
import math
import random
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gramserve
from bench import harness
from bench.harness import scratch, sized
from gramserve.experiments.association.word_order import arrange
from gramserve.experiments.classifying.measures import measure
from gramserve.experiments.classifying.options import STRATEGIES
from gramserve.model import backend_of
from gramserve.text.batch import Text

Rows = Sequence[Sequence[str]]
PAGE = harness.PAGE.with_name("classifying.md")
MOST_ARRANGED = sized(1000, 20)
"""Sentences in each row of the table on word order."""


def data(name: str) -> Path:
    return harness.folder("DATA") / name


def rows_of(name: str) -> list[list[str]]:
    return [line.split("\t") for line in lzma.open(data(name)).read().decode().split("\n")[:-1]]


def saved(name: str, lines: Iterable[str]) -> Path:
    scratch(name).write_text("".join(f"{line}\n" for line in lines), "utf-8")
    return scratch(name)


def trained(train: Rows, test: Rows, **options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the measures on `test`, and the model's description."""
    path = scratch("classifier.gslm")
    gramserve.train_classifier(saved("labelled", map("\t".join, train)), path, **options)
    model = gramserve.load(path)
    labels, texts = zip(*test, strict=True)
    return measure(labels, model.classify(texts).labels), model.info()


def error(figures: dict[str, Any]) -> str:
    return f"{1 - figures['accuracy']:.2%}"


def naive_bayes(train: Rows, texts: Iterable[str]) -> list[str]:
    """Multinomial, with one added to each count. Unseen words are skipped."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for label, text in train:
        counts[label].update(text.split())
    known = set().union(*counts.values())
    totals = {label: own.total() + len(known) for label, own in counts.items()}

    def likelihood(label: str, words: list[str]) -> float:
        return sum(math.log((counts[label][w] + 1) / totals[label]) for w in words if w in known)

    return [max(counts, key=lambda label: likelihood(label, text.split())) for text in texts]


def movies() -> None:
    train, test = (rows_of(f"labelled/movie_polarity/{part}.tsv.xz") for part in ("train", "test"))
    labels, texts = zip(*test, strict=True)
    results = {"Naive Bayes": measure(labels, naive_bayes(train, texts))}
    for name, options in (
        ("`lm`", {}),
        ("`lm --unit char`", {"unit": "char"}),
        ("`lm --unit char --order 8`", {"unit": "char", "order": 8}),
        ("`distinguishing-words`", {"method": "distinguishing-words"}),
    ):
        results[name] = trained(train, test, **options)[0]
    rows = [
        [name, error(figures), *(f"{figures[each]:.3f}" for each in ("precision", "recall", "f"))]
        for name, figures in results.items()
    ]
    harness.table("Movie reviews", ["", "Error", "Precision", "Recall", "F"], rows, PAGE)


def commonest_labels(train: Rows, test: Rows) -> list[str]:
    """A noun's commonest label, or else the commonest of all that the dictionary permits it."""
    by_noun: dict[str, Counter[str]] = defaultdict(Counter)
    for label, text in train:
        by_noun[text.split()[-1]][label] += 1
    permitted, overall = defaultdict(list), Counter(label for label, _ in train)
    for noun, labels in rows_of("labelled/semcor/dictionary.tsv.xz"):
        permitted[noun] += labels.split()
    nouns = (text.split()[-1] for _, text in test)
    return [
        max(by_noun[noun], key=by_noun[noun].get)
        if noun in by_noun
        else max(permitted[noun] or overall, key=overall.__getitem__)
        for noun in nouns
    ]


def semcor() -> None:
    train, test = (
        [(label, f"{adjectives} {noun}".strip()) for label, noun, adjectives, _ in rows_of(name)]
        for name in ("labelled/semcor/train.tsv.xz", "labelled/semcor/test.tsv.xz")
    )
    tagger = {"method": "maxent", "dictionary": data("labelled/semcor/dictionary.tsv.xz")}
    parts: tuple[list[Any], list[Any]] = [], []
    listed = map(str.split, data("labelled/semcor/documents.tsv").read_text().splitlines())
    for number, (_, _, first, size) in enumerate(row for row in listed if row[1] == "train"):
        parts[number % 5 == 0].extend(train[int(first) - 1 :][: int(size)])
    grid = [
        {"support": support, "confidence": confidence, "improvement": improvement}
        for support, confidence, improvement in itertools.product((1, 2), (0.1, 0.3), (1, 1.5))
    ]
    best = max(grid, key=lambda rules: trained(*parts, **tagger, **rules)[0]["accuracy"])
    print("Tuned on a fifth of the training set:", best)
    more = {"unlabelled": saved("unlabelled", (text for _, text in test)), **best}
    baseline = measure([label for label, _ in test], commonest_labels(train, test))
    rows = [["The commonest label", "", error(baseline), ""]]
    for name, options in (
        ("Headwords only", {"indicators": "headwords"}),
        ("All indicators, support alone", {**best, "confidence": 0, "improvement": 0}),
        ("With association rules", best),
        *((f"Bootstrapped, `{each}`", {**more, "strategy": each}) for each in STRATEGIES[::-1]),
    ):
        figures, info = trained(train, test, **tagger, **options)
        settings = info["settings"]
        rounds = (
            f"{settings.get('rounds', '')}{'' if settings.get('converged', 1) else ', not settled'}"
        )
        rows.append([name, f"{info['ngrams']:,}", error(figures), rounds])
    harness.table("SemCor", ["", "Features", "Error", "Rounds"], rows, PAGE)


def clauses(part: str) -> list[str]:
    """The paper's sentences are as short as clauses, and have no punctuation."""
    found = []
    for (line,) in rows_of(f"text/zh_gsd/{part}.txt.xz"):
        runs = itertools.groupby(line.split(" "), lambda word: any(map(str.isalnum, word)))
        found += [" ".join(words) for is_word, words in runs if is_word]
    return found


def arranging(train: list[str]) -> None:
    models = []
    for store in ("trie", "curve"):
        path = scratch(f"pairs-{store}.gslm")
        gramserve.build(saved("clauses", train), path, estimator="association", store=store)
        models.append(gramserve.load(path))
    print(models[1].info()["fit"], models[1].info()["ngrams_by_order"])
    rows = []
    for name, lines in (("Training", train), ("Held out", clauses("test"))):
        for least, most in ((1, 6), (7, 9)):
            fitting = [line for line in lines if least <= len(line.split(" ")) <= most]
            chosen = fitting[:MOST_ARRANGED]
            rows.append([name, f"{least} to {most}", f"{len(chosen):,}"])
            for adjacent, model in itertools.product((False, True), models):
                found = arrange(backend_of(model), Text.of_items(chosen), adjacent=adjacent)
                right = sum(a.decode() == b for a, b in zip(found, chosen, strict=True))
                rows[-1].append(f"{right / len(chosen):.1%}")
    header = ["Text", "Words", "Sentences", "Exact", "Curve", "Exact, adjacent", "Curve, adjacent"]
    harness.table("Sentences put back in order", header, rows, PAGE)


def neural(train: list[str]) -> None:
    counts = Counter(pair for line in train for pair in itertools.combinations(line.split(" "), 2))
    rare, rows = [pair for pair, count in counts.items() if count <= 5], []
    for size in sized((154, 1545), (10, 20)):
        pairs, rng = random.Random(0).sample(rare, size), random.Random(1)
        words = sorted({word for pair in pairs for word in pair})
        unseen = list({tuple(rng.choices(words, k=2)) for _ in range(20_000)} - set(pairs))
        source = saved("pairs", (f"{' '.join(pair)}\t{counts[pair]}" for pair in pairs))
        for store in ("neural", "tmphr"):
            path = scratch("pairs.gslm")
            gramserve.build(source, path, format="counts", store=store)
            model = gramserve.load(path)
            parts = model.info()["bytes_by_part"]
            common = sum(parts[name] for name in ("vocabulary", "values", "header and directory"))
            right = np.mean(model.count(pairs) == [counts[pair] for pair in pairs])
            figures = f"{right:.1%}", f"{np.mean(model.count(unseen) > 0):.2%}"
            rows.append([f"{size:,}", f"`{store}`", f"{sum(parts.values()) - common:,}", *figures])
    header = ["Pairs", "Store", "Bytes", "Pairs right", "Unseen pairs found"]
    harness.table("The neural store", header, rows, PAGE)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gramserve.BuildWarning)
    movies()
    semcor()
    arranging(clauses("train"))
    neural(clauses("train"))
