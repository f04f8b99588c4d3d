"""A model's whole way between text and word ids: its tokenizer and its vocabulary."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from gramserve.arrays import Array, Ids, Ints
from gramserve.runtime.forking import lazy_property
from gramserve.text.batch import Text
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import MARKERS, encode
from gramserve.text.words import split

if TYPE_CHECKING:
    from gramserve.text.subwords.pieces import Subwords


class WordIds(Protocol):
    """A map between words and ids, such as `vocabulary.Vocabulary`. The markers come first."""

    @property
    def size(self) -> int: ...

    @property
    def tables(self) -> tuple[Any, ...]:
        """The arrays by which kernels look up words, to be given to `vocabulary.look_up_words`."""

    def word(self, word_id: int) -> bytes: ...

    def listing(self) -> bytes:
        """Give all the words in order of id, each followed by a line feed."""

    def starting_with(self, prefix: bytes) -> Ints:
        """Give the ids of the words that have a prefix, in ascending order."""


def ids_of_pieces(subwords: "Subwords", vocabulary: WordIds) -> Ids:
    """Give the model's id for each of the tokenizer's."""
    return encode(vocabulary.tables, subwords.listing)[0]


@dataclass(frozen=True)
class Encoder:
    tokenizer: Tokenizer
    vocabulary: WordIds
    vocabulary_id: str
    """A digest of both. Ids mean the same to all the models that share it."""

    def encode(self, text: Text) -> tuple[Ids, Ints]:
        """Return the ids of each item's tokens, and the items' offsets among them."""
        if subwords := self.tokenizer.subwords:
            return self._encode_pieces(subwords, self.tokenizer.for_subwords(text))
        return encode(self.vocabulary.tables, self.tokenizer.rewrite(text))

    @property
    def lasting_id(self) -> str:
        """The id of the vocabulary that a state vouches for, which leaves out a memory's words."""
        return self.vocabulary_id

    def takes(self, vocabulary_id: str, ids: Array, *, after_states: bool) -> bool:
        """Whether some ids of a vocabulary mean the same here."""
        return vocabulary_id == self.vocabulary_id

    def _encode_pieces(self, subwords: "Subwords", items: list[bytes]) -> tuple[Ids, Ints]:
        word_ids, has_other_words = self._pieces
        cut, others = subwords.cut(items, spell_unknown=has_other_words)
        if others:
            word_ids = np.concatenate(
                [word_ids, encode(self.vocabulary.tables, Text.of_bytes(others))[0]]
            )
        return word_ids.take(cut.ids), cut.offsets

    @lazy_property
    def _pieces(self) -> tuple[Ids, bool]:
        """The model's id of each piece, and whether it has any words that are no pieces."""
        assert self.tokenizer.subwords
        ids = ids_of_pieces(self.tokenizer.subwords, self.vocabulary)
        return ids, int(np.count_nonzero(ids >= len(MARKERS))) < self.vocabulary.size - len(MARKERS)

    def all_words(self) -> list[str]:
        return list(map(self.tokenizer.shown, self.vocabulary.listing().split(b"\n")[:-1]))

    def words(self, ids: Ids | Ints) -> list[str]:
        return list(map(self.tokenizer.shown, map(self.vocabulary.word, ids.tolist())))

    def tokens(self, ids: Ids, offsets: Ints, text: Text | None) -> list[list[str]]:
        """Return each item's tokens. With its text, even unknown words are as they were written."""
        if text is None:
            shown = self.words(ids)
        else:
            words = split(self.tokenizer.rewrite(text))
            shown = list(map(self.tokenizer.shown, map(words.word, range(len(ids)))))
        return [shown[start:end] for start, end in itertools.pairwise(offsets.tolist())]


class Cutting(NamedTuple):
    """All of a base model that a memory's counts depend on."""

    encoder: Encoder
    order: int
    unigrams: int
    """An id from this on is the literal word <unk>."""
    end_id: int
    bounded: bool
    """Whether sentences have markers round them."""

    @property
    def identity(self) -> tuple[Any, ...]:
        """Equal for the models that can share a memory's counts. It keeps no file mapped."""
        return self.encoder.vocabulary_id, *self.encoder.tokenizer.describe().values(), *self[1:]
