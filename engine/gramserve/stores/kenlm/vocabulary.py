"""The vocabulary of a KenLM binary, under gramserve's ids.

Every gramserve model numbers <unk>, <s> and </s> 0, 1 and 2, and KenLM only promises the first. So
up to four words trade ids, and all the others keep the file's.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.errors import QueryError
from gramserve.runtime.forking import lazy_property
from gramserve.runtime.jit import kernel
from gramserve.stores.kenlm.header import Cursor
from gramserve.stores.kenlm.word_hashes import WordHashes
from gramserve.text.batch import Text
from gramserve.text.vocabulary import (
    BEGIN,
    END,
    MARKERS,
    UNKNOWN,
    encode,
    trade,
    trades_of,
    with_prefix,
)

_PIECE = 1 << 22


def take_spellings(cursor: Cursor, words: int) -> Bytes:
    """Take the words, which are in order of id, each followed by a zero byte."""
    start = end = cursor.offset
    first = MARKERS[UNKNOWN] + b"\0"
    if not first.startswith(cursor.memory[start : start + len(first)].tobytes()):
        raise cursor.corrupt("its words are not where the sizes in its header put them")
    while len(piece := cursor.memory[end : end + _PIECE]):
        here = len(piece) - int(np.count_nonzero(piece))
        if here >= words:
            end += int(np.flatnonzero(piece == 0)[words - 1]) + 1
            return cursor.memory[cursor.take("words", end - start) : end]
        words -= here
        end += len(piece)
    raise cursor.truncated("words")


class KenlmVocabulary:
    def __init__(self, name: str, hashes: WordHashes, spellings: Bytes | None) -> None:
        """Work out how to trade the file's own ids, which `hashes` gives, for those of `tables`."""
        self._name = name
        self.hashes, self.spellings = hashes, spellings
        begin, end = encode(hashes, Text.of_items(MARKERS[BEGIN:]))[0].tolist()
        self.has_end = end != UNKNOWN
        self.size = hashes.size + [begin, end].count(UNKNOWN)
        """A marker that the file lacks has an id all the same, and is scored as <unk>."""
        displaced = [i for i in (BEGIN, END) if i < hashes.size and i not in (begin, end)]
        vacant = [i for i in (begin, end, *range(hashes.size, self.size)) if i > END]
        self._file_ids = {BEGIN: begin, END: end, **dict(zip(vacant, displaced, strict=False))}
        self.to_file = trades_of(self._file_ids)
        from_file = {own: i for i, own in self._file_ids.items() if own != UNKNOWN}
        self._from_file = trades_of(from_file)
        self.tables = hashes.with_trades(self._from_file)

    def to_file_ids(self, words: Array) -> Array:
        """Give the file's ids for an int32 array of ours. A negative number stays as it is."""
        return _traded(words, self.to_file)

    def word(self, word_id: int) -> bytes:
        if word_id < len(MARKERS):
            return MARKERS[word_id]
        own = self._file_ids.get(word_id, word_id)
        return self._spelt[self._starts[own] : self._starts[own + 1] - 1].tobytes()

    def listing(self) -> bytes:
        words = self._spelt.tobytes().replace(b"\n", b" ").split(b"\0")[:-1]
        words += [b""] * (self.size - len(words))
        for word_id in self._file_ids:
            words[word_id] = self.word(word_id)
        return b"\n".join(words) + b"\n"

    def starting_with(self, prefix: bytes) -> Ints:
        """Return the ids of the words that have a prefix, in ascending order."""
        chosen = with_prefix(self._spelt, self._starts, prefix)
        return np.sort(_traded(chosen.astype(np.int32), self._from_file)).astype(np.int64)

    def agrees_with_hashes(self) -> bool:
        """Whether each word's hash finds that word, or another listing of it."""
        edges = np.column_stack([self._starts[:-1], self._starts[1:] - 1])
        data = Text.of(self._spelt.data, edges[0]).data
        found = self.hashes.ids_of(data, edges)
        elsewhere = np.flatnonzero(found != np.arange(len(found)))
        return all(
            np.array_equal(data[slice(*edges[own])], data[slice(*edges[found[own]])])
            for own in elsewhere
        )

    @property
    def lack_of_words(self) -> str:
        """What to say of a file that was built without its words."""
        return (
            f"{self._name} holds only the hashes of its words, so it can score text but not name "
            "words. Make a model that has them from a list of the words, with "
            "`gramserve build FILE --vocabulary WORDS -o MODEL.gslm`."
        )

    @property
    def _spelt(self) -> Bytes:
        if self.spellings is None:
            raise QueryError(self.lack_of_words, "not_supported")
        return self.spellings

    @lazy_property
    def _starts(self) -> Ints:
        return np.append(0, np.flatnonzero(self._spelt == 0) + 1)


def _traded(ids: Array, trades: Array) -> Array:
    traded = np.empty(len(ids), np.int32)
    _trade(ids, trades, traded)
    return traded


@kernel
def _trade(ids: Array, trades: Array, traded: Array) -> None:
    """Copy `ids` to `traded`, changing those that `trades` lists. It is one vectorised pass."""
    for i in range(len(ids)):
        traded[i] = trade(trades, ids[i])
