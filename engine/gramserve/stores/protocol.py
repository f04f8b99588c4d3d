"""What a store provides.

Kernels see a store as the mapped file, `memory`, and a small structured array, `layout`, that says
where things are in it. Each store's layout has its own dtype, which is how the scoring kernels are
compiled for it. A store names an n-gram by two integers that mean nothing to its callers, a `node`
and a `place`. For a unigram both are the word id.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.jit import inline
from gramserve.succinct.packed import MAX_BITS, Packed
from gramserve.table.table import Table, Value
from gramserve.workspace import Workspace

ABSENT = -1
PACKED_FIELDS = Packed._fields
SCRATCH_ROWS = 4


class Probes(NamedTuple):
    """A batch of look-ups of one order. Entry i of each array belongs to look-up i."""

    contexts: Ints
    """The node of the n-gram without its last word."""
    words: Ints
    """The last word."""
    nodes: Ints
    """`find` takes the node of the n-gram without its first word, and leaves the n-gram's own."""
    places: Ints
    """Likewise for the place. `find` leaves `ABSENT` for an n-gram that is not there."""
    values: Ints
    """`read` leaves the symbols of the values here."""
    scratch: Ints
    """`SCRATCH_ROWS` rows for the store's own use."""


@dataclass(frozen=True)
class StoreSettings:
    fingerprint_bits: int = 16


@dataclass(frozen=True)
class Store:
    name: str
    dtype: np.dtype[Any]
    """The dtype of the layout, whose first axis is the order less one."""
    build: Callable[[Workspace, Table, StoreSettings, Sections], dict[str, Any]]
    """Add a table's sections, and return the parameters that `open` needs, as JSON."""
    open: Callable[[Container, dict[str, Any], Sequence[int]], Array]
    """Make the layout from the parameters and the number of n-grams of each order."""
    find: Callable[[Bytes, Array, int, int, Probes], None]
    """Kernel (memory, layout, order, count, probes): look up n-grams of order 2 or more."""
    read: Callable[[Bytes, Array, int, int, int, Probes], None]
    """Kernel (memory, layout, order, value, count, probes): read a `Value` of found n-grams."""
    node_of: Callable[[Array, int, int], int] | None = None
    """Kernel (layout, context, word), for a store that can name an n-gram without looking.

    The `find` of such a store must not need the suffix.
    """
    ngrams: Callable[[Bytes, Array, int, slice], tuple[Array, Ints]] | None = None
    """(memory, layout, order, rows): the words and nodes of some n-grams, if it can list them."""
    settings: frozenset[str] = frozenset()
    """The fields of `StoreSettings` that it honours."""


def layout_dtype(*fields: str) -> np.dtype[Any]:
    return np.dtype([(field, np.int64) for field in fields], align=True)


def section_name(order: int, part: Value | str) -> str:
    return f"{order}.{part.name.lower() if isinstance(part, Value) else part}"


def set_packed(row: Record, field: Packed) -> None:
    if not 0 <= field.bits <= MAX_BITS:
        raise ValueError("a field is too wide")
    row["start"], row["stride"], row["bits"] = field


@inline
def packed_of(row: Record) -> Packed:
    return Packed(row.start, row.stride, row.bits)
