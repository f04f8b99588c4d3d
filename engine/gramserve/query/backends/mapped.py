"""A whole n-gram model in one mapped file."""

from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from gramserve.arrays import Bytes, Floats, Ints
from gramserve.query.backends.base import Continuations
from gramserve.query.backends.ngrams import NgramBackend
from gramserve.query.scoring.contexts import NO_CONTEXTS
from gramserve.query.scoring.counts import count_by_key, count_by_matching
from gramserve.query.scoring.scores import score_sentence, score_stream
from gramserve.query.scoring.stream import NO_MARKER, Stream
from gramserve.stores.model_file import NgramFile
from gramserve.text.vocabulary import BEGIN


class MappedBackend(NgramBackend):
    def __init__(self, file: NgramFile) -> None:
        super().__init__(
            file.name,
            file.container.checksum,
            file.encoder,
            file.summary,
            false_positive_rate=file.describe()["false_positive_rate"],
            states_by_node=file.is_whole_trie,
        )
        self.file = file
        self.lookup_cost = file.store.lookup_cost
        self._walk: Callable[..., None] | None = None
        if file.is_whole_trie and file.encoder.tokenizer.by_character and file.summary.has_probs:
            from gramserve.query.scoring.suffix_walk import walk_stream

            self._walk = walk_stream

    def describe(self) -> dict[str, Any]:
        return self.file.describe()

    def write_head(self, out: BinaryIO) -> None:
        self.file.write_head(out)

    def score_stream(
        self, stream: Stream, contexts: Ints, next_contexts: Ints, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        memory, layout = self.file.memory, self.file.layout
        scores, lengths = np.empty(len(stream)), np.empty(len(stream), np.uint8)
        if self._walk and contexts is NO_CONTEXTS:
            self._walk(memory, layout, stream, scores, lengths)
        else:
            states = contexts, next_contexts, self.minimizes_states
            score_stream(memory, layout, self.total_count, stream, scores, lengths, *states)
        return scores, lengths

    def count_stream(self, stream: Stream, gaps: Ints) -> Ints:
        counts = np.zeros(len(gaps), np.int64)
        look_up = count_by_key if self.file.store.node_of else count_by_matching
        look_up(self.file.memory, self.file.layout, stream, gaps, counts)
        return counts

    def continuations(self) -> Continuations:
        if not self.file.is_whole_trie:
            self._refuse(
                f"The {self.file.metadata['store']} store keeps only hashes, so it cannot list the "
                "words that follow a context. Use a model built with --store trie."
            )
        from gramserve.query.scoring.continuations import TrieContinuations

        return TrieContinuations(self.file, self.total_count)

    def sentence_scorer(self) -> Callable[[bytes, bool, bool], float] | None:
        if self.encoder.tokenizer.rewrites or not self.summary.bounded:
            return None
        model = self.file.memory, self.file.layout, self.total_count, self.unigrams
        arguments, end_id = (*model, *self.file.vocabulary), self.end_id

        def score(sentence: bytes, bos: bool, eos: bool) -> float:
            begin, end = BEGIN if bos else NO_MARKER, end_id if eos else NO_MARKER
            return score_sentence(*arguments, begin, end, sentence)

        return score
