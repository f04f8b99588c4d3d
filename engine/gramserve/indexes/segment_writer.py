"""From documents to the sections of one segment, which `psi` and `origins` describe."""

from collections import Counter
from pathlib import Path

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, frozen
from gramserve.building.stores.packing import pack
from gramserve.container.atomic import replacing
from gramserve.container.segments import Entry, segment_name
from gramserve.container.writer import (
    Sections,
    container_checksum,
    container_size,
    write_container,
)
from gramserve.errors import BuildError
from gramserve.indexes import psi
from gramserve.indexes.origins import Origins, origin_sections
from gramserve.indexes.psi import BLOCK_BITS, BLOCK_ROWS, BOUNDARY, SAMPLE_BITS, SAMPLE_STEP
from gramserve.indexes.suffix_sorting import MOST_SYMBOLS, Symbols, suffix_array
from gramserve.runtime.jit import kernel
from gramserve.stores.model_file import SEGMENT, WORD_SECTIONS
from gramserve.succinct.intrinsics import prefetch
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.vocabulary import SLACK
from gramserve.text.words import Words

_KEY_BYTES = 7
"""How many bytes of a word one pass of sorting compares."""
_AHEAD = 24
_PARTS = {"gaps": "text", "blocks": "text", "words": "vocabulary", "vocabulary": "vocabulary"}
_PARTS |= {"marks": "positions", "samples": "positions", "runs": "origins", "files": "origins"}
"""What `gramserve info` calls the sections, by the first word of their names."""


class SegmentWriter:
    """Collects documents as word ids, and then sorts and writes them."""

    def __init__(self) -> None:
        self._vocabulary = Interner()
        empty_word = Text.of_bytes([]).data, np.zeros((1, 2), np.int64)
        self._boundary = self._vocabulary.intern(*empty_word)
        self._pieces: list[Ids] = [self._boundary]
        self._origins: list[Origins] = []

    def add(self, documents: Words, origins: Origins) -> None:
        ids = self._vocabulary.intern(documents.data, documents.edges)
        self._pieces.append(np.insert(ids, documents.offsets[1:], self._boundary[0]))
        self._origins.append(origins)

    def add_segment(self, words: tuple[Bytes, Ints], text: Symbols, origins: list[Origins]) -> None:
        """Add all that another segment holds: its vocabulary, the ids of its text, and origins."""
        data, edges = words
        ids = np.append(self._boundary, self._vocabulary.intern(data, edges[BOUNDARY + 1 :]))
        self._pieces.append(ids[text[1:]])
        self._origins += origins

    def write(self, folder: Path, number: int, weight: int) -> Entry:
        """Write the segment, once. Its bytes depend only on the documents and their origins."""
        sections: Sections = dict(origin_sections(self._origins))
        text, vocabulary = self._in_byte_order()
        for name, array in zip(
            WORD_SECTIONS, vocabulary.freeze(literal_unknown=False), strict=True
        ):
            sections[name] = array[:-SLACK]
        rows, words = len(text), vocabulary.size
        del vocabulary
        sections["gaps"], tables = _compress(text, words)
        widths = {
            name: [max(int(field.max()).bit_length(), 1) for field in fields]
            for name, fields in tables.items()
        }
        sections |= {name: pack(fields, widths[name]) for name, fields in tables.items()}
        documents = sum(len(each.lines) for each in self._origins)
        metadata = {"kind": SEGMENT, "rows": rows, "documents": documents, "widths": widths}
        checksum = container_checksum(metadata, sections)
        with replacing(folder / segment_name(number, checksum), sweep=False) as file:
            write_container(file, metadata, sections)
        parts = Counter[str]()
        for name, section in sections.items():
            stem = name.partition(".")[0]
            parts[_PARTS.get(stem, stem)] += len(section) * section.dtype.itemsize
        parts["headers"] = container_size(metadata, sections) - parts.total()
        return Entry(checksum, documents, rows - documents - 1, weight, dict(sorted(parts.items())))

    def _in_byte_order(self) -> tuple[Symbols, Interner]:
        """Give the text and its vocabulary, with ids that ascend with the words' bytes."""
        is_used = np.zeros(self._vocabulary.size, np.bool_)
        for piece in self._pieces:
            is_used[piece] = True
        used = np.flatnonzero(is_used)
        data, edges = self._vocabulary.words()
        order = used[_sort_words(data, edges[used])]
        del data, edges
        new_ids = np.zeros(len(is_used), np.int32)
        new_ids[order] = np.arange(len(order))
        if (size := sum(map(len, self._pieces))) > MOST_SYMBOLS // 2:
            raise BuildError(f"A segment would have {size:,} tokens. Pass a lower --memory.")
        text = np.empty(size, np.int32)
        while self._pieces:
            piece = self._pieces.pop()
            text[size - len(piece) : size] = new_ids[piece]
            size -= len(piece)
        vocabulary, self._vocabulary = self._vocabulary, Interner()
        return text, vocabulary.select(order)


def _sort_words(data: Bytes, edges: Ints) -> Ints:
    """Give the order of distinct words by their bytes. Each pass sorts only those still tied."""
    order, tied = np.arange(len(edges)), np.arange(len(edges))
    groups, depth = np.zeros(len(edges), np.int32), 0
    while len(tied):
        words, keys = order[tied], np.empty(len(tied), np.int64)
        _keys_at(frozen(data), edges, words, depth, keys)
        ranking = np.lexsort((keys, groups))
        order[tied], keys = words[ranking], keys[ranking]
        is_first = np.append(True, (keys[1:] != keys[:-1]) | (groups[1:] != groups[:-1]))
        is_tied = ~(is_first & np.append(is_first[1:], True))
        tied, groups = tied[is_tied], is_first.cumsum(dtype=np.int32)[is_tied]
        depth += _KEY_BYTES
    return order


@kernel
def _keys_at(data: Bytes, edges: Ints, words: Ints, depth: int, keys: Ints) -> None:
    """Set each word's key: its `_KEY_BYTES` bytes from `depth` on, above how many there are."""
    for i in range(len(words)):
        start, end = edges[words[i], 0] + depth, edges[words[i], 1]
        key = 0
        for position in range(start, start + _KEY_BYTES):
            key = key << 8 | (data[position] if position < end else 0)
        keys[i] = key << 3 | min(max(end - start, 0), _KEY_BYTES)


def _compress(text: Symbols, words: int) -> tuple[Bytes, dict[str, list[Array]]]:
    """Give the blocks of Psi, and the fields of each of `psi.TABLES`."""
    order = suffix_array(text, words)
    following, first_rows = np.empty_like(text), np.zeros(words + 1, np.int64)
    sample_rows = np.empty(-(-len(text) // SAMPLE_STEP), np.int64)
    _make_psi(text, order, first_rows, np.empty(words, np.int32), following, sample_rows)
    del order
    gaps, offsets = psi.encode_gaps(following)
    marks = np.argsort(sample_rows)
    marks_before = (sample_rows[marks] >> BLOCK_BITS).searchsorted(np.arange(len(offsets) + 1))
    heads = following[::BLOCK_ROWS]
    boundaries, samples = np.flatnonzero(text == BOUNDARY), np.arange(0, len(text), SAMPLE_STEP)
    boundaries_before = boundaries.searchsorted(samples)
    words_before = np.maximum(samples - boundaries[np.maximum(boundaries_before - 1, 0)] - 1, 0)
    return gaps, {
        "words": [first_rows],
        "blocks": [np.append(heads, 0), np.append(offsets, 0), marks_before],
        "marks": [sample_rows[marks] & (BLOCK_ROWS - 1), marks],
        "samples": [sample_rows, boundaries_before, words_before],
    }


@kernel
def _make_psi(
    text: Symbols, order: Symbols, first_rows: Ints, free: Symbols, psi: Symbols, sample_rows: Ints
) -> None:
    """Fill `psi`, `sample_rows` and `first_rows`, which start as zeros, from a suffix array.

    The rows of one word are in the order of the suffixes that follow it. `free` is scratch, for
    each word's next row.
    """
    for word in text:
        first_rows[word + 1] += 1
    for word in range(len(free)):
        free[word] = max(first_rows[word], 1)
        first_rows[word + 1] += first_rows[word]
    psi[0] = 0
    for row in range(len(order)):
        prefetch(text, order[min(row + _AHEAD, len(order) - 1)] - 1)
        position = order[row]
        if position & (SAMPLE_STEP - 1) == 0:
            sample_rows[position >> SAMPLE_BITS] = row
        if position:
            word = text[position - 1]
            psi[free[word]] = row
            free[word] += 1
