"""What queries return: the fields of the JSON answers, as arrays with an entry for each item."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

States: TypeAlias = NDArray[np.void]


@dataclass(slots=True)
class ScoreResult:
    log10_probs: NDArray[np.float64]
    ngram_lengths: NDArray[np.uint8]
    oov: NDArray[np.bool_]


@dataclass(slots=True)
class LogprobResult:
    """With `details`, the last four fields hold an entry for each token of each sentence."""

    log10_probs: NDArray[np.float64]
    token_counts: NDArray[np.int64]
    oov_counts: NDArray[np.int64]
    perplexities: NDArray[np.float64]
    tokens: list[list[str]] | None = None
    token_log10_probs: list[NDArray[np.float64]] | None = None
    token_ngram_lengths: list[NDArray[np.uint8]] | None = None
    token_oov: list[NDArray[np.bool_]] | None = None


@dataclass(slots=True)
class PerplexityResult:
    perplexities: NDArray[np.float64]
    log10_probs: NDArray[np.float64]
    token_counts: NDArray[np.int64]
    oov_counts: NDArray[np.int64]


@dataclass(slots=True)
class AdvanceResult:
    log10_probs: NDArray[np.float64]
    ngram_lengths: NDArray[np.uint8]
    states: States


@dataclass(slots=True)
class NextResult:
    words: list[list[str]]
    log10_probs: list[NDArray[np.float64]]


@dataclass(slots=True)
class ClassifyResult:
    labels: list[str]
    probabilities: list[dict[str, float]]
