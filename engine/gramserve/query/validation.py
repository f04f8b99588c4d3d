"""The one place where items and states from outside become arrays that kernels can trust."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gramserve.arrays import Array, Ids, Ints, frozen
from gramserve.errors import QueryError, item_error, quoted
from gramserve.query.scoring.states import StateFormat, first_invalid_state, is_stale
from gramserve.runtime.jit import kernel
from gramserve.text.batch import Text
from gramserve.text.encoder import Encoder
from gramserve.text.words import Words, split
from gramserve_client.protocol.errors import damaged_state, stale_state
from gramserve_client.protocol.items import Batch, Item

_BAD_OFFSETS = "Offsets must start at 0, never fall, and end at the number of ids."


class CheckedItems(NamedTuple):
    """Read-only word ids within a model's vocabulary, and sound offsets among them."""

    ids: Ids
    offsets: Ints
    text: Text | None = None
    """What they were encoded from, if anything."""


@dataclass(slots=True)
class CheckedWords:
    """The items of a model that has no word ids: their text, and its tokens."""

    text: Text
    words: Words

    def __len__(self) -> int:
        return len(self.text)

    @property
    def offsets(self) -> Ints:
        return self.words.offsets


Items: TypeAlias = Iterable[Item] | Batch | Text | CheckedItems | CheckedWords


class _EncodedBatch(Batch):
    """A batch that `Model.encode` made. Its arrays are read-only and need no second check."""

    is_sealed = False
    """`dataclasses.replace` makes one of this class from any arrays, and leaves this False."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy's arrays can be written, so it is checked like any other batch."""
        return Batch, (self.ids, self.offsets, self.vocabulary_id)


def as_batch(encoder: Encoder, items: CheckedItems) -> Batch:
    batch = _EncodedBatch(items.ids, items.offsets, encoder.vocabulary_id)
    batch.__dict__["is_sealed"] = True
    return batch


def check_items(encoder: Encoder, items: Any, after_states: bool = False) -> CheckedItems:
    if type(items) is CheckedItems:
        return items
    if not isinstance(items, Text):
        if hasattr(items, "vocabulary_id"):
            return _check_batch(encoder, items, after_states)
        items = encoder.tokenizer.text_of(items)
    ids, offsets = encoder.encode(items)
    ids.setflags(write=False)
    offsets.setflags(write=False)
    # The usual constructor would add 2% to a call for one sentence.
    return tuple.__new__(CheckedItems, (ids, offsets, items))


def check_words(encoder: Encoder, items: Any) -> CheckedWords:
    """Cut items into tokens, and look none up. A line feed within an item is a blank."""
    if type(items) is CheckedWords:
        return items
    if hasattr(items, "vocabulary_id"):
        raise takes_no_ids()
    tokenizer = encoder.tokenizer
    text = items if isinstance(items, Text) else tokenizer.text_of(items)
    if not tokenizer.rewrites:
        return CheckedWords(text, split(text))
    if not text.lines:
        text = Text.of(text.data[: text.offsets[-1]].tobytes().replace(b"\n", b" "), text.offsets)
    return CheckedWords(text, split(tokenizer.rewrite(text)))


def takes_no_ids() -> QueryError:
    return QueryError("An index has no word ids. Send the text.", "not_supported")


def _check_batch(encoder: Encoder, batch: Batch, after_states: bool) -> CheckedItems:
    is_sealed = type(batch) is _EncodedBatch and batch.is_sealed
    if is_sealed and batch.vocabulary_id == encoder.vocabulary_id:
        return CheckedItems(batch.ids, batch.offsets)
    size = encoder.vocabulary.size
    ids, offsets = _integers(batch.ids, "ids"), _integers(batch.offsets, "offsets")
    check_vocabulary(encoder, str(batch.vocabulary_id), ids, after_states)
    if ids.dtype != np.uint32:
        ids = np.where((ids >= 0) & (ids < size), ids, np.uint32(size))
    # Copies, so that the caller cannot change what has been checked.
    ids, offsets = ids.astype(np.uint32), offsets.astype(np.int64)
    if len(offsets) == 0 or offsets[0] != 0 or offsets[-1] != len(ids):
        raise QueryError(_BAD_OFFSETS, "invalid_ids")
    if (item := _first_bad_offset(offsets)) >= 0:
        raise item_error(item, f"has a bad offset. {_BAD_OFFSETS}", "invalid_ids")
    return check_ids(encoder, ids, offsets)


def check_vocabulary(encoder: Encoder, vocabulary_id: str, ids: Array, after_states: bool) -> None:
    if not encoder.takes(vocabulary_id, ids, after_states=after_states):
        raise QueryError(
            f"These ids belong to vocabulary {quoted(vocabulary_id)}, and this "
            f"model's is '{encoder.vocabulary_id}'. Encode the text again with this model, or read "
            "its vocabulary again.",
            "vocabulary_mismatch",
        )


def check_ids(encoder: Encoder, ids: Ids, offsets: Ints) -> CheckedItems:
    """Check ids that nobody else can change, and whose offsets are known to be sound."""
    ids, size = frozen(ids), encoder.vocabulary.size
    if _largest(ids) >= size:
        item = offsets.searchsorted((ids >= size).argmax(), "right") - 1
        problem = f"has an id out of range. This vocabulary's are 0 to {size - 1}."
        raise item_error(item, problem, "invalid_ids")
    return CheckedItems(ids, frozen(offsets))


def _integers(values: Any, name: str) -> Array:
    array = np.asarray(values)
    if array.ndim != 1 or (array.dtype.kind not in "iu" and len(array)):
        raise QueryError(f"A batch's {name} must be a flat array of integers.", "invalid_ids")
    return array


@kernel
def _first_bad_offset(offsets: Ints) -> int:
    """Return the first item that ends before it starts or after the last item ends, or -1."""
    for item in range(len(offsets) - 1):
        if not offsets[item] <= offsets[item + 1] <= offsets[-1]:
            return item
    return -1


@kernel
def _largest(ids: Ids) -> int:
    """Return the largest id, or 0. For a few ids, calling it costs less than numpy's `max`."""
    largest = np.uint32(0)
    for word in ids:
        largest = max(largest, word)
    return int(largest)


def check_states(form: StateFormat, states: Any, many: int | None = None) -> Ids:
    """Return a checked copy as rows of 32-bit words. One state stands for all of `many`."""
    try:
        array = np.array(states, ndmin=1)
    except (TypeError, ValueError):
        array = np.zeros(1)
    if array.shape == (0,):
        array = np.zeros(0, form.dtype)
    if array.ndim != 1 or array.dtype.kind != "V" or array.dtype.names:
        raise QueryError("States must be a flat array, from `begin` or `advance`.", "invalid_state")
    if array.dtype != form.dtype:
        raise stale_state(0)
    if many is not None and len(array) != many:
        if len(array) != 1:
            raise QueryError(f"There are {len(array)} states but {many} items. Give one for each.")
        array = array.repeat(many)
    rows: Ids = array.view(np.uint32).reshape(-1, array.itemsize // 4)
    if (item := first_invalid_state(rows, form.version, form.by_node, form.sizes)) >= 0:
        if is_stale(rows[item], form.version):
            raise stale_state(item)
        raise damaged_state(item)
    return rows
