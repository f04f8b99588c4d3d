"""The classifier by distinguishing words of Guthrie and Walker, as Jabbari et al. (2006) use it.

A label's set holds the words that are far more frequent in its texts than in all the others', and
one more set holds the rest. A text is reduced to how many of its words are in each set, and each
label has a multinomial distribution over the sets.

Words look more telling in the texts that chose them than in new ones. So the distributions are
estimated by cross-validation, from each fold's counts in the sets that the other folds chose.
"""

import itertools
from typing import Any

import numpy as np

from gramserve.arrays import Floats, Ints
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.experiments.classifying.method import Method, Scorer, Texts, Training
from gramserve.experiments.classifying.options import DISTINGUISHING
from gramserve.text.vocabulary import MARKERS

_RATIOS = (2.0, 1.25, 1.5, 3.0, 5.0)
_MIN_TEXTS = (1, 3, 10, 30, 100)
_FOLDS = 5
_PSEUDO_COUNT = 0.5


class _Evidence:
    """By word: the label in which it stands out most, by what ratio, and in how many texts."""

    def __init__(self, texts: Texts, answers: Ints, words: int, labels: int) -> None:
        self.rest = labels
        self.labels, self.ratios = np.zeros(words, np.int64), np.zeros(words)
        everywhere = np.bincount(texts.ids, minlength=words)
        for label in range(labels):
            own = np.bincount(texts.select(answers == label).ids, minlength=words)
            others = (everywhere - own + _PSEUDO_COUNT) / (len(texts.ids) - own.sum() + 1)
            ratios = own / (own.sum() + 1) / others
            self.labels[ratios > self.ratios] = label
            self.ratios = np.maximum(ratios, self.ratios)
        self.texts = np.bincount(np.unique(texts.owners * words + texts.ids) % words, None, words)
        self.texts[: len(MARKERS)] = 0

    def sets(self, ratio: float, min_texts: int) -> Ints:
        return np.where((self.ratios >= ratio) & (self.texts >= min_texts), self.labels, self.rest)


def _counts(texts: Texts, sets: Ints, labels: int) -> Ints:
    """By text and set, how many words."""
    cells = texts.owners * (labels + 1) + sets[texts.ids]
    return np.bincount(cells, minlength=texts.size * (labels + 1)).reshape(-1, labels + 1)


def _log_probs(counts: Ints, answers: Ints, labels: int) -> Floats:
    """By label and set."""
    totals = np.full((labels, labels + 1), _PSEUDO_COUNT)
    np.add.at(totals, answers, counts)
    return np.asarray(np.log(totals / totals.sum(axis=1, keepdims=True)))


def _train(training: Training, given: dict[str, Any], sections: Sections) -> dict[str, Any]:
    texts, answers, labels = training.texts, training.answers, training.labels
    words, priors = training.vocabulary.size, training.log_priors
    training.report("Choosing the words")
    folds = np.empty(texts.size, np.int64)
    for label in range(labels):  # in runs, as neighbouring texts are often alike
        own = np.flatnonzero(answers == label)
        folds[own] = np.arange(len(own)) * _FOLDS // len(own)
    parts = [
        (texts.select(held), held, _Evidence(texts.select(~held), answers[~held], words, labels))
        for held in (folds == fold for fold in range(_FOLDS))
    ]

    def validated(setting: tuple[float, int]) -> tuple[int, Floats]:
        counts = np.empty((texts.size, labels + 1), np.int64)
        for held_out, held, evidence in parts:
            counts[held] = _counts(held_out, evidence.sets(*setting), labels)
        log_probs = _log_probs(counts, answers, labels)
        return int(((counts @ log_probs.T + priors).argmax(axis=1) != answers).sum()), log_probs

    ratios = [given["ratio"]] if "ratio" in given else _RATIOS
    min_texts = [given["min_texts"]] if "min_texts" in given else _MIN_TEXTS
    best = min(itertools.product(ratios, min_texts), key=lambda setting: validated(setting)[0])
    sets, log_probs = _Evidence(texts, answers, words, labels).sets(*best), validated(best)[1]
    if (log_probs[:, :labels].argmax(axis=0) != range(labels)).any():  # too few texts for folds
        log_probs = _log_probs(_counts(texts, sets, labels), answers, labels)
    sections.update(
        {"sets": sets.astype(np.uint16), "log_probs": log_probs.ravel(), "priors": priors}
    )
    settings = {"ratio": best[0], "min_texts": best[1]}
    return {"store": "sets", "order": 1, "ngrams": int((sets < labels).sum()), "settings": settings}


def _open(file: Container, words: int, labels: int) -> Scorer:
    sets = file.array("sets", np.uint16).reshape(words)
    log_probs = file.array("log_probs", np.float64).reshape(labels, labels + 1)
    priors = file.array("priors", np.float64).reshape(labels)
    if sets.max() > labels:
        raise ValueError
    return lambda texts: np.asarray(_counts(texts, sets, labels) @ log_probs.T + priors, float)


METHOD = Method(DISTINGUISHING, _train, _open)
