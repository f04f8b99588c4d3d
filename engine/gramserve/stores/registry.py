"""The stores by name, and the calls through which a kernel reaches the store of its layout."""

from typing import Any

import numba
from numba.extending import overload

from gramserve.arrays import Array, Bytes
from gramserve.runtime.jit import INLINE_OPTIONS, inline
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


def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """In a kernel, `Store.find`."""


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


def node_of(layout: Array, context: int, word: int) -> Any:
    """In a kernel, `Store.node_of`."""


def follow_suffixes(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """In a kernel, `Store.follow_suffixes`, or nothing if the store has none."""


def _implementation(layout: Any, operation: str) -> Any:
    if layout.dtype == numba.from_dtype(gathered.DTYPE):
        return getattr(getattr(gathered, operation, None), "py_func", follow_suffixes)
    store = next(each for each in STORES.values() if numba.from_dtype(each.dtype) == layout.dtype)
    return getattr(getattr(store, operation), "py_func", follow_suffixes)


def _find(memory: Any, layout: Any, order: Any, count: Any, matches: Any) -> Any:
    return _implementation(layout, "find")


def _read(memory: Any, layout: Any, order: Any, value: Any, count: Any, matches: Any) -> Any:
    return _implementation(layout, "read")


def _node_of(layout: Any, context: Any, word: Any) -> Any:
    return _implementation(layout, "node_of")


def _follow_suffixes(memory: Any, layout: Any, order: Any, count: Any, matches: Any) -> Any:
    return _implementation(layout, "follow_suffixes")


for _call, _choose in (
    (follow_suffixes, _follow_suffixes),
    (find, _find),
    (_read_longer, _read),
    (node_of, _node_of),
):
    overload(_call, jit_options=INLINE_OPTIONS, strict=False)(_choose)
