"""The door of a model: items and states from outside become arrays that kernels can trust."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from gramserve.arrays import Array, Ids, Ints, frozen
from gramserve.errors import QueryError, item_error, quoted
from gramserve.query.backends.base import Opened
from gramserve.query.backends.ngrams import Ngrams
from gramserve.query.scoring.states import VERSION_SHIFT, first_forged
from gramserve.query.scoring.stream import first_fault
from gramserve.text.batch import Batch, Item, Text

Items: TypeAlias = Iterable[Item] | Batch | Text


class _Encoded(Batch):
    """A batch that `encode` made. Its arrays are read-only and need no second check."""

    is_sealed = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy's arrays can be written, so it is checked like any other batch."""
        return Batch, (self.ids, self.offsets, self.vocabulary_id)


def encode(file: Opened, items: Items) -> Batch:
    batch = _Encoded(*ids_of(file, items), file.vocabulary_id)
    batch.__dict__["is_sealed"] = True
    return batch


def is_batch(items: object) -> bool:
    """The client has a `Batch` class of its own, which is as good as ours."""
    return hasattr(items, "vocabulary_id")


def ids_of(file: Opened, items: Any) -> tuple[Ids, Ints]:
    if not isinstance(items, Text):
        if is_batch(items):
            return _checked(file, items)
        items = file.tokenizer.text_of(items)
    ids, offsets = file.vocabulary.encode(file.tokenizer.rewrite(items))
    ids.setflags(write=False)
    offsets.setflags(write=False)
    return ids, offsets


def phrases_of(file: Opened, words: Any) -> tuple[Ids, Ints]:
    """Like `ids_of`, but a flat list of integers is also taken, as one word for each item."""
    if isinstance(words, list | tuple) and words and isinstance(words[0], int | np.integer):
        words = np.array(words)
    if isinstance(words, np.ndarray) and words.dtype.kind in "iuf":
        words = Batch(words, np.arange(words.size + 1), file.vocabulary_id)
    return ids_of(file, words)


def _checked(file: Opened, batch: Batch) -> tuple[Ids, Ints]:
    if batch.vocabulary_id != file.vocabulary_id:
        raise QueryError(
            f"These ids belong to vocabulary {quoted(str(batch.vocabulary_id))}, and this "
            f"model's is '{file.vocabulary_id}'. Encode the text again with this model.",
            "vocabulary_mismatch",
        )
    if type(batch) is _Encoded and batch.is_sealed:
        return batch.ids, batch.offsets
    size = file.vocabulary.size
    ids, offsets = _integers(batch.ids, "ids"), _integers(batch.offsets, "offsets")
    if ids.dtype != np.uint32:
        ids = np.where((ids >= 0) & (ids < size), ids, np.uint32(size))
    # Copies, so that the caller cannot change what has been checked.
    ids, offsets = frozen(ids.astype(np.uint32)), frozen(offsets.astype(np.int64))
    bad_offsets = "Offsets must start at 0, never fall, and end at the number of ids."
    if len(offsets) == 0 or offsets[0] != 0 or offsets[-1] != len(ids):
        raise QueryError(bad_offsets, "invalid_ids")
    if (item := first_fault(ids, offsets, size)) >= 0:
        if not offsets[item] <= offsets[item + 1] <= len(ids):
            raise item_error(item, f"has a bad offset. {bad_offsets}", "invalid_ids")
        problem = f"has an id out of range. This vocabulary's are 0 to {size - 1}."
        raise item_error(item, problem, "invalid_ids")
    return ids, offsets


def _integers(values: Any, name: str) -> Array:
    array = np.asarray(values)
    if array.ndim != 1 or (array.dtype.kind not in "iu" and len(array)):
        raise QueryError(f"A batch's {name} must be a flat array of integers.", "invalid_ids")
    return array


def are_states(items: object) -> bool:
    return isinstance(items, np.ndarray | np.void) and items.dtype.kind == "V"


def states_of(file: Ngrams, states: Any, many: int | None = None) -> Ids:
    """Return a checked copy as rows of 32-bit words. One state stands for all of `many`."""
    try:
        array = np.array(states, ndmin=1)
    except (TypeError, ValueError):
        array = np.zeros(1)
    if array.shape == (0,):
        array = np.zeros(0, file.state_dtype)
    if array.ndim != 1 or array.dtype.kind != "V" or array.dtype.names:
        raise QueryError("States must be a flat array, from `begin` or `advance`.", "invalid_state")
    if array.dtype != file.state_dtype:
        raise _stale(0)
    if many is not None and len(array) != many:
        if len(array) != 1:
            raise QueryError(f"There are {len(array)} states but {many} items. Give one for each.")
        array = array.repeat(many)
    rows: Ids = array.view(np.uint32).reshape(-1, array.itemsize // 4)
    if (item := first_forged(rows, file.version_number, file.by_node, file.size_array)) >= 0:
        if rows[item, 0] >> VERSION_SHIFT != file.version_number & 0xFFFF and rows[item].any():
            raise _stale(item)
        raise item_error(item, "has a damaged state. Pass states on unchanged.", "invalid_state")
    return rows


def _stale(item: int) -> QueryError:
    problem = "has a state of another model, or another version of it. Start again from `begin`."
    return item_error(item, problem, "stale_state")
