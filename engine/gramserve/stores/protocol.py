"""What a store provides.

Kernels see a store as the mapped file, `memory`, and a small structured array, `layout`, that says
where things are in it. Each store's layout has its own dtype, which is how the scoring kernels are
compiled for it. A store names an n-gram by two integers that mean nothing to its callers, a `node`
and a `place`. For a unigram both are the word id.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.building.table.table import Table, Value
from gramserve.building.workspace import Workspace
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.runtime.jit import inline
from gramserve.succinct.packed import MAX_BITS, Packed, fields_at, packed_size

PACKED_FIELDS = Packed._fields
SCRATCH_ROWS = 9


Link = Literal["context", "suffix"]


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
    """The flags of `gramserve build` that choose how a table is stored."""

    quantize: int | None = None
    binning: str = "equal"
    fingerprint_bits: int = 16
    rare_fingerprint_bits: int | None = None
    hash: str = "fast"
    bits_per_ngram: float = 15.0
    count_base: float = 2.0
    tables: int = 3


@dataclass(frozen=True)
class Store:
    name: str
    dtype: np.dtype[Any]
    """The dtype of the layout. Its axes are the order less one, the field and the tier, and its
    first fields are the kinds of value. Every store keeps its unigrams as `dense` does."""
    build: Callable[[Workspace, Table, StoreSettings, Sections], dict[str, Any]]
    """Add a table's sections, and return the parameters that `open` needs, as JSON.

    A lossy store adds `false_positive_rates` and perhaps `false_negative_rates`, for each order,
    and `rounding` if it rounds values in a way of its own, and `fit` to say how well.
    """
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
    follow_suffixes: Callable[[Bytes, Array, int, int, Matches], None] | None = None
    """Kernel (memory, layout, order, count, matches): set the nodes one order down.

    A store that has it needs only a node for a state, and not the context's words.
    """
    links: Callable[[Bytes, Array, int, Ints, Link], Ints] | None = None
    """(memory, layout, order, rows, link): each row's context or suffix, if it keeps the rows.

    Such a store's nodes are those rows, and it can list its n-grams.
    """
    settings: frozenset[str] = frozenset({"quantize", "binning"})
    """The fields of `StoreSettings` that it honours."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Where its defaults are not those of `StoreSettings`."""
    counts_only: bool = False
    shardable: bool = True
    """False if building or finding an n-gram needs both its context and its suffix."""


def layout_dtype(*fields: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in fields], align=True)


def section_name(order: int, part: Value | str) -> str:
    return f"{order}.{part.name.lower() if isinstance(part, Value) else part}"


def open_records(
    file: Container, name: str, length: int, widths: Mapping[Any, int], rows: Array
) -> None:
    """Point layout rows at the fields of a section. `widths` gives each row's bits, in order."""
    bits = list(widths.values())
    if not all(0 <= width <= MAX_BITS for width in bits):
        raise ValueError("a field is too wide")
    for index, place in zip(
        widths, fields_at(file.offset(name, packed_size(length, bits)), bits), strict=True
    ):
        row = rows[index]
        row["start"], row["stride"], row["bits"] = place


@inline
def packed_of(row: Record) -> Packed:
    return Packed(row.start, row.stride, row.bits)
