"""The kernels that search one segment. `memory` is its file, and `psi` describes `layout`.

A *step* is one search or reading of Psi, which is about two cache misses.
"""

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.indexes import psi
from gramserve.indexes.psi import ABSENT, BLOCK_BITS, BOUNDARY, SAMPLE_BITS, SAMPLE_STEP, SIZES
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import allocate, as_int, load, prefetch, shift_right
from gramserve.text.vocabulary import Vocabulary, hash_words, id_mask, probe

LENGTH, COUNT, WHOLE_COUNT, LOW, HIGH = range(5)
"""What `match_suffixes` gives for a phrase."""
DOCUMENT, POSITION, BEFORE, AFTER = range(4)
"""What `locate` gives for a row."""

_LINE_FEED = ord("\n")
_AT_ONCE = 64
"""How many searches go on together, so that their cache misses overlap."""


@kernel
def look_up(memory: Bytes, layout: Ints, data: Bytes, edges: Ints) -> Ints:
    """Give the id of each word `data[edges[2w]:edges[2w + 1]]`, or `ABSENT`."""
    vocabulary = Vocabulary(
        memory[layout[psi.TEXT, 0] : layout[psi.TEXT, 1]],
        memory[layout[psi.STARTS, 0] : layout[psi.STARTS, 1]],
        memory[layout[psi.SLOTS, 0] : layout[psi.SLOTS, 1]],
    )
    mask = id_mask(vocabulary.slots)
    ids, hashes = allocate(np.int64, len(edges) // 2), allocate(np.int64, _AT_ONCE)
    for first in range(0, len(ids), _AT_ONCE):
        count = min(_AT_ONCE, len(ids) - first)
        hash_words(vocabulary, data, edges[2 * first :], count, hashes)
        for word in range(first, first + count):
            start, end = edges[2 * word], edges[2 * word + 1]
            found = BOUNDARY
            if start < end:
                found, _ = probe(vocabulary, mask, hashes[word - first], data, start, end)
            ids[word] = found if found < layout[SIZES, psi.WORDS] else ABSENT
    return ids


@kernel
def match_suffixes(memory: Bytes, layout: Ints, ids: Ints, offsets: Ints, found: Ints) -> None:
    """Find each phrase's longest suffix that occurs, by going from its last word to its first.

    Phrase i is `ids[offsets[i]:offsets[i + 1]]`, and `found[:, i]` becomes that suffix's `LENGTH`,
    `COUNT` and range of rows. `WHOLE_COUNT` is the phrase's own count. A round takes one more word
    of each phrase that is still under way.
    """
    scratch = allocate(np.int64, 3, _AT_ONCE)
    phrases, rows, ends = scratch[0], scratch[1], scratch[2]
    for first in range(0, len(offsets) - 1, _AT_ONCE):
        count = 0
        for phrase in range(first, min(first + _AT_ONCE, len(offsets) - 1)):
            length, low, high = 0, 0, as_int(layout[SIZES, psi.ROWS])
            if offsets[phrase] < offsets[phrase + 1] and ids[offsets[phrase + 1] - 1] != ABSENT:
                length, (low, high) = 1, psi.rows_of(memory, layout, ids[offsets[phrase + 1] - 1])
                phrases[count] = phrase
                count += 1
            _note(found, phrase, length, low, high)
        while count:
            count = _keep_unfinished(memory, layout, ids, offsets, found, phrases, count)
            for i in range(count):
                phrase = phrases[i]
                word = ids[offsets[phrase + 1] - found[LENGTH, phrase] - 1]
                start, ends[i] = psi.rows_of(memory, layout, word)
                rows[i] = psi.search_heads(
                    memory, layout, max(start, 1), ends[i], found[LOW, phrase]
                )
                psi.fetch_block(memory, layout, rows[i] >> BLOCK_BITS)
            under_way, count = count, 0
            for i in range(under_way):
                phrase = phrases[i]
                low, high = found[LOW, phrase], found[HIGH, phrase]
                low, high = psi.extend_from(memory, layout, rows[i], ends[i], low, high)
                if low < high:
                    _note(found, phrase, found[LENGTH, phrase] + 1, low, high)
                    phrases[count] = phrase
                    count += 1
    for phrase in range(len(offsets) - 1):
        is_whole = 0 < found[LENGTH, phrase] == offsets[phrase + 1] - offsets[phrase]
        found[WHOLE_COUNT, phrase] = found[COUNT, phrase] if is_whole else 0


@kernel
def match_words(
    memory: Bytes, layout: Ints, data: Bytes, edges: Ints, offsets: Ints, found: Ints
) -> None:
    """Do `look_up` and then `match_suffixes`, in one call from Python."""
    match_suffixes(memory, layout, look_up(memory, layout, data, edges), offsets, found)


@inline
def _note(found: Ints, phrase: int, length: int, low: int, high: int) -> None:
    """Record a phrase's longest match so far."""
    found[LENGTH, phrase], found[COUNT, phrase] = length, psi.occurrences(low, high)
    found[LOW, phrase], found[HIGH, phrase] = low, high


@inline
def _keep_unfinished(
    memory: Bytes, layout: Ints, ids: Ints, offsets: Ints, found: Ints, phrases: Ints, count: int
) -> int:
    """Keep those of the first `count` of `phrases` that have a known word left. Count them."""
    kept = 0
    for i in range(count):
        phrase = phrases[i]
        place = offsets[phrase + 1] - found[LENGTH, phrase] - 1
        if place >= offsets[phrase] and ids[place] != ABSENT:
            psi.fetch(memory, layout, psi.FIRST_ROW, ids[place])
            phrases[kept] = phrase
            kept += 1
    return kept


@kernel
def extend_all(memory: Bytes, layout: Ints, words: Ints, lows: Ints, highs: Ints) -> None:
    """Put each of `words` before the phrase with those rows, and write its new rows over them."""
    for i in range(len(words)):
        lows[i], highs[i] = psi.extend(memory, layout, words[i], lows[i], highs[i])


@kernel
def read_words(memory: Bytes, layout: Ints, rows: Ints, words: Ints) -> None:
    """Fill `words[:, i]` with the first words of each of `rows`, and move it on past them."""
    for place in range(len(words)):
        word = start = end = 0
        for first in range(0, len(rows), _AT_ONCE):
            last = min(first + _AT_ONCE, len(rows))
            for i in range(first, last):
                psi.fetch(memory, layout, psi.HEAD, rows[i] >> BLOCK_BITS)
            for i in range(first, last):
                psi.fetch_block(memory, layout, rows[i] >> BLOCK_BITS)
            for i in range(first, last):
                if not start <= rows[i] < end:
                    word = psi.word_at(memory, layout, rows[i])
                    start, end = psi.rows_of(memory, layout, word)
                words[place, i], rows[i] = word, psi.psi_of(memory, layout, rows[i])


@inline
def _position_of(memory: Bytes, layout: Ints, row: int) -> int:
    """Find where in the text a row's suffix starts, by following Psi to the next sample."""
    last = as_int(layout[SIZES, psi.ROWS]) - 1
    for steps in range(SAMPLE_STEP):
        block = row >> BLOCK_BITS
        first = psi.read(memory, layout, psi.MARKS_BEFORE, block)
        end = psi.read(memory, layout, psi.MARKS_BEFORE, block + 1)
        psi.fetch(memory, layout, psi.MARK_PLACE, first)
        following = psi.psi_of(memory, layout, row)
        psi.fetch(memory, layout, psi.HEAD, following >> BLOCK_BITS)
        for mark in range(first, min(end, first + psi.BLOCK_ROWS)):
            if psi.read(memory, layout, psi.MARK_PLACE, mark) == row & (psi.BLOCK_ROWS - 1):
                sample = psi.read(memory, layout, psi.MARK_SAMPLE, mark)
                return min(max((sample << SAMPLE_BITS) - steps, 0), last)
        if row == 0:
            return max(last - steps, 0)
        row = following
    return 0  # only in a damaged file


@inline
def _walk_to(memory: Bytes, layout: Ints, position: int) -> tuple[int, int, int]:
    """Give a position's row, its document, and how many of that document's words precede it."""
    sample = position >> SAMPLE_BITS
    row = min(psi.read(memory, layout, psi.SAMPLE_ROW, sample), layout[SIZES, psi.ROWS] - 1)
    boundaries = psi.read(memory, layout, psi.BOUNDARIES_BEFORE, sample)
    words = psi.read(memory, layout, psi.WORDS_BEFORE, sample)
    _, boundary_rows = psi.rows_of(memory, layout, BOUNDARY)
    for _ in range(position & (SAMPLE_STEP - 1)):
        words += 1
        if row < boundary_rows:
            boundaries, words = boundaries + 1, 0
        row = psi.psi_of(memory, layout, row)
    return row, boundaries - 1, min(words, position)


@kernel
def locate(
    memory: Bytes, layout: Ints, low: int, before: int, length: int, places: Ints, words: Ints
) -> int:
    """Place the rows from `low` on in their documents, and copy out the text round each.

    `places[i]` becomes a row's `DOCUMENT` and `POSITION`, and how many words were copied `BEFORE`
    it and from it on, `AFTER`. Those are at most `before` and `length`, and stay in the document.
    They are put end to end in `words`. Return how many there are, or -1 if they do not fit.
    """
    written = 0
    _, boundary_rows = psi.rows_of(memory, layout, BOUNDARY)
    for i in range(len(places)):
        position = _position_of(memory, layout, low + i)
        row, places[i, DOCUMENT], places[i, POSITION] = _walk_to(memory, layout, position)
        earlier = min(before, places[i, POSITION])
        if earlier:
            row, _, _ = _walk_to(memory, layout, position - earlier)
        count = 0
        while count < earlier + length and row >= boundary_rows:
            if written + count == len(words):
                return -1
            words[written + count] = row
            row, count = psi.psi_of(memory, layout, row), count + 1
        places[i, BEFORE], places[i, AFTER] = min(earlier, count), max(count - earlier, 0)
        written += count
    psi.rows_to_words(memory, layout, words[:written], allocate(np.int64, _AT_ONCE))
    return written


@kernel
def spell(memory: Bytes, layout: Ints, words: Ints) -> Bytes:
    """Write out some words, with a line feed after each."""
    text, starts = layout[psi.TEXT, 0], layout[psi.STARTS, 0]
    most = layout[psi.TEXT, 1] - text
    size = 0
    for word in words:
        start, end = _bounds(memory, starts, most, word)
        prefetch(memory, text + start)
        size += end - start + 1
    spelled, size = allocate(np.uint8, size), 0
    for word in words:
        start, end = _bounds(memory, starts, most, word)
        for position in range(text + start, text + end):
            spelled[size] = memory[position]
            size += 1
        spelled[size] = _LINE_FEED
        size += 1
    return spelled


@inline
def _bounds(memory: Bytes, starts: int, most: int, word: int) -> tuple[int, int]:
    """Where a word starts and ends in the vocabulary's text, which has `most` bytes."""
    both = load(memory, starts + 4 * word)
    start = min(both & 0xFFFFFFFF, most)
    return start, max(min(shift_right(both, 32) - 1, most), start)
