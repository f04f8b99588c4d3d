"""The likeliest word that starts with a prefix, for every token that could come next."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np

from gramserve_client._fusion.spelling import as_bytes
from gramserve_client._fusion.tokens import Floats, Ints

_AFTER_ALL = b"\xff"
"""It is in no UTF-8, and so sorts after any text that could follow a prefix."""


class Prefixes:
    """It has a model's words in order, so that those with one prefix are a range."""

    def __init__(
        self, words: Mapping[str, float], endings: Sequence[bytes], unknown: float
    ) -> None:
        """`endings` has what each token adds to a word, or nothing if it cannot go on with one."""
        ordered = sorted(words)
        self._words = list(map(as_bytes, ordered))
        self._scores = [words[each] for each in ordered]
        self._unknown = unknown
        self._tokens: dict[bytes, list[int]] = {}
        for token, ending in enumerate(endings):
            self._tokens.setdefault(ending, []).append(token)
        self._tokens.pop(b"", None)
        self._starts = {each[:end] for each in self._tokens for end in range(1, len(each) + 1)}

    def estimate(self, prefix: bytes) -> float:
        """The log10 probability of the likeliest word that starts so, or of an unknown word."""
        low, high = self._range(prefix, 0, len(self._words))
        return max(self._scores[low:high], default=self._unknown)

    def after(self, prefix: bytes) -> tuple[Ints, Floats]:
        """Give the tokens after which a prefix still starts some word, and each one's estimate.

        It walks the words and the tokens together, so it costs little more than what it finds.
        """
        tokens: list[int] = []
        estimates: list[float] = []
        waiting = [(b"", *self._range(prefix, 0, len(self._words)))]
        while waiting:
            ending, low, high = waiting.pop()
            if alike := self._tokens.get(ending):
                tokens += alike
                estimates += [max(self._scores[low:high])] * len(alike)
            length = len(prefix) + len(ending)
            if low < high and len(self._words[low]) == length:
                low += 1
            while low < high:
                longer = self._words[low][: length + 1]
                end = bisect_left(self._words, longer + _AFTER_ALL, low, high)
                if longer[len(prefix) :] in self._starts:
                    waiting.append((longer[len(prefix) :], low, end))
                low = end
        return np.array(tokens, np.int64), np.array(estimates)

    def _range(self, prefix: bytes, low: int, high: int) -> tuple[int, int]:
        low = bisect_left(self._words, prefix, low, high)
        return low, bisect_left(self._words, prefix + _AFTER_ALL, low, high)
