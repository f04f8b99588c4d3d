"""The stores by name, and the calls through which a kernel reaches the store of its layout."""

from typing import Any

from gramserve.arrays import Array, Bytes
from gramserve.runtime.jit import generic, implement, inline
from gramserve.stores import (
    bloom,
    bloomier,
    cmphr,
    curve,
    dense,
    entropy,
    gathered,
    lossy,
    neural,
    tmphr,
    trie,
)
from gramserve.stores.protocol import Matches, Store

STORES: dict[str, Store] = {
    store.name: store
    for store in (
        trie.STORE,
        tmphr.TIERED,
        tmphr.SINGLE,
        cmphr.STORE,
        entropy.STORE,
        bloomier.STORE,
        bloom.FILTER,
        bloom.DICTIONARY,
        lossy.STORE,
        curve.STORE,
        neural.STORE,
    )
}


@generic
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """In a kernel, `Store.find`."""


@generic
def _read_longer(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """In a kernel, `Store.read`."""


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Read a value of n-grams of any order."""
    if order == 1:
        dense.read(memory, layout[0, value, 0], count, matches.nodes[0], matches)
    elif count:
        _read_longer(memory, layout, order, value, count, matches)


@generic
def node_of(layout: Array, context: int, word: int) -> Any:
    """In a kernel, `Store.node_of`."""


@generic
def follow_suffixes(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """In a kernel, `Store.follow_suffixes`, or nothing if the store has none."""


@inline
def _no_suffixes(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """For a store without suffix pointers, whose states hold words."""


implement(find, gathered.DTYPE, gathered.find)
implement(_read_longer, gathered.DTYPE, gathered.read)
implement(follow_suffixes, gathered.DTYPE, _no_suffixes)
for _store in STORES.values():
    implement(find, _store.dtype, _store.find)
    implement(_read_longer, _store.dtype, _store.read)
    implement(follow_suffixes, _store.dtype, _store.follow_suffixes or _no_suffixes)
    if _store.node_of:
        implement(node_of, _store.dtype, _store.node_of)
