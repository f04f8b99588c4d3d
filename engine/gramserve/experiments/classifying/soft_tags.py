"""The credits that unlabelled texts give to labels (Cui and Guthrie, 2004, section 4)."""

import numpy as np

from gramserve.arrays import Flags, Floats

_HIGH, _LOW, _STEP = 0.8, 0.1, 0.1
"""kphigh fixes a label that has `_HIGH` of the credit, and rmlow forbids one with under `_LOW` of
the likeliest's. Each asks a step less every round, so in the end every text has one label."""
_FLAT = 0.3
"""rmevent drops a text whose likeliest label has less. It asks a step more every round, up to
`_CERTAIN`."""
_CERTAIN = 0.99


def initial_credits(seen: Floats, permitted: Flags) -> Floats:
    """`seen` counts the labels of each text's noun in the labelled texts.

    Credit goes by those counts, plus one each unless every permitted label was seen.
    """
    counts = seen * permitted
    counts += permitted * (permitted & (counts == 0)).any(axis=1, keepdims=True)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


class SoftTags:
    """What a strategy does to a text holds for all later rounds."""

    def __init__(self, credits: Floats, strategy: str) -> None:
        self.credits, self._strategy, self._rounds = credits, strategy, 0
        self._allowed = credits > 0

    def retag(self, probabilities: Floats) -> None:
        credits, eased = self._within_allowed(probabilities), _STEP * self._rounds
        best = credits.max(axis=1, keepdims=True)
        if self._strategy == "kphigh":
            self._allowed &= (credits == best) | (best < _HIGH - eased)
        elif self._strategy == "rmlow":
            self._allowed &= credits >= min(_LOW + eased, 1) * best
        elif self._strategy == "rmevent":
            self._allowed &= best >= min(_FLAT + eased, _CERTAIN)
        self._rounds += 1
        self.credits = self._within_allowed(credits)

    def _within_allowed(self, credits: Floats) -> Floats:
        kept = (credits + 1e-300) * self._allowed
        return np.asarray(kept / kept.sum(axis=1, keepdims=True).clip(min=1e-305))
