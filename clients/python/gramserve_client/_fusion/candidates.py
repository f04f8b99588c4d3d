"""Adding n-gram scores to a decoder's, and choosing the tokens that are worth asking about.

A fused score is the decoder's, plus a weight times a log probability, which is never above 0. So
once a hypothesis has enough tokens whose fused scores reach some line, no token that the decoder
puts under that line can be among its best, and those need not be asked about.

The arrays here have a row for each hypothesis, and a column for each token that the model knows.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve_client._fusion.hypotheses import Context
from gramserve_client._fusion.scorer import Scorer
from gramserve_client._fusion.tokens import UNKNOWN, Floats, Ints

Scores: TypeAlias = NDArray[np.float32]

LN_10 = math.log(10)
_DEPTH = 4.0
"""How far under its unigram's a word's log10 probability is expected to fall, at the most."""
_LOWEST = np.finfo(np.float32).min


class Step(NamedTuple):
    scorer: Scorer
    contexts: list[Context]
    own: Scores
    """The decoder's scores."""
    words: Ints
    """The word of each column."""
    weight: float

    def fuse_all(self) -> tuple[Scores, Floats]:
        """Give the fused scores, and each row's log10 probability of <unk>."""
        logs = self.scorer.score_all(self.contexts, np.append(UNKNOWN, self.words))
        return self.own + (self.weight * LN_10 * logs[:, 1:]).astype(np.float32), logs[:, 0]

    def fuse_best(self, best: int, unigrams: Scores) -> tuple[Scores, Floats]:
        """Like `fuse_all`, but only so many of each row's best are sure to be exact.

        The line is drawn from the unigrams, which also stand in for the tokens that are under it.
        In the rare row whose best then fall short of it, a second request asks about the rest.
        """
        fused = self.own + np.float32(self.weight * LN_10) * unigrams
        line = _last_of_best(fused, best) - np.float32(self.weight * LN_10 * _DEPTH)
        asked = self.own >= line
        unknown, reaching = self._ask(asked, fused, line)
        if reaching.min() < best:
            line = _last_of_best(np.where(asked, fused, _LOWEST), best)
            if (missed := (self.own >= line) & ~asked).any():
                self._ask(missed, fused, line)
        return fused, unknown

    def _ask(self, chosen: NDArray[np.bool_], fused: Scores, line: Scores) -> tuple[Floats, Ints]:
        """Make the chosen scores exact. Give <unk>'s, and how many of each row's reach the line."""
        places, every_row = np.flatnonzero(chosen), np.arange(len(chosen))
        rows, columns = np.divmod(places, chosen.shape[1])
        firsts = rows.searchsorted(every_row)
        words = np.insert(self.words[columns], firsts, UNKNOWN)
        logs = self.scorer.score(self.contexts, np.insert(rows, firsts, every_row), words)
        exact = self.own.take(places) + self.weight * LN_10 * logs[words != UNKNOWN]
        fused.put(places, exact)
        reaching = np.bincount(rows[exact >= line.take(rows)], minlength=len(chosen))
        return logs[firsts + every_row], reaching


def _last_of_best(scores: Scores, best: int) -> Scores:
    """Give it as a column. It is above minus infinity, which marks a token that is ruled out."""
    return np.maximum(np.partition(scores, -best, axis=1)[:, -best, None], _LOWEST)
