"""A whole model whose n-grams are in shards. Each batch is one round of questions to them."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints
from gramserve.container.reader import Container
from gramserve.errors import ModelFileError
from gramserve.query.backends.mapped import Compiled
from gramserve.query.backends.ngrams import Ngrams
from gramserve.query.backends.shard import match
from gramserve.query.scoring.routing import Question, route
from gramserve.query.scoring.scores import HISTORY, score_stream
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.stores import gathered

Ask: TypeAlias = Callable[[Sequence[Question], bool], list[Array]]
"""(each shard's question, whether for counts) -> the rows of all their items, in pieces."""


class Sharded(Ngrams):
    def __init__(self, head: Container, described: Sequence[dict[str, Any]], ask: Ask) -> None:
        """`head` is any shard, or just its head. `described` is what `describe` gives for each."""
        self._described, self._ask = described, ask
        super().__init__(head)

    @classmethod
    def of_files(cls, name: str, files: Sequence[Compiled]) -> Self:
        for number, file in enumerate(files):
            expected = number, len(files), files[0].shard and files[0].shard.build
            if file.shard != expected:
                raise ModelFileError(
                    f"The files of {name} are not one whole build: shard {number} of {len(files)} "
                    "is another's, or out of place. Copy or build the folder again."
                )

        def ask(questions: Sequence[Question], by_counts: bool) -> list[Array]:
            pairs = zip(files, questions, strict=True)
            return [match(file, *asked, by_counts) for file, asked in pairs if len(asked.ids)]

        whole = cls(files[0]._file, [file.describe() for file in files], ask)
        whole.name = name
        return whole

    def _open_ngrams(self, metadata: dict[str, Any]) -> None:
        self.version = metadata["shard"]["build"]
        self.sizes[1:] = self._by_order("ngrams_by_order").sum(axis=0)[1:].tolist()

    def scores(
        self, stream: Stream, contexts: Ints, ends: Ints, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        wanted = contexts != HISTORY if len(contexts) else np.full(len(stream), only is None)
        if only is not None:
            wanted[only] = wanted[np.maximum(only - 1, 0)] = True
        size, by_counts = len(stream), not self.has_probs
        positions, questions = route(stream, wanted, self.order, len(self._described))
        answers = self._ask(questions, by_counts)
        memory, layout = gathered.lay_out(size, positions, answers, self.order, by_counts)
        nodes = np.arange(size, dtype=np.int32)
        nodes[stream == GAP] = GAP
        scores, lengths, trim = np.empty(size), np.empty(size, np.uint8), self.trims_states
        score_stream(memory, layout, self.tokens, nodes, scores, lengths, contexts, ends, trim)
        return scores, lengths

    def counts(self, stream: Stream, gaps: Ints) -> Ints:
        counts, wanted = np.zeros(len(gaps), np.int64), np.zeros(len(stream), np.bool_)
        wanted[gaps - 1] = True
        positions, questions = route(stream, wanted, self.order, len(self._described))
        if len(positions):
            rows = np.concatenate(self._ask(questions, True)).view(np.int64)
            items = np.searchsorted(gaps, positions)
            lengths = np.diff(gaps, prepend=-1)[items] - 1
            found = rows[np.arange(len(rows)), lengths].clip(min=0)
            counts[items] = np.where(rows[:, 0] == lengths, found, 0)
        return counts

    def describe(self) -> dict[str, Any]:
        parts = Counter[str]()
        for described in self._described:
            parts.update(described["bytes_by_part"])
        rates = self._by_order("false_positive_rates_by_order").max(axis=0).tolist()
        first = {k: v for k, v in self._described[0].items() if k not in ("name", "shard")}
        return first | {
            "exact": all(described["exact"] for described in self._described),
            "false_positive_rate": max(rates),
            "false_positive_rates_by_order": rates,
            "ngrams": sum(self.sizes),
            "ngrams_by_order": list(self.sizes),
            "bytes": parts.total(),
            "vocabulary_bytes": parts["vocabulary"],
            "bytes_per_ngram": round(parts.total() / sum(self.sizes), 3),
            "version": self.version,
            "shards": len(self._described),
            "bytes_by_part": dict(parts),
        }

    def _by_order(self, field: str) -> Array:
        return np.array([described[field] for described in self._described])
