"""The items that a query asks about: text, lists of tokens, or a batch of word ids."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve_client.protocol.errors import QueryError, item_error, not_an_item, quoted

WORD, CHARACTER, PIECE = "word", "char", "piece"
"""The units of models."""
MARKER_BYTES = {b"<unk>": b"\xfd", b"<s>": b"\xfe", b"</s>": b"\xff"}
"""How the markers are written in an item for a character model."""
PIECES, PIECE_IDS = b"\xff", b"\xfe"
"""How an item for a subword model starts if it is no raw text, but pieces or the tokenizer's ids.

Those follow with spaces between them, the ids in decimal.
"""
_BLANKS = b" \t\r\n"


@dataclass(frozen=True, eq=False)
class Batch:
    """Items as word ids: item i is `ids[offsets[i]:offsets[i + 1]]`, with no sentence markers.

    `encode` makes one, and any query takes it in place of text. `vocabulary_id` names the
    vocabulary that the ids belong to, and other models refuse the batch. One that a client made
    keeps its text, which is sent in its place if the server's vocabulary has since changed.
    """

    ids: NDArray[np.uint32]
    offsets: NDArray[np.int64]
    vocabulary_id: str
    _text: Any = field(default=None, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.offsets) - 1


Item: TypeAlias = str | bytes | Sequence[str] | Sequence[bytes] | Sequence[int]
Items: TypeAlias = Iterable[Item] | Batch


def are_states(items: object) -> bool:
    """Whether a caller gave a model's states where it could have given items."""
    return isinstance(items, np.ndarray | np.void) and items.dtype.kind == "V"


def as_phrases(words: Any, vocabulary_id: str) -> Any:
    """Make a `Batch` of a flat list of ids, with an item for each. Leave any other items alone."""
    if isinstance(words, list | tuple) and words and isinstance(words[0], int | np.integer):
        words = np.array(words)
    if isinstance(words, np.ndarray) and words.dtype.kind in "iuf":
        return Batch(words, np.arange(words.size + 1), vocabulary_id)
    return words


def as_list(items: Any) -> list[Any]:
    """List a caller's items. Raise `QueryError` for one string, and for what has no order."""
    if isinstance(items, list):
        return items
    if isinstance(items, str | bytes):
        raise QueryError("Expected a list of items but got one string. Write [text].")
    if not isinstance(items, Iterable) or isinstance(items, Mapping | set | frozenset):
        raise QueryError(f"Expected a list of items but got {type(items).__name__}. Use [...].")
    return list(items)


def item_bytes(item: Any, index: int, unit: str) -> bytes:
    """Write a string or a list of tokens as a model of a unit reads it. Errors name `index`."""
    try:
        if isinstance(item, str | bytes):
            return item.encode() if isinstance(item, str) else item
        if not isinstance(item, Sequence | np.ndarray):
            raise TypeError
        if unit == CHARACTER:
            tokens = (token if isinstance(token, bytes) else str.encode(token) for token in item)
            return b"".join(MARKER_BYTES.get(token, token) for token in tokens)
        if len(item) == 0:
            return b""
        if unit == PIECE and isinstance(item[0], int | np.integer):
            return PIECE_IDS + b" ".join(b"%d" % operator.index(each) for each in item)
        joined = b" ".join(item) if isinstance(item[0], bytes) else " ".join(item).encode()
    except TypeError:
        raise not_an_item(index) from None
    except UnicodeEncodeError:
        reason = "holds a lone surrogate, which is not text. Remove it, or pass bytes."
        raise item_error(index, reason) from None
    if len(joined) - len(joined.translate(None, _BLANKS)) != len(item) - 1 or not all(item):
        raise item_error(
            index,
            f"({quoted(joined)}) has a token that is empty or holds a space, tab or "
            "line break. Pass the item as one string to have it split.",
        )
    return PIECES + joined if unit == PIECE else joined
