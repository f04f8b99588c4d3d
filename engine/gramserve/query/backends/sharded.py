"""A whole model whose n-grams are in shards. Each batch is one round of requests to them."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, Self, TypeAlias

import numpy as np

from gramserve.arrays import Array, Bytes, Flags, Floats, Ints
from gramserve.errors import ModelFileError
from gramserve.query.backends.abilities import ListsNextWords
from gramserve.query.backends.ngrams import CountingBackend
from gramserve.query.backends.quick import Figures
from gramserve.query.backends.shard import ShardBackend
from gramserve.query.scoring import quick
from gramserve.query.scoring.contexts import HISTORY, NO_CONTEXTS, Contexts
from gramserve.query.scoring.routing import EVERY_POSITION, Routed, route
from gramserve.query.scoring.scores import score_stream
from gramserve.query.scoring.stream import GAP, NO_MARKER, Stream, Sums
from gramserve.runtime.arguments import UTF8, Pinned
from gramserve.runtime.forking import lazy_property
from gramserve.runtime.jit import entry_point
from gramserve.stores import gathered
from gramserve.stores.model_file import NgramFile, NgramHead
from gramserve.text.vocabulary import BEGIN

Match: TypeAlias = Callable[[Routed], None]
"""Fills in the rows of some n-grams, from the shards that have them."""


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
        self._layout = gathered.layout_of(self.order, not self.summary.has_probs)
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

        def match(routed: Routed) -> None:
            ids, offsets, firsts, rows, by_counts = routed
            for shard, first, end in zip(shards, firsts, firsts[1:], strict=False):
                if first < end:
                    shard.fill_rows(ids, offsets[first : end + 1], by_counts, rows[first:end])

        return cls(name, files[0], [file.describe() for file in files], match)

    def write_head(self, out: BinaryIO) -> None:
        self._head.write_head(out)

    def score_stream(
        self, stream: Stream, contexts: Contexts, next_contexts: Contexts, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        wanted = EVERY_POSITION if contexts is None else contexts != HISTORY
        if only is not None:
            wanted = np.zeros(len(stream), np.bool_)
            wanted[only] = True
            wanted[np.maximum(only - 1, 0)] = True  # for its backoffs
        rows, nodes = self._ask(stream, wanted, not self.summary.has_probs)
        scores, lengths = np.empty(len(stream)), np.empty(len(stream), np.uint8)
        store = rows.ravel().view(np.uint8), self._layout, self.total_count
        score_stream(*store, nodes, scores, lengths, contexts, next_contexts, self.minimizes_states)
        return scores, lengths

    def count_stream(self, stream: Stream, gaps: Ints) -> Ints:
        wanted = np.zeros(len(stream), np.bool_)
        wanted[gaps - 1] = True
        rows, nodes = self._ask(stream, wanted, True)
        is_asked = stream[gaps - 1] != GAP
        answers = rows.view(np.int64)[nodes[gaps - 1]]
        lengths = np.diff(gaps, prepend=-1) - 1
        found = answers[np.arange(len(gaps)), lengths].clip(min=0)
        return np.where(is_asked & (answers[:, gathered.LENGTH_COLUMN] == lengths), found, 0)

    def _ask(self, stream: Stream, wanted: Flags, by_counts: bool) -> tuple[Array, Stream]:
        """Give the shards' rows for the wanted positions, and the row of each position."""
        routed, nodes = route(stream, wanted, self.order, len(self._infos), by_counts)
        self._match(routed)
        return routed.rows, nodes

    def sentence(self, text: bytes, bos: bool, eos: bool) -> Figures | None:
        if self.encoder.tokenizer.rewrites or len(text) > quick.LONGEST_TEXT:
            return None
        bos, eos = bos and self.summary.bounded, eos and self.summary.bounded
        begin, end = BEGIN if bos else NO_MARKER, self.end_id if eos else NO_MARKER
        lay_out, add_up = self._round_a_sentence
        stream = np.empty(len(text) // 2 + 3, np.int32)
        size = lay_out(text, self.unigrams, begin, end, stream)
        scores, _ = self.score_stream(stream[:size], NO_CONTEXTS, NO_CONTEXTS)
        return *add_up(stream, scores, bos, eos), size - bos - eos, b""

    @lazy_property
    def _round_a_sentence(self) -> tuple[Callable[..., int], Callable[..., Sums]]:
        """The kernels that come before and after the shards, for one sentence."""
        vocabulary, stream = Pinned(self.encoder.vocabulary.tables), np.empty(0, np.int32)
        lay_out = entry_point(quick.lay_out_sentence, vocabulary, UTF8, 0, 0, 0, stream)
        add_up = entry_point(quick.add_up_sentence, stream, np.empty(0), False, False)
        return functools.partial(lay_out, vocabulary), add_up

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
