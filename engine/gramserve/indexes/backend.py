"""An index as a kind of model. Each query asks all the segments, and adds up their answers."""

import copy
import itertools
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import orjson

from gramserve.arrays import Ids, Ints, offsets_of
from gramserve.container.reader import Container, map_file
from gramserve.container.segments import Manifest, Share
from gramserve.container.writer import write_container
from gramserve.errors import ModelFileError
from gramserve.indexes import commonest, spans
from gramserve.indexes.budget import CALL_STEPS, Budget
from gramserve.indexes.commonest import Pattern, Ranking
from gramserve.indexes.operations import MappedSegments, Segments
from gramserve.indexes.patterns import parse_pattern
from gramserve.indexes.searching import COUNT, LENGTH, LOW, WHOLE_COUNT
from gramserve.indexes.segment import Segment, words_of
from gramserve.query.backends.abilities import Searches
from gramserve.query.backends.base import Backend, Work
from gramserve.query.validation import CheckedWords, check_words
from gramserve.stores.model_file import INDEX, ModelFile
from gramserve.text.batch import Text
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import END, MARKERS
from gramserve.text.words import Words
from gramserve_client.protocol.queries import (
    SPAN_FIELDS,
    FindResult,
    NextResult,
    OverlapResult,
    PhrasesResult,
)


class IndexBackend(Backend, Searches):
    description = "This is a corpus index, which counts and finds, and gives no probabilities."
    has_ids = False
    words_to_score = 1000  # what a server counts the search for one context's next words as

    def __init__(
        self,
        name: str,
        manifest: Manifest,
        head: ModelFile,
        segments: Segments,
        share: Share | None,
    ) -> None:
        """With a `share`, `segments` are only those, and it answers nothing but a gateway."""
        super().__init__(name, manifest.version, head.encoder)
        self._manifest, self._head, self.segments, self._share = manifest, head, segments, share
        self._tokenizer, self._many = head.encoder.tokenizer, len(manifest.segments)
        self._first_documents = [0, *itertools.accumulate(s.documents for s in manifest.segments)]
        self._budget: Budget | None = None
        self.withdraw("encode", reason="An index takes text, and has no word ids.")
        if share:
            reason = (
                f"This is only shard {share.number} of an index in {share.shards} shards. Ask a "
                "`gramserve gateway` that is over them all."
            )
            self.withdraw(*Searches.QUERIES, reason=reason)

    @classmethod
    def of_files(
        cls, name: str, files: Sequence[tuple[Path | int, str]], verify: bool, share: Share | None
    ) -> Self:
        """Open the files that `container.segments.index_files` lists."""
        manifest = Manifest.loads(map_file(*files[0])[:], files[0][1])
        if len(files) == 1:
            raise ModelFileError(f"{name} is the manifest of an index. Name its folder.")
        containers = [Container(source, shown, verify) for source, shown in files[1:]]
        listed = [each.checksum for each in (share or Share()).of(manifest.segments)]
        for container, checksum in itertools.zip_longest(containers, [manifest.head, *listed]):
            if not container or container.checksum != checksum:
                raise ModelFileError(
                    f"{container.name if container else name} is not what the index's manifest "
                    "lists. Copy or build the index again."
                )
        head, segments = ModelFile(containers[0], INDEX), list(map(Segment, containers[1:]))
        return cls(name, manifest, head, MappedSegments(segments), share)

    @classmethod
    def of_head(cls, name: str, container: Container, segments: Segments) -> Self:
        """Make a gateway's, from what `write_head` wrote."""
        head = ModelFile(container, INDEX)
        with head.reading_metadata():
            manifest = Manifest.loads(head.metadata["manifest"].encode(), name)
        return cls(name, manifest, head, segments, None)

    def write_head(self, out: BinaryIO) -> None:
        container, more = self._head.container, {"manifest": self._manifest.dumps().decode()}
        sections: Any = {name: container.array(name, np.uint8) for name in container.sections}
        write_container(out, container.metadata | more, sections)

    def use_tokenizer(self, tokenizer: Tokenizer) -> None:
        raise ModelFileError(
            f"{self.name} is an index, which cuts queries as it cut its corpus. Leave --tokenizer "
            "and --normalize out."
        )

    def describe(self) -> dict[str, Any]:
        segments, parts = self._manifest.segments, Counter[str]()
        for each in segments:
            parts.update(each.bytes_by_part)
        parts["headers"] += self._manifest.head_bytes + len(self._manifest.dumps())
        tokens = sum(each.tokens for each in segments)
        shard = self._share and {"shard": self._share._asdict() | {"build": self.version}}
        return {
            "kind": INDEX,
            "store": "csa",
            "exact": True,
            "documents": self._first_documents[-1],
            "tokens": tokens,
            "segments": len(segments),
            "keep_fields": list(self._manifest.keep_fields),
            "bytes": parts.total(),
            "bytes_per_token": round(parts.total() / max(tokens, 1), 3),
            "vocabulary_bytes": parts["vocabulary"],
            "version": self.version,
            **(shard or {}),
            "order": 0,
            "ngrams": 0,
            "vocabulary_id": self.encoder.vocabulary_id,
            "bytes_by_part": dict(parts),
        }

    def work(self, ids: Ids, offsets: Ints) -> Work:
        """Its work is counted as it is done, by `within`."""
        return Work(0, len(ids))

    def within(self, steps: int) -> Self:
        limited = copy.copy(self)
        limited._budget = Budget(steps)
        return limited

    def warm_up(self) -> None:
        check_words(self.encoder, ["a \U0010fffd"])
        self.segments.warm_up()

    def answer_gateway(self, operation: str, items: Any, own: Sequence[Any]) -> list[Any]:
        """Do `Segments.ask` on the segments of this shard."""
        return self.segments.ask(operation, items, own, self._budget or Budget())

    def _ask(self, operation: str, items: Any, own: Sequence[Any]) -> list[Any]:
        if self._budget:
            self._budget.spend_on_all(CALL_STEPS * self._many)
        return self.segments.ask(operation, items, own, self._budget or Budget())

    def _match(self, phrases: Words) -> list[Any]:
        """Give what `Segment.match` does, for each segment."""
        return self._ask("match", phrases, [None] * self._many)

    def _count(self, phrases: Words) -> Ints:
        first, *others = self._match(phrases)
        counts = np.array(first[WHOLE_COUNT], np.int64)
        for found in others:
            counts += np.asarray(found[WHOLE_COUNT], np.int64)
        return counts

    def count_phrases(self, phrases: CheckedWords) -> Ints:
        return self._count(phrases.words)

    def next_words(self, contexts: CheckedWords, k: int, prefix: str, bos: bool) -> NextResult:
        data, edges, offsets = contexts.words
        if bos:
            edges = np.insert(edges, offsets[:-1], 0, axis=0)  # an empty word
            offsets = offsets + np.arange(len(offsets))
        words = Words(data, edges, offsets)
        found = np.array(self._match(words), np.int64)
        lengths = found[:, LENGTH].max(axis=0)
        has_it = found[:, LENGTH] == lengths
        start = self._tokenizer.rewrite_prefix(Text.of_items([prefix])).tobytes()
        patterns: list[Pattern] = [
            [*([words.word(each)] for each in range(end - length, end)), start or None]
            for end, length in zip(offsets[1:].tolist(), lengths.tolist(), strict=True)
        ]
        rankings = self._rank(patterns, has_it.astype(int).tolist(), k)
        totals, counts = (found[:, COUNT] * has_it).sum(axis=0), list(map(_counts_of, rankings))
        last_words = ([phrase[-1] or MARKERS[END] for phrase, _ in own] for own in rankings)
        return NextResult(
            [list(map(self._tokenizer.shown, own)) for own in last_words],
            [np.log10(own / total) for own, total in zip(counts, totals, strict=True)],
            counts,
            lengths,
        )

    def phrases(self, patterns: CheckedWords, k: int) -> PhrasesResult:
        texts = patterns.text.items()
        if patterns.text.lines:
            texts = [each.removesuffix(b"\n") for each in texts]
        parsed = [parse_pattern(each, item, self._tokenizer) for item, each in enumerate(texts)]
        rankings = self._rank(parsed, [[1] * len(parsed)] * self._many, k)
        phrases = [[self._tokenizer.joined(words) for words, _ in own] for own in rankings]
        return PhrasesResult(phrases, list(map(_counts_of, rankings)))

    def _rank(self, patterns: list[Pattern], leasts: list[list[int]], k: int) -> list[Ranking]:
        return commonest.in_all_segments(
            lambda leasts, k: self._ask("commonest", patterns, [(k, own) for own in leasts]),
            lambda phrases: self._count(words_of(phrases)),
            leasts,
            k,
        )

    def find(self, phrases: CheckedWords, k: int, offset: int, window: int) -> FindResult:
        totals, wanted = [0] * len(phrases), []
        for found in self._match(phrases.words):
            own, rows = [], found if isinstance(found, list) else found.tolist()
            for item, count in enumerate(rows[WHOLE_COUNT]):
                first, end = max(offset - totals[item], 0), min(offset + k - totals[item], count)
                if first < end:
                    low = rows[LOW][item]
                    own.append((item, rows[LENGTH][item], low + first, low + end))
                totals[item] += count
            wanted.append(own)
        matches: list[list[dict[str, Any]]] = [[] for _ in totals]
        located, joined = self._ask("locate", window, wanted), self._tokenizer.joined
        for first_document, found in zip(self._first_documents, located, strict=False):
            for item, document, position, before, after, file, line, fields in found:
                match = {
                    "document": first_document + document,
                    "position": position,
                    "before": joined(before),
                    "after": joined(after),
                    "file": orjson.loads(file),
                    "line": line,
                    "fields": orjson.loads(fields),
                }
                matches[item].append(match)
        return FindResult(np.array(totals, np.int64), matches)

    def overlap(self, documents: CheckedWords, min_length: int, details: bool) -> OverlapResult:
        words, offsets = documents.words, documents.offsets
        longest, own_spans = zip(*self._ask("spans", words, [min_length] * self._many), strict=True)
        found = spans.maximal(
            np.concatenate([np.array(s, np.int64).reshape(-1, 3) for s in own_spans])
        )
        firsts, tokens = found[:, spans.START].searchsorted(offsets), np.diff(offsets)
        covered = np.diff(offsets_of(spans.newly_covered(found))[firsts])
        shares = covered / np.maximum(tokens, 1)
        result = OverlapResult(np.array(longest, np.int64).max(axis=0), shares, tokens)
        if details:
            found[:, spans.START] -= offsets[:-1].repeat(np.diff(firsts))
            listed = [dict(zip(SPAN_FIELDS, row, strict=True)) for row in found.tolist()]
            result.spans = [listed[first:end] for first, end in itertools.pairwise(firsts.tolist())]
            shown = list(map(self._tokenizer.shown, map(words.word, range(len(words.edges)))))
            result.tokens = [
                shown[first:end] for first, end in itertools.pairwise(offsets.tolist())
            ]
        return result


def _counts_of(ranking: Ranking) -> Ints:
    return np.array([count for _, count in ranking], np.int64)
