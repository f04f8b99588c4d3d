"""What the stores that know n-grams only by their keys have in common.

Unigrams need no hash, so they are kept whole, by word id. A store supplies how the higher orders
are built, opened, found and read. Its layout has a row for each order, field and tier, where the
fields are the kinds of value and then `OWN`. A node is the n-gram's key.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gramserve.arrays import Array, Record
from gramserve.building.stores.keys import keys_by_order, sort_by_key, with_some_seed
from gramserve.building.stores.tiers import MAX_SECONDARY
from gramserve.building.table.table import Table, Value
from gramserve.building.workspace import Column, Workspace
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.runtime.jit import inline
from gramserve.stores import dense
from gramserve.stores.codebook import (
    CODEBOOK_FIELDS,
    Codebooks,
    fit_codebooks,
    open_codebooks,
    save_codebooks,
)
from gramserve.stores.protocol import (
    PACKED_FIELDS,
    Matches,
    Store,
    StoreSettings,
    layout_dtype,
    section_name,
)
from gramserve.succinct.hashing import extend

OWN = len(Value)

Saved = dict[str, Any]


@dataclass(frozen=True)
class Building:
    """A store's build, under one seed."""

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
        books = fit_codebooks(self.work, self.table.levels[n - 1])
        self.orders[n - 1] |= save_codebooks(books, n, self.sections)
        return books

    def sorted_orders(self) -> Iterator["Order"]:
        for n, unsorted in self.keyed_orders():
            books = self.codebooks(n)
            keys, codes = sort_by_key(
                self.work, unsorted, {v.name: b.codes for v, b in books.items()}
            )
            yield Order(n, keys, {v: codes[v.name] for v in books}, books, self.orders[n - 1])

    def budget(self) -> int:
        """The bits that `bits_per_ngram` leaves once the sections made so far are paid for."""
        allowed = self.settings.bits_per_ngram * sum(map(len, self.table.levels))
        return int(allowed) - 8 * sum(len(s) * s.dtype.itemsize for s in self.sections.values())


@dataclass(frozen=True)
class Order:
    """The n-grams of one order, sorted by key."""

    n: int
    keys: Column
    codes: dict[Value, Column]
    books: Codebooks
    saved: Saved

    def name(self, part: Value | str) -> str:
        return section_name(self.n, part)


@dataclass(frozen=True)
class Opening:
    """One order of a file that is being opened."""

    file: Container
    n: int
    size: int
    saved: Saved
    bits: dict[Value, int]
    """The width of each kind of value's codes."""
    rows: Array
    """The order's part of the layout, by field and tier."""

    def name(self, part: Value | str) -> str:
        return section_name(self.n, part)


def hashed_store(
    name: str,
    fields: Sequence[str],
    build: Callable[[Building], Saved | None],
    open_order: Callable[[Opening], None],
    settings: Sequence[str],
    **rest: Any,
) -> Store:
    """Make a store. Its layout's own `fields` must differ from every other kernel's."""
    # Its own come first: numba takes a record that starts as another does for a subtype of it.
    dtype = layout_dtype(*fields, *PACKED_FIELDS, *CODEBOOK_FIELDS, "seed", "ngrams")

    def build_all(work: Workspace, table: Table, chosen: StoreSettings, out: Sections) -> Saved:
        def attempt(seed: int) -> Saved:
            building = Building(work, table, chosen, seed, {}, [{} for _ in table.levels])
            building.orders[0] |= dense.build(work, table.levels[0], 1, building.sections)
            own = build(building) or {}
            out.update(building.sections)
            rates = {
                f"{kind}_rates": [saved.pop(f"{kind}s", 0.0) for saved in building.orders]
                for kind in ("false_positive", "false_negative")
            }
            return {"seed": seed, "orders": building.orders, **rates, **own}

        return with_some_seed(attempt)

    def open_all(file: Container, parameters: Saved, sizes: Sequence[int]) -> Array:
        layout = np.zeros((len(sizes), OWN + 1, MAX_SECONDARY + 1), dtype)
        layout["seed"] = parameters["seed"]
        for n, (size, saved) in enumerate(zip(sizes, parameters["orders"], strict=True), 1):
            rows = layout[n - 1]
            rows["ngrams"] = size
            if n == 1:
                dense.open_rows(file, n, size, saved, rows[:, 0])
            elif size:
                open_order(
                    Opening(file, n, size, saved, open_codebooks(file, n, saved, rows[:, 0]), rows)
                )
        return layout

    rest = {"node_of": node_of, **rest}
    return Store(name, dtype, build_all, open_all, settings=frozenset(settings), **rest)


def each_order(build: Callable[[Building, Order], None]) -> Callable[[Building], None]:
    def build_all(building: Building) -> None:
        for order in building.sorted_orders():
            build(building, order)

    return build_all


def set_fields(row: Record, **fields: int) -> None:
    for name, number in fields.items():
        row[name] = number


@inline
def node_of(layout: Array, context: int, word: int) -> int:
    return extend(context, word, layout[0, 0, 0].seed)


@inline
def start_finding(layout: Array, order: int, count: int, matches: Matches) -> int:
    """Set the nodes that `Store.find` is asked for, and list them in `matches.values`.

    Return how many are left to look up: none, if the order is empty.
    """
    row = layout[order - 1, OWN, 0]
    words, contexts, nodes = matches.nodes[0], matches.nodes[order - 2], matches.nodes[order - 1]
    count, seed = count if row.ngrams else 0, row.seed
    for i in range(count):
        position = matches.at[i]
        matches.values[i] = nodes[position] = extend(contexts[position - 1], words[position], seed)
    return count
