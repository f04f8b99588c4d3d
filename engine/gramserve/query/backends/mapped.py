"""A whole n-gram model in one mapped file."""

from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from gramserve.arrays import Bytes, Floats, Ints
from gramserve.query.backends.abilities import Continuations, ListsNextWords
from gramserve.query.backends.ngrams import CountingBackend
from gramserve.query.scoring.contexts import NO_CONTEXTS, Contexts
from gramserve.query.scoring.scores import score_stream
from gramserve.query.scoring.stream import Stream
from gramserve.stores.model_file import NgramFile
from gramserve.text.vocabulary import trades_of


class MappedBackend(CountingBackend, ListsNextWords):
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
        if not file.has_next:
            self.withdraw(
                *ListsNextWords.QUERIES,
                reason=f"The {file.metadata['store']} store keeps only hashes, so it cannot list "
                "the words that follow a context. Use a model built with --store=trie or "
                "compact-trie.",
            )
        if not file.pairs:
            self.quick = self._quick_path(file.memory, file.layout, trades_of({}))
        self._walk: Callable[..., None] | None = None
        if file.is_whole_trie and file.encoder.tokenizer.by_character and file.summary.has_probs:
            from gramserve.query.scoring.suffix_walk import walk_stream

            self._walk = walk_stream

    def describe(self) -> dict[str, Any]:
        return self.file.describe()

    def write_head(self, out: BinaryIO) -> None:
        self.file.write_head(out)

    def score_stream(
        self, stream: Stream, contexts: Contexts, next_contexts: Contexts, only: Ints | None = None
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
        from gramserve.query.scoring.counts import count_by_key, count_by_matching

        counts = np.zeros(len(gaps), np.int64)
        look_up = count_by_key if self.file.store.node_of else count_by_matching
        look_up(self.file.memory, self.file.layout, stream, gaps, counts)
        return counts

    def continuations(self) -> Continuations:
        from gramserve.query.scoring.continuations import TrieContinuations

        return TrieContinuations(self.file, self.total_count)
