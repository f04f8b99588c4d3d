"""A model's whole way between text and word ids: its tokenizer and its vocabulary."""

import itertools
from dataclasses import dataclass
from typing import Any, Protocol

from gramserve.arrays import Ids, Ints
from gramserve.text.batch import Text
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import encode
from gramserve.text.words import split


class WordIds(Protocol):
    """A map between words and ids, such as `vocabulary.Vocabulary`. The markers come first."""

    @property
    def size(self) -> int: ...

    @property
    def tables(self) -> tuple[Any, ...]:
        """What kernels give to `vocabulary.look_up_words`."""

    def word(self, word_id: int) -> bytes: ...

    def listing(self) -> bytes:
        """Give all the words in order of id, each followed by a line feed."""


@dataclass(frozen=True)
class Encoder:
    tokenizer: Tokenizer
    vocabulary: WordIds
    vocabulary_id: str
    """A digest of both. Ids mean the same to all the models that share it."""

    def encode(self, text: Text) -> tuple[Ids, Ints]:
        """Return the ids of each item's tokens, and the items' offsets among them."""
        return encode(self.vocabulary.tables, self.tokenizer.rewrite(text))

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
