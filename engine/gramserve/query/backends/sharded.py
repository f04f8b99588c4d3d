"""A whole model whose n-grams are in shards. Each batch is one round of requests to them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, Self, TypeAlias

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints
from gramserve.errors import ModelFileError
from gramserve.query.backends.abilities import ListsNextWords
from gramserve.query.backends.ngrams import CountingBackend
from gramserve.query.backends.shard import ShardBackend
from gramserve.query.scoring.contexts import HISTORY, Contexts
from gramserve.query.scoring.routing import ShardRequest, route
from gramserve.query.scoring.scores import score_stream
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.stores import gathered
from gramserve.stores.model_file import NgramFile, NgramHead

Match: TypeAlias = Callable[[Sequence[ShardRequest], bool], list[Array]]
"""(each shard's request, whether for counts) -> the rows of all their items, in pieces."""


class ShardedBackend(CountingBackend):
    lookup_cost = 2

    def __init__(
        self, name: str, head: NgramHead, infos: Sequence[dict[str, Any]], match: Match
    ) -> None:
        """`head` is that of any shard. `infos` is what `describe` gives for each."""
        self._head, self._infos, self._match = head, infos, match
        with head.reading_metadata():
            longer = self._by_order("ngrams_by_order").sum(axis=0)[1:].tolist()
            super().__init__(
                name,
                head.metadata["shard"]["build"],
                head.encoder,
                replace(head.summary, sizes=[head.summary.sizes[0], *longer]),
                false_positive_rate=self._by_order("false_positive_rates_by_order").max(),
            )
            self.describe()
        self.withdraw(
            *ListsNextWords.QUERIES,
            reason="This model is in shards, so it cannot list the words that follow a context. "
            "Use a model built with --store=trie or compact-trie, and no --shards.",
        )

    @classmethod
    def of_files(cls, name: str, files: Sequence[NgramFile]) -> Self:
        shards = []
        for number, file in enumerate(files):
            build = files[0].shard and files[0].shard.build
            if file.shard is None or file.shard != (number, len(files), build):
                raise ModelFileError(
                    f"The files of {name} are not one whole build: shard {number} of {len(files)} "
                    "is another's, or out of place. Copy or build the folder again."
                )
            shards.append(ShardBackend(file, file.shard))

        def match(requests: Sequence[ShardRequest], by_counts: bool) -> list[Array]:
            pairs = zip(shards, requests, strict=True)
            return [
                shard.match(*request, by_counts) for shard, request in pairs if len(request.ids)
            ]

        return cls(name, files[0], [file.describe() for file in files], match)

    def write_head(self, out: BinaryIO) -> None:
        self._head.write_head(out)

    def score_stream(
        self, stream: Stream, contexts: Contexts, next_contexts: Contexts, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        wanted = np.full(len(stream), only is None) if contexts is None else contexts != HISTORY
        if only is not None:
            wanted[only] = True
            wanted[np.maximum(only - 1, 0)] = True  # for its backoffs
        size, by_counts = len(stream), not self.summary.has_probs
        positions, requests = route(stream, wanted, self.order, len(self._infos))
        answers = self._match(requests, by_counts)
        memory, layout = gathered.lay_out(size, positions, answers, self.order, by_counts)
        nodes = np.arange(size, dtype=np.int32)
        nodes[stream == GAP] = GAP
        scores, lengths = np.empty(size), np.empty(size, np.uint8)
        states = contexts, next_contexts, self.minimizes_states
        score_stream(memory, layout, self.total_count, nodes, scores, lengths, *states)
        return scores, lengths

    def count_stream(self, stream: Stream, gaps: Ints) -> Ints:
        counts, wanted = np.zeros(len(gaps), np.int64), np.zeros(len(stream), np.bool_)
        wanted[gaps - 1] = True
        positions, requests = route(stream, wanted, self.order, len(self._infos))
        if len(positions):
            rows = np.concatenate(self._match(requests, True)).view(np.int64)
            items = np.searchsorted(gaps, positions)
            lengths = np.diff(gaps, prepend=-1)[items] - 1
            found = rows[np.arange(len(rows)), lengths].clip(min=0)
            counts[items] = np.where(rows[:, gathered.LENGTH_COLUMN] == lengths, found, 0)
        return counts

    def describe(self) -> dict[str, Any]:
        parts, sizes = Counter[str](), self.summary.sizes
        for info in self._infos:
            parts.update(info["bytes_by_part"])
        rates = self._by_order("false_positive_rates_by_order").max(axis=0).tolist()
        first = {
            key: value for key, value in self._infos[0].items() if key not in ("name", "shard")
        }
        return first | {
            "exact": all(info["exact"] for info in self._infos),
            "false_positive_rate": max(rates),
            "false_positive_rates_by_order": rates,
            "ngrams": sum(sizes),
            "ngrams_by_order": list(sizes),
            "bytes": parts.total(),
            "vocabulary_bytes": parts["vocabulary"],
            "bytes_per_ngram": round(parts.total() / sum(sizes), 3),
            "version": self.version,
            "shards": len(self._infos),
            "bytes_by_part": dict(parts),
        }

    def _by_order(self, field: str) -> Array:
        return np.array([info[field] for info in self._infos])
