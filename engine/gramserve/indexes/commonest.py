"""The commonest phrases that fit a pattern, exactly, without reading every occurrence.

A phrase that occurs n times has n adjacent rows, so reading every n-th row cannot miss it. A
segment counts the phrases that it meets twice, leaves their rows out, and reads ever more of the
rest, until its k-th best phrase is too common to have been missed. Several segments' lists are
united by a threshold too.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gramserve.arrays import Flags, Ints, ranges
from gramserve.indexes import psi, searching
from gramserve.indexes.budget import CALL_STEPS, Budget
from gramserve.indexes.searching import AFTER, BEFORE, COUNT, HIGH, LOW
from gramserve.indexes.segment import LOCATE_STEPS, Segment, words_of

Slot: TypeAlias = list[bytes] | bytes | None
"""One of some words, or any word with this prefix, or with None any word or a document's end."""
Pattern: TypeAlias = list[Slot]
Ranking: TypeAlias = list[tuple[tuple[bytes, ...], int]]
"""Phrases with their counts, the commonest first, and equal ones in the order of their bytes."""
_Ids: TypeAlias = Ints | range
"""A slot as one segment's ids, in ascending order."""

_ROWS_PER_ANSWER = 32
"""How many rows are read at first, for each phrase that is wanted."""
_REFINEMENT = 4
_COPIES_PER_STEP = 32
_ANSWER_STEPS = 20
"""What making the objects of an answer counts as."""
_ADVICE = "Give more words or rarer ones, start with a word, or lower `k`."


class _Anchor(NamedTuple):
    """The rows of some adjacent slots of a pattern, of which only the last may be open."""

    first_slot: int
    end_slot: int
    lows: Ints
    highs: Ints

    @property
    def size(self) -> int:
        return int((self.highs - self.lows).sum())


def in_segment(
    segment: Segment, patterns: list[Pattern], own: tuple[int, list[int]], budget: Budget
) -> list[list[Any]]:
    """List the k commonest phrases of each pattern, or all of them if k is 0.

    `own` is k, and for each pattern the least count that is wanted, or 0 to skip it. A phrase is
    given as a list of its words, and its count.
    """
    (k, leasts), found = own, []
    for item, (pattern, least) in enumerate(zip(patterns, leasts, strict=True)):
        budget.start(item, _ADVICE)
        found.append(_commonest(segment, pattern, least, k, budget) if least else [])
    return found


def _commonest(segment: Segment, pattern: Pattern, least: int, k: int, budget: Budget) -> list[Any]:
    budget.spend(CALL_STEPS * (len(pattern) + 10))
    slots = _slots_in(segment, pattern)
    if not slots or not all(map(len, slots)):
        return []
    anchors = _anchors_of(segment, slots, budget)
    rarest = min(anchors, key=lambda anchor: anchor.size)
    if rarest.size < least:
        return []
    phrases, counts = _common_enough(segment, slots, anchors[0], rarest, least, k, budget)
    best = np.lexsort((*phrases.T[::-1], -counts))[: k or None]
    best = best[counts[best] >= least]
    budget.spend(len(best) * (_ANSWER_STEPS + len(slots)))
    words = segment.spell(phrases[best].ravel())
    spelled = (words[first : first + len(slots)] for first in range(0, len(words), len(slots)))
    return list(zip(spelled, counts[best].tolist(), strict=True))


def _common_enough(
    segment: Segment,
    slots: list[_Ids],
    unread: _Anchor,
    rarest: _Anchor,
    least: int,
    k: int,
    budget: Budget,
) -> tuple[Ints, Ints]:
    """Give some phrases with their counts, among which are all that are wanted."""
    phrases, counts = np.empty((0, len(slots)), np.int64), np.empty(0, np.int64)
    stride = rarest.size // 2
    while True:
        stride = min(stride, unread.size // (_ROWS_PER_ANSWER * k)) if k else 0
        stride = max(stride, least // 2, 1)
        if rarest.size * LOCATE_STEPS < unread.size // stride:
            return _read_round(segment, slots, rarest, budget)
        met, times = _read_samples(segment, slots, unread, stride, budget)
        if stride == 1:
            return np.concatenate([phrases, met]), np.concatenate([counts, times])
        met = met[times >= 2]
        budget.spend(met.size)
        found = segment.match_ids(met.ravel(), np.arange(len(met) + 1) * len(slots))
        phrases, counts = np.concatenate([phrases, met]), np.concatenate([counts, found[COUNT]])
        if 0 < k <= len(counts):
            least = max(least, int(np.partition(counts, -k)[-k]))
        if least >= 2 * stride:
            return phrases, counts
        lows, highs = np.append(unread.lows, found[HIGH]), np.append(unread.highs, found[LOW])
        unread, stride = (
            unread._replace(lows=np.sort(lows), highs=np.sort(highs)),
            stride // _REFINEMENT,
        )


def _slots_in(segment: Segment, pattern: Pattern) -> list[_Ids]:
    listed = words_of([slot if isinstance(slot, list) else [] for slot in pattern])
    ids, slots = segment.ids_of(listed).tolist(), list[_Ids]()
    for slot, (first, end) in zip(
        pattern, itertools.pairwise(listed.offsets.tolist()), strict=True
    ):
        if isinstance(slot, list):
            slots.append(np.array(sorted(set(ids[first:end]) - {psi.ABSENT}), np.int64))
        else:
            slots.append(range(segment.words) if slot is None else segment.starting_with(slot))
    return slots


def _fits(slot: _Ids, words: Ints) -> Flags:
    if isinstance(slot, range):
        return (slot.start <= words) & (words < slot.stop)
    is_listed: Flags = slot.take(slot.searchsorted(words), mode="clip") == words
    return is_listed


def _anchors_of(segment: Segment, slots: list[_Ids], budget: Budget) -> list[_Anchor]:
    """Cut a pattern after each open slot, and find the rows of each part, in the parts' order."""
    anchors: list[_Anchor] = []
    for place in reversed(range(len(slots))):
        slot = slots[place]
        if isinstance(slot, range) or not anchors:
            edges = [[slot.start], [slot.stop]] if isinstance(slot, range) else [slot, slot + 1]
            lows, highs = segment.read(psi.FIRST_ROW, np.concatenate(edges)).reshape(2, -1)
            anchors.append(_Anchor(place, place + 1, lows, highs))
            continue
        _, end_slot, lows, highs = anchors.pop()
        budget.spend(len(slot) * len(lows))
        if len(slot) > 1 or len(lows) != 1:
            lows, highs = lows[lows < highs], highs[lows < highs]
            slot, lows, highs = slot.repeat(len(lows)), *np.tile([lows, highs], len(slot))
        searching.extend_all(segment.memory, segment.layout, slot, lows, highs)
        anchors.append(_Anchor(place, end_slot, lows, highs))
    return anchors[::-1]


def _read_samples(
    segment: Segment, slots: list[_Ids], first: _Anchor, stride: int, budget: Budget
) -> tuple[Ints, Ints]:
    """Read one in `stride` of the rows that start a pattern. Tally the phrases that fit it."""
    starts = -(-np.maximum(first.lows, 1) // stride)
    lengths = np.maximum(-(-first.highs // stride) - starts, 0)
    budget.spend(int(lengths.sum()) * first.end_slot)
    rows = ranges(starts, lengths) * stride
    words = segment.read_words(rows, first.end_slot)
    for slot in slots[first.end_slot :]:
        budget.spend(CALL_STEPS + len(rows) + words.size // _COPIES_PER_STEP)
        words = np.concatenate([words, segment.read_words(rows, 1)])
        fits = _fits(slot, words[-1])
        rows, words = rows[fits], words[:, fits]
    return _tally(words.T)


def _read_round(
    segment: Segment, slots: list[_Ids], anchor: _Anchor, budget: Budget
) -> tuple[Ints, Ints]:
    """Read the words round each row of a later part of a pattern. Tally the phrases that fit it."""
    found, length = [], len(slots)
    budget.check(anchor.size * LOCATE_STEPS)
    has_rows = anchor.lows < anchor.highs
    for low, high in zip(
        anchor.lows[has_rows].tolist(), anchor.highs[has_rows].tolist(), strict=True
    ):
        before = anchor.first_slot
        places, words = segment.surroundings(low, high, before, length - before, budget)
        sizes = places[:, BEFORE] + places[:, AFTER]
        found.append(words[np.repeat(sizes == length, sizes)].reshape(-1, length))
    phrases = np.concatenate(found)
    for place, slot in enumerate(slots):
        phrases = phrases[_fits(slot, phrases[:, place])]
    return _tally(phrases[np.lexsort(phrases.T[::-1])])


def _tally(phrases: Ints) -> tuple[Ints, Ints]:
    """Give the distinct ones of some sorted phrases, and how often each is there."""
    is_first = np.ones(len(phrases) + 1, np.bool_)
    is_first[1:-1] = (phrases[1:] != phrases[:-1]).any(axis=1)
    firsts = np.flatnonzero(is_first)
    return phrases[firsts[:-1]], firsts[1:] - firsts[:-1]


def in_all_segments(
    ask: Callable[[list[list[int]], int], list[list[list[Any]]]],
    count: Callable[[list[list[bytes]]], Ints],
    leasts: list[list[int]],
    k: int,
) -> list[Ranking]:
    """Rank the `k` commonest phrases of each pattern over all the segments.

    `ask` takes a least count for each segment and pattern, and a k, and gives what `in_segment`
    does for each. `count` counts phrases in the whole index. `leasts` is 1, or 0 to skip.
    """
    by_pattern = list(zip(*ask(leasts, k), strict=True))
    known = [{tuple(words): n for own in lists for words, n in own} for lists in by_pattern]
    shared = [i for i, lists in enumerate(by_pattern) if sum(map(bool, lists)) > 1]
    _count_in_all(count, known, {i: list(known[i]) for i in shared})
    leasts = [[0] * len(known) for _ in leasts]
    for i in shared:
        # A segment may have any phrase that it did not list as often as its k-th.
        bounds = [own[-1][1] if len(own) == k else 0 for own in by_pattern[i]]
        kth, total = _ranked(known[i], k)[-1][1], sum(bounds)
        if total >= kth:
            for own, bound in zip(leasts, bounds, strict=True):
                own[i] = bound and (kth - 1) * bound // total + 1
    if any(map(any, leasts)):
        by_pattern = list(zip(*ask(leasts, 0), strict=True))
        listed = {i: {tuple(words) for own in by_pattern[i] for words, _ in own} for i in shared}
        _count_in_all(count, known, {i: list(listed[i] - known[i].keys()) for i in shared})
    return [_ranked(counts, k) for counts in known]


def _count_in_all(
    count: Callable[[list[list[bytes]]], Ints],
    known: list[dict[tuple[bytes, ...], int]],
    candidates: dict[int, list[tuple[bytes, ...]]],
) -> None:
    """Put in `known` the whole index's count of each pattern's candidates."""
    if phrases := [list(phrase) for own in candidates.values() for phrase in own]:
        counts = iter(count(phrases).tolist())
        for i, own in candidates.items():
            known[i].update(zip(own, counts, strict=False))


def _ranked(counts: dict[tuple[bytes, ...], int], k: int) -> Ranking:
    return sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))[:k]
