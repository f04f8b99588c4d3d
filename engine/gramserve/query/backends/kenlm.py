"""A KenLM binary of any type, scored where it lies."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Bytes, Floats, Ids, Ints
from gramserve.query.backends.abilities import Continuations, ListsNextWords
from gramserve.query.backends.ngrams import NgramBackend
from gramserve.query.scoring.contexts import Contexts
from gramserve.query.scoring.scores import NEVER_LOG10_PROB, score_stream
from gramserve.query.scoring.stream import Stream
from gramserve.stores.kenlm.file import KenlmFile
from gramserve.stores.model_file import NgramSummary
from gramserve.text.encoder import Encoder
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import BEGIN


class KenlmBackend(NgramBackend, ListsNextWords):
    scores_every_word = True

    def __init__(self, file: KenlmFile) -> None:
        vocabulary = file.vocabulary
        super().__init__(
            file.name,
            file.version,
            Encoder(Tokenizer.create("whitespace", False), vocabulary, file.vocabulary_id),
            NgramSummary(
                sizes=[vocabulary.size, *file.header.counts[1:]], has_end=vocabulary.has_end
            ),
            false_positive_rate=0.0,  # the file's own marks make states minimal, as in KenLM
        )
        self.file = file
        self.lookup_cost = 1 if file.header.is_probing else 2
        self.quick = self._quick_path(file.memory, file.layout, vocabulary.to_file)
        self.withdraw(
            "count",
            reason="A KenLM binary holds probabilities and no counts. Ask for scores, or build a "
            "model from the text.",
            code="no_counts",
        )
        if not file.header.has_words:
            self.withdraw("next", reason=vocabulary.lack_of_words)

    def describe(self) -> dict[str, Any]:
        return self.file.describe()

    def has_version(self, version: str) -> bool:
        return version == self.version or version == self.file.sampled_version()

    def verify(self) -> str:
        self.file.verify()
        return "its structure is sound, but a KenLM binary has no checksum to show a changed value"

    def score_stream(
        self, stream: Stream, contexts: Contexts, next_contexts: Contexts, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        file = self.file
        words = file.vocabulary.to_file_ids(stream)
        scores, lengths = np.empty(len(stream)), np.empty(len(stream), np.uint8)
        states = contexts, next_contexts, self.minimizes_states
        score_stream(file.memory, file.layout, self.total_count, words, scores, lengths, *states)
        return scores, lengths

    def continuations(self) -> Continuations:
        return EveryWord(self)


class EveryWord:
    """No type of file lists the words that follow a context, so this scores every word after it."""

    def __init__(self, backend: NgramBackend) -> None:
        self._backend, self._vocabulary = backend, backend.encoder.vocabulary

    def best(self, states: Ids, k: int, prefix: Bytes) -> tuple[Ints, Floats]:
        candidates = self._vocabulary.starting_with(prefix.tobytes())
        candidates = candidates[candidates != BEGIN]
        k = min(k, len(candidates))
        words, scores = np.empty((len(states), k), np.int64), np.empty((len(states), k))
        for item, state in enumerate(states if k else ()):
            row = self._backend.scores_after(state, candidates)
            row[np.isnan(row)] = -np.inf
            good = np.flatnonzero(row >= np.partition(row, -k)[-k])
            chosen = good[np.argsort(-row[good], kind="stable")[:k]]
            words[item], scores[item] = candidates[chosen], row[chosen]
        return words, scores

    def rows(self, states: Ids) -> NDArray[np.float32]:
        rows = np.empty((len(states), self._vocabulary.size), np.float32)
        for item, state in enumerate(states):
            rows[item] = self._backend.scores_after(state, np.arange(self._vocabulary.size))
        rows[:, BEGIN] = NEVER_LOG10_PROB
        return rows
