"""What a method of classifying is given, and what it provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gramserve.arrays import Array, Flags, Floats, Ids, Ints, offsets_of, ranges
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.text.interner import Interner
from gramserve.text.tokenizer import Tokenizer


class Texts(NamedTuple):
    ids: Ids
    offsets: Ints

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @property
    def owners(self) -> Ints:
        """The text of each token."""
        return np.repeat(np.arange(self.size), np.diff(self.offsets))

    def select(self, chosen: Array) -> "Texts":
        lengths = np.diff(self.offsets)[chosen]
        return Texts(self.ids[ranges(self.offsets[:-1][chosen], lengths)], offsets_of(lengths))

    def without(self, *words: int) -> "Texts":
        kept = ~np.isin(self.ids, words)
        return Texts(self.ids[kept], offsets_of(kept)[self.offsets])


@dataclass(frozen=True)
class Training:
    vocabulary: Interner
    tokenizer: Tokenizer
    labels: int
    """How many there are."""
    texts: Texts
    answers: Ints
    """The label of each text."""
    unlabelled: Texts | None
    permitted: Flags | None
    """By word and label, whether the dictionary has the pair."""
    report: Callable[[str], None]

    @property
    def log_priors(self) -> Floats:
        return np.asarray(np.log(np.bincount(self.answers) / len(self.answers)))


Scorer: TypeAlias = Callable[[Texts], Floats]
"""Gives, by text and label, natural logs of the probabilities, less any constant for each text."""


@dataclass(frozen=True)
class Method:
    name: str
    train: Callable[[Training, dict[str, Any], Sections], dict[str, Any]]
    """(training, the options given, sections to add to) -> metadata, with `store`, `order`,
    `ngrams` and `settings` for `info`."""
    open: Callable[[Container, int, int], Scorer]
    """(file, words, labels)."""
    token_cost: Callable[[int], int] = lambda labels: 1
    """Given the number of labels, how many tokens one counts as against a server's limit."""


def softmax(scores: Floats) -> Floats:
    powers = np.exp(scores - scores.max(axis=1, keepdims=True))
    return np.asarray(powers / powers.sum(axis=1, keepdims=True))
