"""One segment's file, and what can be read from it."""

import bisect
from typing import Any

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, frozen, offsets_of
from gramserve.container.reader import Container
from gramserve.indexes import psi, searching, spans
from gramserve.indexes.budget import CALL_STEPS, Budget, too_much_work
from gramserve.indexes.origins import StoredOrigins
from gramserve.indexes.psi import BLOCK_ROWS, SAMPLE_STEP
from gramserve.indexes.searching import HIGH
from gramserve.stores.model_file import SEGMENT, WORD_SECTIONS
from gramserve.succinct.packed import MAX_BITS, Packed, fields_at, packed_size, unpack
from gramserve.text.batch import Text
from gramserve.text.vocabulary import SLACK
from gramserve.text.words import Words

LOCATE_STEPS = 2 * SAMPLE_STEP
"""About what it takes to find a row's place, and to go back to some words before it."""

_FEWER_MATCHES = "Lower `k` or `window`."
_REPETITIVE = (
    "It has very many long matches that overlap, as a text that repeats itself may. Split it."
)


def words_of(phrases: list[list[bytes]]) -> Words:
    """Lay out phrases whose words are given. An empty word is a document's boundary."""
    text = Text.of_bytes([word for phrase in phrases for word in phrase])
    edges = np.column_stack([text.offsets[:-1], text.offsets[1:]])
    return Words(text.data, edges, offsets_of(np.array(list(map(len, phrases)), np.int64)))


class Segment:
    def __init__(self, container: Container) -> None:
        self.container, self.memory = container, container.memory
        container.expect_random_reads()
        try:
            self._open(container.metadata)
            self.origins = StoredOrigins(container)
        except (KeyError, IndexError, TypeError, ValueError, OverflowError, AttributeError):
            raise container.corrupt("its metadata does not describe a segment") from None

    def _open(self, metadata: dict[str, Any]) -> None:
        container = self.container
        self.rows, self.documents = metadata["rows"].__index__(), metadata["documents"].__index__()
        self._text = container.array(WORD_SECTIONS[0], np.uint8).data
        self._starts = container.array(WORD_SECTIONS[1], np.uint32).data
        self.words = len(self._starts) - 1
        """The size of its vocabulary, with the boundary."""
        if metadata["kind"] != SEGMENT or min(self.words, self.documents, self.rows - 1) < 1:
            raise ValueError
        samples = -(-self.rows // SAMPLE_STEP)
        lengths = self.words + 1, -(-self.rows // BLOCK_ROWS) + 1, samples, samples
        layout: list[Any] = [(self.rows, self.words, container.sections["gaps"].offset)]
        for (name, fields), length in zip(psi.TABLES.items(), lengths, strict=True):
            widths = metadata["widths"][name]
            if len(widths) != len(fields) or not 0 < min(widths) <= max(widths) <= MAX_BITS:
                raise ValueError
            layout += fields_at(container.offset(name, packed_size(length, widths)), widths)
        for start, size, _ in map(container.sections.__getitem__, WORD_SECTIONS):
            layout.append((start, start + size + SLACK, 0))
        self.layout: Ints = frozen(np.array(layout, np.int64))

    def ids_of(self, words: Words) -> Ints:
        return searching.look_up(self.memory, self.layout, words.data, words.edges.ravel())

    def spell(self, ids: Ints) -> list[bytes]:
        words = searching.spell(self.memory, self.layout, ids).tobytes().split(b"\n")[:-1]
        if len(words) != len(ids):
            raise self.container.corrupt("its vocabulary is damaged")
        return words

    def starting_with(self, prefix: bytes) -> range:
        """Give the ids of the words that have a prefix. The boundary is no word."""

        def start_of(word: int) -> bytes:
            start, end = self._starts[word], self._starts[word + 1] - 1
            return bytes(self._text[start : min(end, start + len(prefix))])

        words = range(self.words)
        first = bisect.bisect_left(words, prefix, psi.BOUNDARY + 1, key=start_of)
        return range(first, bisect.bisect_right(words, prefix, first, key=start_of))

    def read(self, field: int, records: Ints) -> Ints:
        """Read a field of one of `psi.TABLES` that holds rows."""
        rows = unpack(self.memory, Packed(*self.layout[field].tolist()), records)
        np.minimum(rows, self.rows, out=rows)
        return rows

    def match_ids(self, ids: Ints, offsets: Ints) -> Ints:
        """Give what `searching.match_suffixes` finds of some phrases of ids."""
        found = np.empty((HIGH + 1, len(offsets) - 1), np.int64)
        searching.match_suffixes(self.memory, self.layout, ids, offsets, found)
        return found

    def read_words(self, rows: Ints, length: int) -> Ints:
        """Give the first words of some rows, with a row of the result for each place.

        `rows` are moved on past them.
        """
        words = np.empty((length, len(rows)), np.int64)
        searching.read_words(self.memory, self.layout, rows, words)
        return words

    def surroundings(
        self, low: int, high: int, before: int, length: int, budget: Budget
    ) -> tuple[Ints, Ints]:
        """Give what `searching.locate` finds of a range of rows: their places, and the words."""
        budget.spend(CALL_STEPS + (high - low) * LOCATE_STEPS)
        room = min((high - low) * (before + length), budget.left_for_item, budget.left)
        places, words = np.empty((high - low, 4), np.int64), np.empty(room, np.int64)
        written = searching.locate(self.memory, self.layout, low, before, length, places, words)
        budget.spend(room + 1 if written < 0 else written)
        return places, words[:written]

    def match(self, phrases: Words, _: None, budget: Budget) -> Ints:
        """Give what `searching.match_suffixes` finds of some phrases."""
        data, edges, offsets = phrases
        budget.spend_on_all(len(edges))
        found = np.empty((HIGH + 1, len(offsets) - 1), np.int64)
        searching.match_words(self.memory, self.layout, data, edges.ravel(), offsets, found)
        return found

    def locate(self, window: int, wanted: list[Any], budget: Budget) -> list[list[Any]]:
        """List some matches, each with a window of words before and after it.

        Each of `wanted` is a phrase's index, its length, and a range of its rows. A match is that
        index, its document, its position, the words before and after it, and what
        `StoredOrigins.of` gives.
        """
        matches = []
        for item, length, low, high in wanted:
            budget.start(item, _FEWER_MATCHES)
            high = min(high, self.rows)
            places, ids = self.surroundings(min(low, high), high, window, length + window, budget)
            words, start = self.spell(ids), 0
            for document, position, before, after in places.tolist():
                middle, stop = start + before, start + before + after
                context = words[start:middle], words[middle + length : stop]
                matches.append([item, document, position, *context, *self.origins.of(document)])
                start = stop
        return matches

    def spans(self, texts: Words, min_length: int, budget: Budget) -> tuple[Ints, Ints]:
        """Give the length of each text's longest match, and the spans that `find_spans` finds."""
        ids, longest = self.ids_of(texts), np.zeros(len(texts.offsets) - 1, np.int64)
        found = np.empty((len(ids), 3), np.int64)
        count, steps, done = spans.find_spans(
            self.memory, self.layout, ids, texts.offsets, min_length, budget.left, longest, found
        )
        budget.spend_on_all(steps)
        if done < len(longest):
            raise too_much_work(done, _REPETITIVE)
        return longest, found[:count].copy()

    def vocabulary(self) -> tuple[Bytes, Ints]:
        """Give its words in order of id, as `Interner.intern` takes them."""
        starts = np.array(self._starts, np.int64)
        data = self.memory[slice(*self.layout[psi.TEXT, :2].tolist())]
        return data, np.column_stack([starts[:-1], starts[1:] - 1])

    def text(self) -> Array:
        """Give the ids of all its text, by reading on from every sample at once."""
        rows = self.read(psi.SAMPLE_ROW, np.arange(-(-self.rows // SAMPLE_STEP)))
        text = np.empty((len(rows), SAMPLE_STEP), np.int32)
        for step in range(SAMPLE_STEP):
            (text[:, step],) = self.read_words(rows, 1)
        return text.reshape(-1)[: self.rows]
