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

PACKED_FIELDS = Packed._fields
SCRATCH_ROWS = 9


class Matches(NamedTuple):
    """The n-grams found in a block of words, each at the position of its last word."""

    nodes: Ints
    """`nodes[n - 1, p]` is the node of the n-gram at position p, if `lengths[p]` is n or more."""
    places: Ints
    """Likewise, its place."""
    lengths: Bytes
    """The length of the longest match so far at each position. It is 0 at a gap."""
    at: Ints
    """The positions that a call to the store is about."""
    values: Ints
    """`read` leaves here, for each of `at`, the symbol of its value."""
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
    find: Callable[[Bytes, Array, int, int, Matches], None]
    """Kernel (memory, layout, order, count, matches): look up n-grams of order 2 or more.

    At each of `count` positions, the suffix has been found, and the context just before it. Where
    the n-gram is there too, set its node and place, and add one to the length.
    """
    read: Callable[[Bytes, Array, int, int, int, Matches], None]
    """Kernel (memory, layout, order, value, count, matches): read a `Value` of found n-grams."""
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
