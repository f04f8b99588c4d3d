"""Finding damage in a KenLM binary, which has no checksum, by what holds in every sound one.

A changed value that is still a possible one cannot be found, and nor can a changed key of a probing
table. The usual damage can: a block of zeros, from a download or a copy that was never finished.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gramserve.arrays import Array, Bytes
from gramserve.stores.kenlm import probing, trie
from gramserve.stores.kenlm.hash_table import HashTable
from gramserve.stores.protocol import BACKOFF, PROB
from gramserve.text.vocabulary import UNKNOWN

if TYPE_CHECKING:
    from gramserve.stores.kenlm.file import KenlmFile

_BLOCK = 4096
"""The bytes of a disk's block."""
_FEWEST_KEYS = 50
"""A block of a table in which so many keys are expected is empty with a chance below e^-50."""
_NEVER = 99
"""A log10 probability of minus this, or less, stands for a probability of 0."""
_RECORDS_AT_ONCE = 1 << 20


def plain_faults(file: "KenlmFile") -> Iterator[str]:
    """Yield the faults that show at about the speed of reading the file."""
    counts, words = file.header.counts, file.vocabulary.hashes.table
    if file.header.is_probing:
        yield from _table_faults(file, "word hashes", words, file.vocabulary.hashes.size - 1)
        if _has_probabilities(file):
            yield from _zeroed(file, "1-grams")
        for n, count in enumerate(counts[1:], 2):
            yield from _table_faults(file, f"{n}-grams", probing.table_at(file.layout, n), count)
        return
    hashes = words.keys(file.memory).view(np.uint64)
    if (hashes[1:] < hashes[:-1]).any() or not hashes.all():
        yield "its word hashes are out of order"
    for n in range(1, file.order + 1):
        yield from _zeroed(file, f"{n}-grams")
    yield from _quantisation_faults(file)


def deeper_faults(file: "KenlmFile") -> Iterator[str]:
    """Yield the faults that take a look at every word, and at every record of a trie."""
    probs, backoffs = _unigrams(file)
    is_positive = not file.header.is_probing and (probs[UNKNOWN + 1 :] > 0).any()
    if is_positive or np.isnan(probs).any() or not np.isfinite(backoffs).all():
        yield "some of its 1-grams have values that are not log probabilities"
    if file.header.has_words and not file.vocabulary.agrees_with_hashes():
        yield "its words do not agree with their hashes"
    for n in range(1, 1 if file.header.is_probing else file.order):
        yield from _trie_faults(file, n)


def _table_faults(file: "KenlmFile", part: str, table: HashTable, count: int) -> Iterator[str]:
    """Yield a hash table's faults: the wrong number of entries, or a block of zeros.

    A table of a middle order may also hold n-grams that KenLM added, and did not count.
    """
    found = int(np.count_nonzero(table.keys(file.memory)))
    may_have_more = part not in ("word hashes", f"{file.order}-grams")
    if found < count or (found > count and not may_have_more):
        yield f"the table of its {part} has {found:,} entries, but its header counts {count:,}"
    if _BLOCK / table.entry_bytes * count / table.buckets >= _FEWEST_KEYS:
        yield from _zeroed(file, part)


def _zeroed(file: "KenlmFile", part: str) -> Iterator[str]:
    """Look for a block of zeros in a part. Nearly every block is cleared by its first few bytes."""
    start, blocks = file.part_starts[part], file.bytes_by_part[part] // _BLOCK
    words = np.ndarray((blocks, _BLOCK // 8), np.int64, file.memory.data, start)
    suspects = np.arange(blocks)
    for column in words.T:
        if len(suspects := suspects[column[suspects] == 0]) == 0:
            return
    yield f"its {part} have a block of zeros at byte {start + _BLOCK * int(suspects[0]):,}"


def _unigrams(file: "KenlmFile") -> Array:
    """Rows of the words' log10 probabilities, whose signs a probing file borrows, and backoffs."""
    stride = file.bytes_by_part["1-grams"] // (file.header.counts[0] + 2 - file.header.is_probing)
    shape, start = (2, file.vocabulary.hashes.size), file.part_starts["1-grams"]
    return np.ndarray(shape, np.float32, file.memory.data, start, (4, stride))


def _has_probabilities(file: "KenlmFile") -> bool:
    """Whether the 1-grams are an ordinary model's, in which a block of zeros would be damage.

    It is False for a grammar that gives every word 1 or 0.
    """
    probs, backoffs = _unigrams(file)
    with np.errstate(invalid="ignore"):
        is_ordinary = (probs != 0) & (np.abs(probs) < _NEVER)
    return bool(is_ordinary.any()) or not backoffs.view(np.uint32).any()


def _quantisation_faults(file: "KenlmFile") -> Iterator[str]:
    """Yield a fault for each table of values that does not ascend.

    The two zeros that start a table of backoffs are left out.
    """
    for rows in file.layout[1:]:
        for row, first in ((rows[PROB], 0), (rows[BACKOFF], 2)):
            values = _floats(file.memory, int(row["table"]), 1 << int(row["bits"]))[first:]
            if (values[1:] < values[:-1]).any():
                yield "its quantisation tables are out of order"


def _floats(memory: Bytes, start: int, count: int) -> Array:
    """The floats of a table, or none if its offset is 0."""
    return np.ndarray(count if start else 0, np.float32, memory.data, start)


def _trie_faults(file: "KenlmFile", n: int) -> Iterator[str]:
    """Yield a fault unless order n's pointers rise from 0 and siblings ascend by word."""
    parents, children = file.header.counts[n - 1 : n + 1]
    for first in range(0, parents, _RECORDS_AT_ONCE):
        nodes = np.arange(first, min(first + _RECORDS_AT_ONCE, parents) + 1)
        starts = trie.first_children(file.memory, file.layout, n, nodes)
        if (np.diff(starts) < 0).any() or starts[-1] > children or (first == 0 and starts[0]):
            yield f"a {n}-gram has a wild pointer"
            return
        for child in range(starts[0], starts[-1], _RECORDS_AT_ONCE):
            records = np.arange(child, min(child + _RECORDS_AT_ONCE + 1, starts[-1]))
            words = trie.words_of(file.memory, file.layout, n + 1, records)
            falls = records[1:][words[1:] < words[:-1]]
            is_first_child = starts[starts.searchsorted(falls)] == falls
            if not is_first_child.all() or words.max() >= file.vocabulary.hashes.size:
                yield f"its {n + 1}-grams are out of order, or have words that it lacks"
                return
