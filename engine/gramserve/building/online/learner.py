"""Training the online trie while testing it on what it is about to learn."""

from collections.abc import Iterator

import numpy as np

from gramserve.arrays import Floats, Ints
from gramserve.building.estimation.tuning import CANDIDATES, Evidence
from gramserve.building.online.counter import Counter
from gramserve.building.online.symbols import BEGIN, END
from gramserve.building.workspace import Column
from gramserve.text import vocabulary

_SHORTEST_STEP, _LONGEST_STEP = 32, 1 << 16
_SAMPLE = 256
_POINTS_PER_DECADE = 5
_FIRST_POINT = 1000


def step_after(seen: int) -> int:
    """How many symbols to learn between one sample and the next, once `seen` have been learnt."""
    return min(max(seen // 50, _SHORTEST_STEP), _LONGEST_STEP)


class Learner:
    """A counter that takes a stream in pieces. N-grams span the pieces, but not an </s>."""

    def __init__(self, order: int) -> None:
        self.counter = Counter(order)
        self.seen = 0
        self.recent = np.zeros(0, np.int64)
        """The last symbols, as far as they are context for the next."""

    def sample(self, symbols: Ints) -> Evidence:
        """Give the `Evidence` for the last few of some symbols that are about to be learnt."""
        size = min(len(symbols), _SAMPLE)
        run = np.concatenate([self.recent, symbols[-size - self.counter.order :]])
        predicted = np.flatnonzero(run[-size:] != BEGIN) + len(run) - size
        return Evidence(*(column[:, predicted] for column in self.counter.evidence(run)))

    def learn(self, symbols: Ints, weight: int) -> None:
        run = np.concatenate([self.recent, symbols])
        self.counter.add(run, len(self.recent), weight)
        self.seen += len(symbols)
        recent = run[max(len(run) - self.counter.order + 1, 0) :]
        self.recent = recent[np.flatnonzero(recent == END).max(initial=-1) + 1 :].copy()


def learning_curve(
    tokens: Column, order: int, bounded: bool, estimator: str, outcomes: int
) -> Iterator[tuple[int, Floats]]:
    """Yield amounts of a corpus, and each order's bits per token on the text up to there.

    Each figure is that of the best parameter, as in the paper's figures 10 and 11.
    """
    learner, point = Learner(order), float(_FIRST_POINT)
    bits, samples, position = np.zeros((len(CANDIDATES[estimator]), order)), 0, 0
    while position < len(tokens):
        words = tokens[position : position + step_after(position)].astype(np.int64)
        position += len(words)
        symbols = np.select(
            [words == vocabulary.BEGIN, words == vocabulary.END], [BEGIN, END], words + END + 1
        )
        if len(symbols := symbols if bounded else symbols[symbols > END]):
            evidence = learner.sample(symbols)
            bits = bits + evidence.bits(estimator, outcomes)
            samples = samples + evidence.counts.shape[1]
            learner.learn(symbols, 1)
        if samples and (position >= point or position == len(tokens)):
            yield position, bits.min(axis=0) / samples
            bits, samples, point = np.zeros_like(bits), 0, point * 10 ** (1 / _POINTS_PER_DECADE)
