"""What a store provides to the scorer.

Kernels see a store as the mapped file, `memory`, and a small structured array, `layout`, that says
where things are in it. Each store's layout has its own dtype, which is how the scoring kernels are
compiled for it. A store names an n-gram by two integers that mean nothing to its callers: a `node`,
from which longer n-grams are found, and a `place`, from which its values are read or its search is
narrowed. For a unigram both are the word id.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.container.reader import Container
from gramserve.runtime.jit import allocating, generic, implement, inline
from gramserve.succinct.intrinsics import OVERRUN, VECTOR_BYTES, allocate
from gramserve.succinct.packed import MAX_BITS, Packed, fields_at, packed_size

UNKNOWN_LOG10_PROB = -100.0
"""What an unknown word gets from a model that has no <unk>."""
BLOCK = 2048
"""Positions matched at a time. Their working arrays should stay in the second-level cache."""
SCRATCH_ROWS = 10
PACKED_FIELDS = Packed._fields

Link = Literal["context", "suffix"]


class Value(IntEnum):
    """The kinds of value that an n-gram can have."""

    PROB = 0
    """float32 log10 p(last word | the others)."""
    BACKOFF = 1
    """float32 log10 weight of the n-gram as a context. The top order has none."""
    COUNT = 2
    """int64. Below 0 it is a count that the input did not list but longer n-grams imply."""


PROB, BACKOFF, COUNT = map(int, Value)
"""The members of `Value` as plain integers, for kernels."""


class Matches(NamedTuple):
    """The n-grams found in a block of words, each at the position of its last word."""

    nodes: Ints
    """`nodes[n - 1, p]` is the node of the n-gram at position p, if `lengths[p]` is n or more."""
    places: Ints
    """`places[n - 1, p]` is the place of the n-gram at position p, if `lengths[p]` is n or more."""
    lengths: Bytes
    """The length of the longest match so far at each position. It is 0 at a gap."""
    positions: Ints
    """The positions that a call to the store is about."""
    values: Ints
    """`read` leaves here, for each of `positions`, the symbol of its value."""
    scratch: Ints
    """`SCRATCH_ROWS` rows for the store's own use."""


@allocating
def new_matches(positions: int, order: int) -> Matches:
    """Make room for a block of so many positions and their context, in two allocations."""
    width = max(positions + order + OVERRUN, 2 * VECTOR_BYTES)
    width |= 0b1001  # an odd number of cache lines, and not whole ones: rows share no cache sets
    rows = allocate(np.int64, 2 * order + 2 + SCRATCH_ROWS, width)
    lengths = allocate(np.uint8, width + 2 * VECTOR_BYTES)
    nodes = rows[:order]
    places = rows[order : 2 * order]
    others = rows[2 * order :]
    return Matches(
        nodes, places, lengths, positions=others[0], values=others[1], scratch=others[2:]
    )


@generic
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Look up the n-grams of an order, 2 or more, that end at the first `count` positions.

    At each, the n-gram's suffix has been found, and so has its context just before it. Where the
    n-gram is in the store too, set its node and place, and add one to the length.
    """


@generic
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Set `matches.values` to a `Value` of n-grams of order 2 or more, at `count` positions."""


@generic
def node_of(layout: Array, context: int, word: int) -> Any:
    """Give the node of a context followed by a word, without looking at the file."""


@generic
def follow_suffixes(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """At `count` positions, set the node one order down to that of the n-gram's suffix."""


@inline
def _no_suffixes(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Stand in for a store without suffix pointers, whose states hold words. It does nothing."""


@dataclass(frozen=True, kw_only=True)
class Store:
    """A store's reader. Its kernels are `inline` functions that do as their namesakes above say."""

    dtype: np.dtype[Any]
    """The dtype of the layout. Its axes are the order less one, the field and the tier, and its
    first fields are the kinds of value. Every store keeps its unigrams as `values.open_dense` has
    them. No store's dtype may start as another's does, since numba would confuse the two."""
    open: Callable[[Container, dict[str, Any], Sequence[int]], Array]
    """Make the layout from the builder's parameters and the number of n-grams of each order."""
    find: Callable[[Bytes, Array, int, int, Matches], None]
    read: Callable[[Bytes, Array, int, int, int, Matches], None]
    node_of: Callable[[Array, int, int], int] | None = None
    """If a store has this, a count takes one look-up. Its `find` must not need the suffix."""
    follow_suffixes: Callable[[Bytes, Array, int, int, Matches], None] | None = None
    """If a store has this, a state needs only a node, and not the context's words."""
    links: Callable[[Bytes, Array, int, Ints, Link], Ints] | None = None
    """(memory, layout, order, rows, link): each row's context or suffix, if it keeps the rows.

    Such a store's nodes are the table's rows, and it can list its n-grams.
    """
    lookup_cost: int = 1
    """Roughly how many of a usual store's look-ups one of its own takes."""

    def __post_init__(self) -> None:
        register_kernels(self.dtype, self.find, self.read, self.follow_suffixes)
        if self.node_of:
            implement(node_of, self.dtype, self.node_of)
            implement(assume_found, self.dtype, _assume_by_nodes)


def register_kernels(
    dtype: np.dtype[Any],
    own_find: Callable[[Bytes, Array, int, int, Matches], None],
    own_read: Callable[[Bytes, Array, int, int, int, Matches], None],
    own_follow_suffixes: Callable[[Bytes, Array, int, int, Matches], None] | None = None,
) -> None:
    """Let the scorer be compiled for layouts of a dtype."""
    implement(find, dtype, own_find)
    implement(read, dtype, own_read)
    implement(follow_suffixes, dtype, own_follow_suffixes or _no_suffixes)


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
    fields = fields_at(file.offset(name, packed_size(length, bits)), bits)
    for index, field in zip(widths, fields, strict=True):
        row = rows[index]
        row["start"], row["stride"], row["bits"] = field


@inline
def packed_of(row: Record) -> Packed:
    """The packed field that a layout row points at."""
    return Packed(row.start, row.stride, row.bits)


# What follows is for a store that can list the words after a context. See `register_listing`.


@generic
def children_of(memory: Bytes, layout: Array, order: int, node: int) -> Any:
    """Give the row of a node's first child, and the row after its last. Order 0 is the root."""


@generic
def suffix_among(memory: Bytes, layout: Array, order: int, node: int, first: int) -> Any:
    """Give the node of an n-gram's suffix. `first` is the row of the suffix's first sibling."""


@generic
def symbol_of(memory: Bytes, layout: Array, order: int, value: int, node: int) -> Any:
    """Read and decode one kind of value of one node."""


def register_listing(dtype: np.dtype[Any], *own: Callable[..., Any]) -> None:
    """Give `children_of`, `suffix_among` and `symbol_of`, in that order, their code for a dtype."""
    declarations: list[Callable[..., Any]] = [children_of, suffix_among, symbol_of]
    for declaration, helper in zip(declarations, own, strict=True):
        implement(declaration, dtype, helper)


# What follows speeds up the scoring of a word or a few. A store may leave all of it as it is.


@generic
def fetch_context(memory: Bytes, layout: Array, order: int, node: int) -> None:
    """Prefetch what scoring any word after an n-gram is likely to read."""


@generic
def assume_found(layout: Array, size: int, matches: Matches) -> Any:
    """Given that the first `size` words are an n-gram, set all that `find` needs of their matches.

    It reads nothing of the file, and sets no lengths. It returns False if the store cannot do so.
    """


@generic
def start_finds(memory: Bytes, layout: Array, longest: int, matches: Matches) -> None:
    """At the first position alone, do the part of `find` that needs the context but no suffix.

    It does so for the orders from 2 to `longest` together, so that their cache misses overlap.
    """


@generic
def finish_find(memory: Bytes, layout: Array, order: int, matches: Matches) -> None:
    """Complete, for one order, the look-up that `start_finds` began at the first position."""


@inline
def _fetch_nothing(memory: Bytes, layout: Array, order: int, node: int) -> None:
    """Stand in for a store in which a context alone does not tell where to look."""


@inline
def _cannot_assume(layout: Array, size: int, matches: Matches) -> bool:
    """Stand in for a store whose `find` needs what only an earlier `find` can give."""
    return False


@inline
def _assume_by_nodes(layout: Array, size: int, matches: Matches) -> bool:
    """Do `assume_found` for a store that has `node_of`."""
    nodes = matches.nodes
    for position in range(1, size):
        for order in range(2, position + 2):
            context = nodes[order - 2, position - 1]
            nodes[order - 1, position] = node_of(layout, context, nodes[0, position])
    return True


@inline
def needs_no_context(layout: Array, size: int, matches: Matches) -> bool:
    """Do `assume_found` for a store whose `find` goes by the suffix and the first word alone."""
    return True


@inline
def _start_nothing(memory: Bytes, layout: Array, longest: int, matches: Matches) -> None:
    """Stand in for a store whose `find` is not in two parts."""


@inline
def _find_one(memory: Bytes, layout: Array, order: int, matches: Matches) -> None:
    """Stand in for `finish_find` where `find` is not in two parts: do all of it at one position."""
    find(memory, layout, order, 1, matches)


implement(assume_found, None, _cannot_assume)
implement(start_finds, None, _start_nothing)
implement(finish_find, None, _find_one)
implement(fetch_context, None, _fetch_nothing)
