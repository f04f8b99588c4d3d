"""One revision of one memory's counts, for one way of cutting text.

A table never changes, so a query needs no lock. A write gives a new table, which shares the older
and larger levels. Each level holds the sentences that were added and removed since the level before
it, and is merged into that one once it has a 32nd of its size.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gramserve.arrays import Bytes, Floats, Ints, frozen, offsets_of, ranges
from gramserve.errors import QueryError
from gramserve.memories.cutting import Sentences, cut_pages
from gramserve.memories.interpolation import interpolate
from gramserve.memories.segment import (
    COUNT,
    FOLLOWERS,
    GAP,
    Narrow,
    Segment,
    add_counts,
    empty_context,
    mark,
    segment_of,
)
from gramserve.memories.sentences import Changes, Head, Store
from gramserve.runtime.forking import lazy_property
from gramserve.text.added_words import HASHED, NO_WORDS, AddedWords
from gramserve.text.encoder import Cutting

_GROWTH = 32
_COUNTED_AT_ONCE = 1 << 15
"""Positions times the order. Their counts then stay in the cache."""
_MOST_TOKENS = (1 << 31) - 100
_WORD_BYTES, _TABLE_BYTES = 100, 4000
"""About what an added word takes in RAM, and what Python's objects for a table do."""


class _Part(NamedTuple):
    """A segment, with each sentence's number and checksum, and its place in the segment's text."""

    numbers: Ints
    checksums: Ints
    offsets: Ints
    segment: Segment

    def everything(self) -> Sentences:
        keys = self.segment.keys[self.segment.tokens[: self.offsets[-1]]]
        return Sentences(self.numbers, self.checksums, self.offsets, keys)

    def among(self, numbers: Ints) -> Sentences:
        """Give those of some sentences that it has. Its own numbers must ascend."""
        places = np.minimum(self.numbers.searchsorted(numbers), len(self.numbers) - 1)
        places = places[self.numbers[places] == numbers]
        lengths = self.offsets[places + 1] - self.offsets[places]
        keys = self.segment.keys[self.segment.tokens[ranges(self.offsets[places], lengths)]]
        return Sentences(self.numbers[places], self.checksums[places], offsets_of(lengths), keys)


_Level = tuple[_Part, ...]
"""Its removed sentences and then its added ones, where it has any."""


@dataclass(frozen=True, eq=False)
class Table:
    head: Head
    order: int
    words: AddedWords = NO_WORDS
    levels: tuple[_Level, ...] = ()
    checksum: int = 0
    """That of the sentences in those levels."""

    @classmethod
    def latest(cls, store: Store, name: str, cutting: Cutting, known: Self | None) -> Self:
        """Read what has changed since an earlier table, or else the whole memory."""
        changes = store.changes(name, known.head if known else None)
        if known is None or changes.removed is None:
            return cls(changes.head, cutting.order)._after(changes, cutting)
        if changes.head == known.head:
            return known
        table = known._after(changes, cutting)
        if table.checksum != table.head.checksum:  # the database has been restored from a backup
            return cls.latest(store, name, cutting, None)
        return table

    def _after(self, changes: Changes, cutting: Cutting) -> Self:
        numbers = np.array(changes.removed or (), np.int64)
        held = (part for part in self._parts if part.segment.sign > 0 and len(numbers))
        removed = Sentences.joined([part.among(numbers) for part in held])
        added, new_words = cut_pages(cutting, changes.added)
        words = self.words
        if len(removed.numbers):
            words = words.without(self._last_of_their_words(removed))
        words = words.extended(new_words)
        if changes.removed is None or changes.head.last_removal != self.head.last_removal:
            words = words.renumbered(changes.head.last_removal)
        checksum = self.checksum + int(added.checksums.sum() - removed.checksums.sum())
        levels = self._levels_after(removed, added)
        return type(self)(changes.head, self.order, words, levels, checksum)

    def _last_of_their_words(self, removed: Sentences) -> Ints:
        """Give the keys of the added words that occur only in these sentences."""
        keys, counts = np.unique(removed.keys[removed.keys >= HASHED], return_counts=True)
        unigrams = _counts_in(self._segments, self.order, keys, 0)[:, 0]
        last: Ints = keys[unigrams == counts]
        return last

    def _levels_after(self, removed: Sentences, added: Sentences) -> tuple[_Level, ...]:
        levels, size = list(self.levels), len(removed.keys) + len(added.keys)
        all_removed, all_added = [removed], [added]
        while levels and (last := sum(part.offsets[-1] for part in levels[-1])) < _GROWTH * size:
            size += last
            for part in levels.pop():
                (all_added if part.segment.sign > 0 else all_removed).insert(0, part.everything())
        if size > _MOST_TOKENS:
            detail = f"The memory has over {_MOST_TOKENS:,} of this model's tokens. Split it."
            raise QueryError(detail, "memory_too_large")
        removed, added = Sentences.joined(all_removed), Sentences.joined(all_added)
        del all_added
        older, level = [part.segment for own in levels for part in own], list[_Part]()
        net = {-1: removed.without(added.numbers), 1: added.without(removed.numbers)}
        for sign, sentences in net.items():
            if len(sentences.numbers):
                older.append(_marked_segment(sentences.keys, self.order, sign, older))
                level.append(_Part(*sentences[:-1], older[-1]))
        return (*levels, tuple(level)) if level else tuple(levels)

    @lazy_property
    def _parts(self) -> list[_Part]:
        return [part for level in self.levels for part in level]

    @lazy_property
    def _segments(self) -> list[Segment]:
        return [part.segment for part in self._parts]

    @lazy_property
    def _empty_context(self) -> tuple[int, int]:
        totals = list(map(empty_context, self._segments))
        return sum(followers for followers, _ in totals), sum(distinct for _, distinct in totals)

    @lazy_property
    def size(self) -> int:
        """About how many bytes it takes in RAM."""
        arrays = (each for part in self._parts for each in (*part[:-1], *part.segment[1:]))
        return sum(each.nbytes for each in arrays) + _WORD_BYTES * len(self.words) + _TABLE_BYTES

    @property
    def most_words(self) -> int:
        """No fewer than the different words that it has."""
        return sum(len(segment.keys) for segment in self._segments)

    @property
    def base_words(self) -> Ints:
        """The ids of its words that the base has too, and of some that it once had. Some repeat."""
        keys = np.concatenate([[GAP], *(segment.keys for segment in self._segments)])
        chosen: Ints = keys[(keys != GAP) & (keys < HASHED)]
        return chosen

    def adapt(self, keys: Ints, fork: int, scores: Floats, lengths: Bytes) -> None:
        """Turn a base's score and matched length at each key into those with this memory.

        The keys from `fork` on are alternatives, which each follow the one before `fork`.
        """
        if self._empty_context[0] == 0:
            return
        for part, first, counts in _counted(self._segments, self.order, keys, fork):
            if 0 < fork < len(keys):  # each alternative is to find its context just before it
                counts[:, FOLLOWERS:, fork:] = counts[:, FOLLOWERS:, fork - 1 : fork]
            rest = counts, self.head.k, self._empty_context, scores[part], lengths[part]
            interpolate(frozen(keys[part]), first, *rest)


def _marked_segment(keys: Ints, order: int, sign: int, older: list[Segment]) -> Segment:
    segment = segment_of(keys, order, sign)
    elsewhere = np.zeros((0, order), np.int32)
    if older:
        elsewhere = _counts_in(older if sign > 0 else [*older, segment], order, keys, len(keys))
    mark(segment, elsewhere)
    return segment


def _counts_in(segments: Sequence[Segment], order: int, keys: Ints, fork: int) -> Narrow:
    """Give the count of the n-gram of each length that ends at each key."""
    found = np.empty((len(keys), order), np.int32)
    for part, first, counts in _counted(segments, order, keys, fork):
        found[part][first:] = counts[:, COUNT, first:].T
    return found


def _counted(
    segments: Sequence[Segment], order: int, keys: Ints, fork: int
) -> Iterator[tuple[slice, int, Narrow]]:
    """Yield stretches of the keys, how many at the start of each are only context, and counts."""
    step = _COUNTED_AT_ONCE // order if fork == len(keys) else len(keys)
    for start in range(0, len(keys), max(step, 1)):
        overlap = min(start, order - 1)
        part = slice(start - overlap, start + step)
        own = frozen(keys[part])
        counts = np.zeros((order, 3, len(own)), np.int32)
        for segment in segments:
            add_counts(segment, own, fork - part.start, counts)
        yield part, overlap, counts
