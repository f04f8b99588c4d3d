"""The online trie as one object: its arena, grown as needed, and its kernels."""

from typing import Self

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.building.estimation.tuning import Evidence
from gramserve.building.online import insert, lookup
from gramserve.building.online.arena import UNIT, USED, new_allocator
from gramserve.building.online.lookup import PLACE_COLUMNS
from gramserve.errors import BuildError

_FIRST_BYTES = 1 << 16
_MOST_BYTES = UNIT << 32


class Counter:
    """The counts of all substrings up to a length. It is not safe for threads."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.arena: Bytes = np.zeros(_FIRST_BYTES, np.uint8)
        self.allocator = new_allocator()

    @property
    def used_bytes(self) -> int:
        return UNIT * int(self.allocator[USED])

    def add(self, symbols: Ints, old: int, weight: int) -> None:
        """Count the n-grams that end after the first `old` symbols."""
        position = 0
        while True:
            position = insert.add_windows(
                self.arena, self.allocator, symbols, old, position, self.order, weight
            )
            if position == len(symbols):
                return
            if len(self.arena) >= _MOST_BYTES:
                raise BuildError(
                    "The online model has reached 16 GiB. Prune it, or lower its order."
                )
            # In place, so that a large arena is remapped and not copied.
            self.arena.resize(
                min(len(self.arena) * 9 // 8 + _FIRST_BYTES, _MOST_BYTES), refcheck=False
            )

    def pruned(self, least: int) -> Self:
        kept = type(self)(self.order)
        kept.arena = np.zeros(len(self.arena), np.uint8)
        insert.copy_frequent(self.arena, least, self.order, kept.arena, kept.allocator)
        kept.arena.resize(kept.used_bytes + _FIRST_BYTES, refcheck=False)
        return kept

    def find(self, symbols: Ints, offsets: Ints) -> tuple[Ints, Ints]:
        """Return each item's `lookup.Place` in the trie, and the total count of its extensions."""
        places = np.empty((len(offsets) - 1, PLACE_COLUMNS), np.int64)
        totals = np.empty(len(offsets) - 1, np.int64)
        lookup.find_places(self.arena, symbols, offsets, places, totals)
        return places, totals

    def root(self) -> Ints:
        return self.find(np.zeros(0, np.int64), np.zeros(2, np.int64))[0]

    def children(self, places: Ints) -> tuple[Ints, Ints, Ints]:
        """Return how many children each place has, and all those children's symbols and places."""
        places, sizes = np.array(places), np.empty(len(places), np.int64)
        lookup.count_children(self.arena, places, sizes)
        symbols, after = (
            np.empty(sizes.sum(), np.int64),
            np.empty((sizes.sum(), PLACE_COLUMNS), np.int64),
        )
        lookup.list_children(self.arena, places, symbols, after)
        return sizes, symbols, after

    def evidence(self, symbols: Ints, starts: Ints | None = None) -> Evidence:
        """Give the `Evidence` for each symbol. `starts` is not 0 at each that has no context."""
        evidence = Evidence(*np.zeros((3, self.order, len(symbols)), np.int64))
        starts = np.zeros(len(symbols), np.int64) if starts is None else starts
        lookup.gather_evidence(self.arena, symbols, starts, *evidence)
        return evidence
