"""Computing and sorting the 64-bit keys of a table's n-grams. `stores.hashed` defines them."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from gramserve.arrays import Ids, Ints, frozen
from gramserve.building.stores.parts import PlacementError
from gramserve.building.table.sorting import Run, merge_runs, sort_run
from gramserve.building.table.table import Level, Table
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import BuildError
from gramserve.runtime.jit import kernel
from gramserve.succinct.hashing import extend

Built = TypeVar("Built")
Codes = Mapping[str, Callable[[slice], Ints]]

_SEEDS = [0x2545F4914F6CDD1D + attempt * 0x10001000100011 for attempt in range(32)]


def with_some_seed(build: Callable[[int], Built]) -> Built:
    """Build with each seed in turn until no two n-grams of an order have the same key."""
    for seed in _SEEDS:
        try:
            return build(seed)
        except PlacementError:
            continue
    raise BuildError("There are too many n-grams for 64-bit keys. Prune, or use the trie store.")


def keys_by_order(work: Workspace, table: Table, seed: int) -> Iterator[Column]:
    """Yield the keys of the bigrams, then the trigrams and so on, in the table's order."""
    keys = work.keep(np.arange(len(table.levels[0])))
    for level in table.levels[1:]:
        keys = _extended(work, keys, level, seed)
        yield keys


def _extended(work: Workspace, shorter: Column, level: Level, seed: int) -> Column:
    def step(rows: slice) -> Ints:
        keys = shorter[level.contexts[rows]]
        _extend_all(keys, frozen(level.words[rows]), seed)
        return keys

    return work.fill(np.int64, len(level), step)


def sort_by_key(work: Workspace, keys: Column, codes: Codes) -> Run:
    """Sort keys, with the codes that go with them. Raise `PlacementError` if two are equal."""
    return merge_distinct(work, sorted_runs(work, keys, codes), len(keys))


def sorted_runs(work: Workspace, keys: Column, codes: Codes) -> list[Run]:
    def sort(rows: slice) -> Run:
        return sort_run(work, keys[rows], {name: of(rows) for name, of in codes.items()})

    return list(work.map(sort, work.partitions(len(keys))))


def merge_distinct(work: Workspace, runs: list[Run], keys: int) -> Run:
    merged = merge_runs(work, runs, dict.fromkeys(runs[0].columns, np.int64))
    if len(merged.keys) != keys:
        raise PlacementError
    return merged


@kernel
def _extend_all(keys: Ints, words: Ids, seed: int) -> None:
    """Turn each context's key into that of the context and its word, in place, with one hash."""
    for i in range(len(keys)):
        keys[i] = extend(keys[i], words[i], seed)
