"""The text that each of a decoder's tokens stands for, and where words start and end in it."""

import re
import unicodedata
from collections.abc import Callable, Sequence

_BYTE_TOKEN = re.compile(r"<0x([0-9A-F]{2})>")
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u2e80-\u9fff\uf900-\ufaff\uff66-\uff9f"
    "\U00020000-\U0003ffff]"
)
"""Thai, Lao, Burmese, Khmer, Chinese and Japanese, which put no spaces between words."""
_LEADS_OF_LETTERS = frozenset([*range(0xC3, 0xE2), *range(0xEA, 0xEE)])
"""The first bytes, in UTF-8, of the blocks that mostly hold letters of the other scripts."""
_FOLLOWING_BYTES = bytes(range(0x80, 0xC0))
_LOW_SURROGATE = 0xDC00


def _byte_level_table() -> dict[int, int]:
    """Byte-level BPE shows a printable byte as itself, and numbers the others from U+0100."""
    hidden = [*range(0x21), *range(0x7F, 0xA1), 0xAD]
    return {0x100 + number: byte for number, byte in enumerate(hidden)}


_BYTE_OF_CHARACTER = _byte_level_table()


def _byte_level(piece: str) -> bytes:
    try:
        return piece.translate(_BYTE_OF_CHARACTER).encode("latin-1")
    except UnicodeEncodeError:  # an added token, which is written as it is
        return piece.encode()


def _sentencepiece(piece: str) -> bytes:
    byte = _BYTE_TOKEN.fullmatch(piece)
    return bytes.fromhex(byte[1]) if byte else piece.replace("▁", " ").encode()


def _wordpiece(piece: str) -> bytes:
    return (piece[2:] if piece.startswith("##") else f" {piece}").encode()


def _end_marked(piece: str) -> bytes:
    return piece.replace("</w>", " ").encode()


_SPELLERS: dict[str, Callable[[str], bytes]] = {
    "Ġ": _byte_level,
    "▁": _sentencepiece,
    "##": _wordpiece,
    "</w>": _end_marked,
}
MARKS = tuple(_SPELLERS)
"""How each kind of tokenizer shows where its words start, go on or end."""


def mark_of(pieces: Sequence[str | None]) -> str | None:
    """Tell the kind of a tokenizer, by which of `MARKS` is commonest in its pieces."""
    joined = "\n".join(filter(None, pieces))
    mark = max(MARKS, key=joined.count)
    return mark if mark in joined else None


def spell(pieces: Sequence[str | None], mark: str | None) -> list[bytes]:
    """Give the UTF-8 of each piece. A piece may hold only a part of a character."""
    speller = _SPELLERS[mark] if mark else str.encode
    return [speller(piece) if piece else b"" for piece in pieces]


def as_text(spelling: bytes) -> str:
    """Decode a token's bytes. Those of a part of a character come back by `as_bytes`."""
    return spelling.decode(errors="surrogateescape")


def as_bytes(text: str) -> bytes:
    """Undo `as_text`."""
    return text.encode(errors="surrogateescape")


def is_letter(character: str) -> bool:
    """Whether a character is a letter, a digit or an accent, or is only a part of a character."""
    return character.isalnum() or unicodedata.category(character) in ("Mn", "Mc", "Cs")


def is_unspaced(character: str) -> bool:
    """Whether a character, or the one that a stray byte begins, is of a script without spaces."""
    stray_byte = ord(character) - _LOW_SURROGATE
    return 0xE3 <= stray_byte <= 0xE9 or _UNSPACED.match(character) is not None


def _joins(character: str) -> bool:
    """Whether a character makes one word with a neighbour for which this also holds."""
    stray_byte = ord(character) - _LOW_SURROGATE
    if 0x80 <= stray_byte <= 0xFF:
        return stray_byte in _FOLLOWING_BYTES or stray_byte in _LEADS_OF_LETTERS
    return is_letter(character) and not is_unspaced(character)


def starts_in_word(spelling: bytes) -> bool:
    """Whether a token would go on with a word that the text before it `ends_in_word`."""
    return bool(spelling) and _joins(as_text(spelling[:4])[0])


def ends_in_word(spelling: bytes, before: bool) -> bool:
    """Whether a word may go on after a token. `before` is the same for the text up to the token."""
    last_start = len(spelling.rstrip(_FOLLOWING_BYTES)) - 1
    return before if last_start < 0 else starts_in_word(spelling[last_start:])
