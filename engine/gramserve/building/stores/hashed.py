"""What the builders of the hashed stores have in common."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gramserve.building.options import StoreSettings
from gramserve.building.stores.codebook import Codebooks, build_dense, fit_codebooks, save_codebooks
from gramserve.building.stores.keys import keys_by_order, sort_by_key, with_some_seed
from gramserve.building.stores.perfect_hash import build_function
from gramserve.building.stores.protocol import StoreBuilder
from gramserve.building.table.table import Table
from gramserve.building.workspace import Column, Workspace
from gramserve.container.writer import Sections
from gramserve.stores.hashed import Saved
from gramserve.stores.protocol import Value, section_name

MPHR_SETTINGS = ("quantize", "binning", "fingerprint_bits", "hash")
"""The options that a store with a perfect hash and fingerprints honours."""


@dataclass(frozen=True)
class HashedBuild:
    """One attempt to build a hashed store: its inputs, its seed and the sections made so far."""

    work: Workspace
    table: Table
    settings: StoreSettings
    seed: int
    sections: Sections
    orders: list[Saved]
    """The parameters of each order. A store adds to them, and sets its `false_positives`."""

    def keyed_orders(self) -> Iterator[tuple[int, Column]]:
        """Yield each order from 2 up that has any n-grams, with their keys in the table's order."""
        for n, keys in enumerate(keys_by_order(self.work, self.table, self.seed), 2):
            if len(keys):
                yield n, keys

    def codebooks(self, n: int) -> Codebooks:
        codebooks = fit_codebooks(self.work, self.table.levels[n - 1])
        self.orders[n - 1] |= save_codebooks(codebooks, n, self.sections)
        return codebooks

    def sorted_orders(self) -> Iterator["SortedOrder"]:
        for n, unsorted in self.keyed_orders():
            codebooks = self.codebooks(n)
            keys, codes = sort_by_key(
                self.work, unsorted, {v.name: b.codes for v, b in codebooks.items()}
            )
            yield SortedOrder(
                n, keys, {v: codes[v.name] for v in codebooks}, codebooks, self.orders[n - 1]
            )

    def budget(self) -> int:
        """The bits that `bits_per_ngram` leaves once the sections made so far are paid for."""
        allowed = self.settings.bits_per_ngram * sum(map(len, self.table.levels))
        return int(allowed) - 8 * sum(len(s) * s.dtype.itemsize for s in self.sections.values())


@dataclass(frozen=True)
class SortedOrder:
    """The n-grams of one order, sorted by key."""

    n: int
    keys: Column
    codes: dict[Value, Column]
    codebooks: Codebooks
    saved: Saved

    def name(self, part: Value | str) -> str:
        return section_name(self.n, part)


def hashed_builder(
    name: str, build: Callable[[HashedBuild], Saved | None], settings: Sequence[str], **rest: Any
) -> StoreBuilder:
    """Make a builder from a function that adds the sections of the orders from 2 up."""

    def build_all(work: Workspace, table: Table, chosen: StoreSettings, out: Sections) -> Saved:
        def attempt(seed: int) -> Saved:
            building = HashedBuild(work, table, chosen, seed, {}, [{} for _ in table.levels])
            building.orders[0] |= build_dense(work, table.levels[0], 1, building.sections)
            own = build(building) or {}
            out.update(building.sections)
            rates = {
                f"{kind}_rates": [saved.pop(f"{kind}s", 0.0) for saved in building.orders]
                for kind in ("false_positive", "false_negative")
            }
            return {"seed": seed, "orders": building.orders, **rates, **own}

        return with_some_seed(attempt)

    return StoreBuilder(name, build_all, settings, **rest)


def each_order(build: Callable[[HashedBuild, SortedOrder], None]) -> Callable[[HashedBuild], None]:
    def build_all(building: HashedBuild) -> None:
        for order in building.sorted_orders():
            build(building, order)

    return build_all


def add_function(building: HashedBuild, name: str, keys: Column, saved: dict[str, Any]) -> Column:
    """Add a perfect hash of sorted keys to the sections. Return the key index at each slot."""
    function, building.sections[name], occupants = build_function(
        building.work, keys, building.settings.hash
    )
    saved["hash"] = function[1:]
    return occupants
