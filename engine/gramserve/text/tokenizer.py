"""The tokenizer: a rewrite of the text before it is split at blanks.

It normalises, changes case, and then cuts the text into words, characters or subword pieces.

`basic` puts spaces round every punctuation mark and symbol, except an apostrophe inside a word and
the markers <s>, </s> and <unk>. What a character is, and its lower case, come from a table that is
saved in the model, so a newer Unicode in another Python cannot change a model's answers.
"""

import functools
import os
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gramserve.arrays import Array, Bytes, Flags, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.hashing import load_up_to
from gramserve.succinct.intrinsics import one_if
from gramserve.text import NORMAL_FORMS, RECIPES, SUBWORD_KINDS, TOKENIZERS
from gramserve.text.batch import Text
from gramserve.text.characters import UNNAMED, decode_point, encode_point, spell_out
from gramserve_client.protocol.items import CHARACTER, PIECE, PIECE_IDS, PIECES, WORD, Item

if TYPE_CHECKING:
    from gramserve.text.subwords.pieces import Subwords

CHARACTERS = "characters"
"""In place of a tokenizer, for a model whose tokens are code points."""
FULL_NAMES = {
    name + form + case
    for name in (
        *TOKENIZERS,
        CHARACTERS,
        *SUBWORD_KINDS,
        *(f"{each}+nemo" for each in SUBWORD_KINDS),
    )
    for form in ("", *(f"+{form}" for form in NORMAL_FORMS))
    for case in ("", "+uppercase")
}

# A table entry is a code point above its kind, above its lower case. Entries ascend; the first 128
# are ASCII. A code point with no entry is a letter with no case.
_POINT_SHIFT, _KIND_SHIFT, _LOWER_MASK = 32, 24, (1 << 21) - 1
_LETTER, _MARK, _APOSTROPHE, _BLANK = range(4)
_KIND_MASK = 3
_LAST_CASED_OR_SYMBOL = 0x1FFFF
_SIGMA, _FINAL_SIGMA = 0x3A3, 0x3C2
_SPACE, _LESS_THAN = ord(" "), ord("<")
_BEGIN, _END, _UNKNOWN = (int.from_bytes(m, "little") for m in (b"<s>", b"</s>", b"<unk>"))


@dataclass(frozen=True, slots=True)
class Tokenizer:
    name: str
    lowercase: bool
    characters: Ints
    """The table of characters. It is empty when no character needs looking up."""

    uppercase: bool = False
    normalize: str | None = None
    subwords: "Subwords | None" = None

    @classmethod
    def create(
        cls, name: str, lowercase: bool, uppercase: bool = False, normalize: str | None = None
    ) -> Self:
        table = _character_table() if lowercase or name == "basic" else np.zeros(0, np.int64)
        return cls(name, lowercase, frozen(table), uppercase, normalize)

    @classmethod
    def of_option(
        cls,
        given: str | os.PathLike[str] | None,
        lowercase: bool = False,
        uppercase: bool = False,
        normalize: str | None = None,
    ) -> Self:
        """Make the tokenizer that `--tokenizer` asks for, by its name or from a file."""
        if given is None or given in TOKENIZERS:
            return cls.create(str(given or "whitespace"), lowercase, uppercase, normalize)
        from gramserve.text.subwords.pieces import Subwords

        subwords = Subwords.of_file(given)
        return replace(
            cls.create(subwords.kind, lowercase, uppercase, normalize), subwords=subwords
        )

    @classmethod
    def of_full_name(cls, full_name: str, lowercase: bool, characters: Ints, source: bytes) -> Self:
        """Make the tokenizer that a model file names. `source` is a subword tokenizer's file."""
        name, *steps = full_name.split("+")
        form, subwords = next((step for step in steps if step in NORMAL_FORMS), None), None
        if name in SUBWORD_KINDS:
            from gramserve.text.subwords.pieces import Subwords

            subwords = Subwords(name, source, "nemo" in steps)
        return cls(name, lowercase, characters, "uppercase" in steps, form, subwords)

    @property
    def full_name(self) -> str:
        """The tokenizer's name in a model file, which lists each of its steps.

        A release that lacks a step does not know the name, and refuses the file.
        """
        nemo = "nemo" if self.subwords and self.subwords.nemo else None
        return "+".join(
            filter(None, [self.name, nemo, self.normalize, "uppercase" * self.uppercase])
        )

    def fitted(self, vocabulary: Any, name: str) -> Self:
        """Give this tokenizer as it is to be used with a model whose words came ready made."""
        if self.subwords is None:
            return self
        from gramserve.text.subwords.fitting import fitted

        return replace(self, subwords=fitted(self.subwords, vocabulary, name))

    @property
    def flags(self) -> list[str]:
        """The command-line flags that a build needs to make this tokenizer."""
        given = {
            "--unit=char": self.by_character,
            "--tokenizer=basic": self.name == "basic",
            "--tokenizer=FILE": self.subwords,
            "--lowercase=True": self.lowercase,
            "--uppercase=True": self.uppercase,
            f"--normalize={self.normalize}": self.normalize,
        }
        return list(filter(given.get, given))

    def describe(self) -> dict[str, Any]:
        return {
            "unit": self.unit,
            "tokenizer": self.name,
            "lowercase": self.lowercase,
            "uppercase": self.uppercase,
            "normalize": self.normalize,
            **({"tokenizer_id": self.subwords.digest} if self.subwords else {}),
        }

    def without_splitting(self) -> Self:
        """Give a tokenizer for text that is already cut. It changes only case and normal form."""
        table = self.characters if self.lowercase else self.characters[:0]
        form = None if self.joins_lines else self.normalize
        if self.subwords:  # whose pieces, such as ▁ and Ġ, are not text
            return type(self).create("whitespace", False)
        return replace(self, name="whitespace", characters=table, normalize=form)

    @property
    def unit(self) -> str:
        return PIECE if self.subwords else CHARACTER if self.name == CHARACTERS else WORD

    @property
    def joins_lines(self) -> bool:
        return self.normalize in RECIPES

    @property
    def rewrites(self) -> bool:
        return len(self.characters) > 0 or self.unit != WORD or self._normalizes

    @property
    def _normalizes(self) -> bool:
        return self.uppercase or self.normalize is not None

    @property
    def by_character(self) -> bool:
        return self.name == CHARACTERS

    def text_of(self, items: Iterable[Item]) -> Text:
        return Text.of_items(items, self.unit)

    def shown(self, word: bytes) -> str:
        """A word of the vocabulary as callers see it."""
        word = self.subwords.piece_of(word) if self.subwords else word
        return (UNNAMED.get(word, word) if self.by_character else word).decode(
            errors="backslashreplace"
        )

    def joined(self, words: Sequence[bytes]) -> str:
        """Put words, characters or pieces together as text again."""
        if self.subwords:
            return self.subwords.library.join(list(map(self.shown, words)))
        if self.by_character:
            return "".join(map(self.shown, words))
        return b" ".join(words).decode(errors="backslashreplace")

    def rewrite_prefix(self, prefix: Text) -> Bytes:
        """Put the start of a word in the model's case."""
        prefix = (self if self.by_character else self.without_splitting()).rewrite(prefix)
        space = 1 if self.by_character else 0  # which follows each character that is spelled out
        return prefix.data[: max(prefix.offsets[-1] - space, 0)]

    def rewrite(self, text: Text) -> Text:
        if self.subwords:
            return self.subwords.spelled(self.for_subwords(text))
        text = self._prepared(text)
        return spell_out(text) if self.name == CHARACTERS else text

    def _prepared(self, text: Text) -> Text:
        if self._normalizes:
            from gramserve.text.normalizing import normalized

            text = normalized(text, self.normalize, self.uppercase)
        return self._by_table(text) if len(self.characters) else text

    def for_subwords(self, text: Text) -> list[bytes]:
        """Do all that comes before cutting. Items that are pieces already stay as they are."""
        items = self._prepared(text).items()
        for index in np.flatnonzero(are_given_as_pieces(text)).tolist():
            items[index] = text.item(index)
        return items

    def _by_table(self, text: Text) -> Text:
        data = np.empty(3 * len(text.data), np.uint8)
        offsets = np.zeros(len(text) + 1, np.int64)
        basic = self.name == "basic"
        _rewrite(text.data, text.offsets, self.characters, basic, self.lowercase, data, offsets)
        return Text.of(data[: offsets[-1]].data, offsets, lines=text.lines)


def are_given_as_pieces(text: Text) -> Flags:
    firsts = text.data[text.offsets[:-1]]
    is_marked: Flags = (firsts == PIECES[0]) | (firsts == PIECE_IDS[0])
    return is_marked & (text.offsets[:-1] < text.offsets[1:])


@functools.cache
def _character_table() -> Array:
    entries = []
    for point in range(_LAST_CASED_OR_SYMBOL + 1):
        character = chr(point)
        kind = _LETTER
        if character in " \t\r\n":
            kind = _BLANK
        elif character in "'’":
            kind = _APOSTROPHE
        elif unicodedata.category(character)[0] in "PS" and character != "_":
            kind = _MARK
        lower = ord(character.lower()[0])
        if point < 128 or kind != _LETTER or lower != point:
            entries.append(point << _POINT_SHIFT | kind << _KIND_SHIFT | lower)
    return np.array(entries, np.int64)


@inline
def _describe(characters: Ints, point: int) -> tuple[int, int]:
    """Return a code point's kind and lower case, from the table of characters.

    ASCII takes one load, and any other character a binary search.
    """
    low, high = 0, len(characters)
    if 0 <= point < min(128, high):
        low, high = point, point + 1
    while high - low > 1:
        middle = (low + high) >> 1
        if characters[middle] >> _POINT_SHIFT <= point:
            low = middle
        else:
            high = middle
    if characters[low] >> _POINT_SHIFT != point:
        return _LETTER, point
    return (characters[low] >> _KIND_SHIFT) & _KIND_MASK, characters[low] & _LOWER_MASK


@inline
def _marker_length(data: Bytes, position: int, end: int) -> int:
    """The length of the <s>, </s> or <unk> at a position, or 1 if there is none."""
    for marker, length in ((_BEGIN, 3), (_END, 4), (_UNKNOWN, 5)):
        if position + length <= end and load_up_to(data, position, length) == marker:
            return length
    return 1


@inline
def _rewrite_item(
    data: Bytes,
    position: int,
    end: int,
    table: Ints,
    basic: bool,
    lowercase: bool,
    out: Bytes,
    written: int,
) -> int:
    """Rewrite `data[position:end]` into `out` from `written`, and return the new `written`.

    Each character costs one look-up in `table`, the table of characters, or two if its meaning
    depends on the next.
    """
    previous = _BLANK
    while position < end:
        point, length = decode_point(data, position, end)
        kind, lower = _describe(table, point)
        if point == _LESS_THAN:
            length = _marker_length(data, position, end)
        if previous == _LETTER and (kind == _APOSTROPHE or point == _SIGMA):
            after = position + length
            following = decode_point(data, after, end)[0] if after < end else _SPACE
            if _describe(table, following)[0] == _LETTER:
                kind = _LETTER
            elif point == _SIGMA:
                lower = _FINAL_SIGMA
        apart = basic and kind != _LETTER and kind != _BLANK
        out[written] = _SPACE
        written += one_if(apart)
        if lowercase and lower != point and point != _LESS_THAN:
            written = encode_point(lower if point >= 0x80 else lower & 0x7F, out, written)
        else:
            for i in range(length):
                out[written + i] = data[position + i]
            written += length
        out[written] = _SPACE
        written += one_if(apart)
        position += length
        previous = kind
    return written


@kernel
def _rewrite(
    data: Bytes, offsets: Ints, table: Ints, basic: bool, lowercase: bool, out: Bytes, ends: Ints
) -> None:
    """Rewrite a `Text`'s `data` and `offsets` into `out` and `ends`, in one pass.

    `out` needs three times the bytes of `data`, since no character grows to more than that.
    """
    for item in range(len(offsets) - 1):
        start, end = offsets[item], offsets[item + 1]
        ends[item + 1] = _rewrite_item(data, start, end, table, basic, lowercase, out, ends[item])
