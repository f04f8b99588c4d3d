"""Text as the online trie's symbols: the two markers, and then each code point in order."""

import numpy as np

from gramserve.arrays import Ints, offsets_of
from gramserve.errors import QueryError
from gramserve.runtime.jit import inline
from gramserve.text.characters import CODE_POINTS

BEGIN, END, _FIRST_CHARACTER = range(3)
_MARKERS = ("<s>", "</s>")
_FIRST_SURROGATE, _LAST_SURROGATE = 0xD800, 0xDFFF


@inline
def is_symbol(symbol: int) -> bool:
    """Whether a number is a marker, or a character that text can hold."""
    point = symbol - _FIRST_CHARACTER
    is_surrogate = _FIRST_SURROGATE <= point <= _LAST_SURROGATE
    return symbol >= 0 and point < CODE_POINTS and not is_surrogate


def symbols_of(text: str) -> Ints:
    try:
        return (
            np.frombuffer(text.encode("utf-32-le"), np.uint32).astype(np.int64) + _FIRST_CHARACTER
        )
    except UnicodeEncodeError as error:
        raise QueryError(
            f"Character {error.start} is a lone surrogate, which is not text."
        ) from None


def flattened(items: list[str], *, bos: bool = False, eos: bool = False) -> tuple[Ints, Ints]:
    """Return the items' symbols, with the markers that are asked for, and their offsets."""
    if not all(isinstance(item, str) for item in items):
        raise QueryError("Each item must be a string.")
    offsets = offsets_of(np.fromiter(map(len, items), np.int64, len(items)) + bos + eos)
    symbols = np.full(offsets[-1], -1)
    symbols[offsets[:-1] if bos else []], symbols[offsets[1:] - 1 if eos else []] = BEGIN, END
    symbols[symbols < 0] = symbols_of("".join(items))
    return symbols, offsets


def spelled(symbol: int) -> str:
    return _MARKERS[symbol] if symbol < _FIRST_CHARACTER else chr(symbol - _FIRST_CHARACTER)
