"""Scoring by pairs: a pair's probability is its share of all the pairs of the corpus."""

import numpy as np

from gramserve.arrays import Bytes, Floats, Ids, Ints
from gramserve.errors import item_error
from gramserve.query.backends.abilities import HasStates, ListsNextWords
from gramserve.query.backends.base import Work
from gramserve.query.backends.mapped import MappedBackend
from gramserve.query.scoring.contexts import Contexts
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.stores.model_file import NgramFile
from gramserve.stores.protocol import UNKNOWN_LOG10_PROB
from gramserve.text.pairs import MAX_WORDS, pairs, words_after
from gramserve.text.vocabulary import UNKNOWN

_AT_A_TIME = 1 << 18


class AssociationBackend(MappedBackend):
    """A file of order 2 whose bigrams are the pairs of words anywhere in a sentence."""

    longer_remedy = ""

    def __init__(self, file: NgramFile) -> None:
        super().__init__(file)
        self.withdraw(
            *HasStates.QUERIES,
            *ListsNextWords.QUERIES,
            reason="An association model scores a word against all before it, so it has no states "
            "and lists no next words. Use `logprob`.",
        )

    def work(self, ids: Ids, offsets: Ints) -> Work:
        lengths = np.diff(offsets)
        pair_count = int(lengths @ (lengths - 1)) // 2
        lookups = super().work(ids, offsets).lookups + pair_count * self.lookup_cost
        return Work(lookups, pair_count, ", as each pair of words in a sentence counts as one")

    def score_stream(
        self, stream: Stream, contexts: Contexts, next_contexts: Contexts, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        """Give each position the sum over the pairs that end there, and 2 if any was seen, else 1.

        A pair that was never seen scores as an unknown word.
        """
        after, total = words_after(stream != GAP), self.file.pairs
        if after.max(initial=0) >= MAX_WORDS:
            item = np.count_nonzero(stream[: (after >= MAX_WORDS).argmax()] == GAP)
            problem = f"has over {MAX_WORDS:,} words, which is too many to pair. Split it."
            raise item_error(item, problem, "ngram_too_long")
        known = np.where(stream == UNKNOWN, GAP, stream)
        scores, lengths = np.zeros(len(stream)), (stream != GAP).astype(np.uint8)
        for firsts, seconds in pairs(after, _AT_A_TIME):
            asked = np.full((len(firsts), 3), GAP, np.int32)
            asked[:, 0], asked[:, 1] = known[firsts], known[seconds]
            seen = self.count_stream(asked.reshape(-1), np.arange(2, asked.size, 3))
            logs = np.where(seen > 0, np.log10(seen.clip(1, total) / total), UNKNOWN_LOG10_PROB)
            np.add.at(scores, seconds, logs)
            lengths[seconds[seen > 0]] = 2
        return scores, lengths
