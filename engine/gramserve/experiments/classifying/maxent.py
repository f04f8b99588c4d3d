"""The maximum entropy noun tagger of Cui and Guthrie (2004).

A feature is an indicator and a label. Those of a headword, and the labels' priors, are all taken;
the others must pass the three thresholds of association rules. The weights maximise the likelihood
among the labels that the dictionary permits, under a Gaussian prior.
"""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from gramserve.arrays import Array, Flags, Floats, Ints, offsets_of, ranges
from gramserve.building.flags import options_of
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.errors import BuildError
from gramserve.experiments.classifying import indicators
from gramserve.experiments.classifying.indicators import Lexicon
from gramserve.experiments.classifying.method import Method, Scorer, Texts, Training, softmax
from gramserve.experiments.classifying.options import MAXENT, TrainingArguments
from gramserve.experiments.classifying.soft_tags import SoftTags, initial_credits

_VARIANCES = np.array([[1.0, 0.1], [4.0, 0.5]])
"""Of the prior, by whether an indicator has the noun itself, and whether it has an adjective."""
_FORBIDDEN = -1e3
_NEARBY = 200
"""Texts within this many of each other are likely to be from one document."""
_STRONG_BITS, _STRONG_COUNT = 2.0, 2
"""An adjective has a cluster if its labels have this entropy or less, in enough texts."""
_HEADWORD_SUPPORT = 0.5
"""Any labelled text passes it, and the scraps of soft tags do not."""
_ROUNDS, _SETTLED = 20, 0.01
"""Bootstrapping stops when the features stay the same and no credit moves by more than this."""


@dataclass(frozen=True)
class Rules:
    indicators: str
    support: float
    """A number of texts, where the paper has their share."""
    confidence: float
    improvement: float


class _Problem:
    """The indicators of the distinct texts, and a weight for each with each label."""

    def __init__(self, texts: Texts, labels: Ints, lexicon: Lexicon, rules: Rules) -> None:
        from scipy.sparse import csr_array

        self._worth = _worth(indicators.nouns_of(texts), labels)[:, None]
        spelled = np.array(
            [ids.tobytes() for ids in np.split(texts.ids, texts.offsets[1:-1])], object
        )
        _, firsts, self._rows = np.unique(spelled, return_index=True, return_inverse=True)
        texts = texts.select(firsts)
        owners, keys = indicators.indicators(texts, lexicon)
        self.keys, columns = np.unique(keys, return_inverse=True)
        self._matrix = csr_array((np.ones(len(keys)), (owners, columns)))
        self._rules, self.permitted = rules, lexicon.permitted(texts)
        self.weights = np.zeros((len(self.keys), self.permitted.shape[1]))

    def _pooled(self, credits: Floats) -> Floats:
        pooled = np.zeros(self.permitted.shape)
        np.add.at(pooled, self._rows, credits)
        return pooled

    def select(self, credits: Floats) -> Flags:
        """By indicator and label, whether that is a feature (the paper's section 3.2)."""
        rules, counts = self._rules, self._matrix.T @ self._pooled(credits)
        confidence = counts / counts.sum(axis=1, keepdims=True).clip(min=1e-300)
        noun, adjective = (
            np.searchsorted(self.keys, part) for part in indicators.parts_of(self.keys)
        )
        compound = ((noun > 0) & (adjective > 0))[:, None]
        parts = np.where(
            compound, np.maximum(confidence[noun], confidence[adjective]), confidence[0]
        )
        chosen: Flags = (
            (rules.indicators == "all")
            & (counts >= max(rules.support, 1e-9))
            & (confidence >= rules.confidence)
            & (confidence >= rules.improvement * parts)
        )
        headwords = indicators.is_headword(self.keys)
        chosen[headwords], chosen[0] = counts[headwords] >= _HEADWORD_SUPPORT, True
        return chosen

    def fit(self, credits: Floats, features: Flags) -> None:
        from scipy.optimize import minimize

        used = np.flatnonzero(features.any(axis=1))
        telling = np.flatnonzero(self.permitted.sum(axis=1) > 1)
        matrix, targets = (
            self._matrix[telling][:, used],
            self._pooled(credits * self._worth)[telling],
        )
        barred = np.where(self.permitted[telling], 0, _FORBIDDEN)
        cells, weights = np.flatnonzero(features[used]), np.zeros((len(used), credits.shape[1]))
        totals, observed = targets.sum(axis=1), (matrix.T @ targets).take(cells)
        nouns, adjectives = indicators.parts_of(self.keys[np.nonzero(features)[0]])
        variances = _VARIANCES[indicators.is_headword(nouns).astype(int), np.sign(adjectives)]
        scales = (observed + 1 / variances) ** -0.5  # L-BFGS needs far fewer steps with these

        def loss(scaled: Floats) -> tuple[float, Floats]:
            weights.flat[cells] = free = scaled * scales
            scores = matrix @ weights + barred
            most = scores.max(axis=1)
            powers = np.exp(scores - most[:, None], out=scores)
            sums = powers.sum(axis=1)
            expected = (matrix.T @ (powers * (totals / sums)[:, None])).take(cells)
            surprise = totals @ (np.log(sums) + most) - observed @ free
            slopes = expected - observed + free / variances
            return surprise + free @ (free / variances) / 2, slopes * scales

        start = self.weights[features] / scales
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-7})
        self.weights[:] = 0
        self.weights[features] = found.x * scales

    def probabilities(self) -> Floats:
        return softmax(np.where(self.permitted, self._matrix @ self.weights, -np.inf))[self._rows]


def _worth(nouns: Ints, labels: Ints) -> Floats:
    """A document keeps to one sense of a noun, so n uses near each other count as the root of n."""
    senses = np.unique(nouns * (labels.max() + 1) + labels, return_inverse=True)[1]
    places = senses * (len(nouns) + _NEARBY) + np.arange(len(nouns))
    ordered = np.sort(places)
    near = np.searchsorted(ordered, places + _NEARBY, "right")
    return np.asarray((near - np.searchsorted(ordered, places - _NEARBY)) ** -0.5)


def _by_word(words: Ints, answers: Ints, training: Training) -> Floats:
    counts = np.zeros((training.vocabulary.size, training.labels))
    np.add.at(counts, (words, answers), 1)
    return counts


def _lexicon(training: Training, seen: Floats) -> Lexicon:
    """A label that a noun has in the training texts is permitted, whatever the dictionary says."""
    listed = np.zeros(seen.shape, np.bool_) if training.permitted is None else training.permitted
    listed = listed | ((seen > 0) & listed.any(axis=1, keepdims=True))
    sets, numbers = np.unique(listed, axis=0, return_inverse=True)
    sets[0] = True  # the empty set, which the markers have
    modified, adjectives = indicators.adjectives_of(training.texts)
    counts = _by_word(adjectives, training.answers[modified], training)
    shares = counts / counts.sum(axis=1, keepdims=True).clip(min=1)
    entropy = -(shares * np.log2(shares.clip(min=1e-300))).sum(axis=1)
    strong = (entropy <= _STRONG_BITS) & (counts.sum(axis=1) >= _STRONG_COUNT)
    clusters = np.where(strong, counts.argmax(axis=1), indicators.NO_CLUSTER)
    return Lexicon(
        numbers.ravel().astype(np.uint32), sets.astype(np.uint8), clusters.astype(np.uint16)
    )


def _train(training: Training, given: dict[str, Any], sections: Sections) -> dict[str, Any]:
    if training.vocabulary.size > indicators.MAX_WORDS:
        raise BuildError(f"maxent takes at most {indicators.MAX_WORDS:,} words. Give it less text.")
    given = {name: declared.usual for name, declared in options_of(TrainingArguments)} | given
    rules = Rules(**{field.name: given[field.name] for field in fields(Rules)})
    seen = _by_word(indicators.nouns_of(training.texts), training.answers, training)
    lexicon, texts, more = _lexicon(training, seen), training.texts, training.unlabelled
    credits, settings = np.eye(training.labels)[training.answers], asdict(rules)
    training.report("Fitting the weights")
    if more is None:
        problem = _Problem(texts, training.answers, lexicon, rules)
        problem.fit(credits, features := problem.select(credits))
    else:
        offsets = np.append(texts.offsets, more.offsets[1:] + len(texts.ids))
        settings["strategy"] = given["strategy"]
        first = initial_credits(seen[indicators.nouns_of(more)], lexicon.permitted(more))
        labels = np.append(training.answers, first.argmax(axis=1))
        problem = _Problem(Texts(np.append(texts.ids, more.ids), offsets), labels, lexicon, rules)
        tags = SoftTags(first, settings["strategy"])
        features, settings["rounds"], settings["converged"] = _bootstrap(
            problem, credits, tags, training
        )
    used = features.any(axis=1)
    sections.update(
        {f"lexicon.{name}": array.ravel() for name, array in lexicon._asdict().items()},
        indicators=problem.keys[used],
        starts=offsets_of(features[used].sum(axis=1)),
        labels=np.nonzero(features)[1].astype(np.uint16),
        weights=problem.weights[features].astype(np.float32),
    )
    return {"store": "features", "order": 2, "ngrams": int(features.sum()), "settings": settings}


def _bootstrap(
    problem: _Problem, labelled: Floats, tags: SoftTags, training: Training
) -> tuple[Flags, int, bool]:
    """Return the last features, the rounds, and whether they converged."""
    features = problem.select(credits := np.concatenate([labelled, tags.credits]))
    for rounds in range(1, _ROUNDS + 1):
        training.report(f"Fitting the weights\tround {rounds} of at most {_ROUNDS}")
        problem.fit(credits, fitted := features)
        tags.retag(problem.probabilities()[len(labelled) :])
        moved = np.abs(tags.credits - credits[len(labelled) :]).max(initial=0)
        features = problem.select(credits := np.concatenate([labelled, tags.credits]))
        if moved <= _SETTLED and (features == fitted).all():
            return fitted, rounds, True
    return fitted, _ROUNDS, False


def _open(file: Container, words: int, labels: int) -> Scorer:
    lexicon = Lexicon(
        file.array("lexicon.set_numbers", np.uint32).reshape(words),
        file.array("lexicon.label_sets", np.uint8).reshape(-1, labels),
        file.array("lexicon.clusters", np.uint16).reshape(words),
    )
    keys, starts = file.array("indicators", np.int64), file.array("starts", np.int64)
    of_label: Array = file.array("labels", np.uint16).reshape(starts[len(keys)])
    weights = file.array("weights", np.float32).reshape(of_label.shape)
    sound = lexicon.set_numbers.max() < len(lexicon.label_sets) and of_label.max() < labels
    if not sound or starts[0] or np.diff(starts).min() < 0:
        raise ValueError

    def score(texts: Texts) -> Floats:
        owners, asked = indicators.indicators(texts, lexicon)
        rows = np.searchsorted(keys, asked).clip(max=len(keys) - 1)
        sizes = (starts[rows + 1] - starts[rows]) * (keys[rows] == asked)
        features = ranges(starts[rows], sizes)
        cells = np.repeat(owners, sizes) * labels + of_label[features]
        sums = np.bincount(cells, weights[features], texts.size * labels).reshape(-1, labels)
        return np.where(lexicon.permitted(texts), sums, -np.inf)

    return score


METHOD = Method(MAXENT, _train, _open, token_cost=lambda labels: 20)
