"""What queries return. Each array has one entry for each item, and logs are base 10."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Bytes, Flags, Floats, Ints

States: TypeAlias = NDArray[np.void]
"""Opaque values of one width. They can be indexed, joined, compared and passed to `np.unique`."""


@dataclass(slots=True)
class ScoreResult:
    log10_probs: Floats
    """log10 p(last word | the words before it)."""
    ngram_lengths: Bytes
    """The length of the longest n-gram of the model that ends the item."""
    oov: Flags
    """Whether the last word is unknown."""


@dataclass(slots=True)
class LogprobResult:
    """With `details`, the last four fields hold an entry for each token of each sentence."""

    log10_probs: Floats
    token_counts: Ints
    """The tokens scored: the words, and </s> with `eos`."""
    oov_counts: Ints
    perplexities: Floats
    tokens: list[list[str]] | None = None
    token_log10_probs: list[Floats] | None = None
    token_ngram_lengths: list[Bytes] | None = None
    token_oov: list[Flags] | None = None


@dataclass(slots=True)
class PerplexityResult:
    """An entry for each document. The last three are sums over its sentences."""

    perplexities: Floats
    log10_probs: Floats
    token_counts: Ints
    """The tokens scored, with a </s> for each sentence."""
    oov_counts: Ints


@dataclass(slots=True)
class AdvanceResult:
    log10_probs: Floats
    """Of each word or phrase, after its state."""
    ngram_lengths: Bytes
    """The length of the longest match at its last word."""
    states: States


@dataclass(slots=True)
class ClassifyResult:
    labels: list[str]
    """The likeliest for each text."""
    probabilities: list[dict[str, float]]


@dataclass(slots=True)
class NextResult:
    """For each context, its likeliest words, best first."""

    words: list[list[str]]
    log10_probs: list[Floats]
