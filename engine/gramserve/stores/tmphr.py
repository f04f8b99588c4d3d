"""The tiered minimal perfect hash rank store, T-MPHR (Guthrie and Hepple, 2010, section 5).

Each order has a minimal perfect hash function, and at each slot a record: a fingerprint, then a
code for each kind of value. A code is one of the most frequent ranks, or a redirection to a
secondary tier, which has its own function over just its n-grams and holds their ranks. Unigrams
need no hash: their slot is the word id.

The n-grams themselves are not stored. One that is in the model is always found with its value, and
one that is not is mistaken for another with probability 2^-(fingerprint bits).

A node is the n-gram's key, whose low bits are its fingerprint. A place is its slot.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.jit import inline
from gramserve.stores.codebook import CODEBOOK_FIELDS, Codebook, decode, open_codebook
from gramserve.stores.keys import extend_matches, keys_by_order, sort_by_key, with_some_seed
from gramserve.stores.protocol import (
    PACKED_FIELDS,
    Matches,
    Store,
    StoreSettings,
    layout_dtype,
    packed_of,
    section_name,
    set_packed,
)
from gramserve.stores.tiers import MAX_SECONDARY, best_tiers, first_ranks
from gramserve.succinct import packed
from gramserve.succinct.hashing import extend
from gramserve.succinct.perfect_hash import PerfectHash, find_slots, shape_for, size_of
from gramserve.succinct.placement import build_function
from gramserve.table.table import Level, Table, Value
from gramserve.workspace import Column, Workspace

# The layout has a row for each order, field and tier. The fields are the values, then this.
_FINGERPRINT = len(Value)
_HASH_FIELDS = ("hash_start", "parts", "buckets", "spare")
_DTYPE = layout_dtype(
    *PACKED_FIELDS, *CODEBOOK_FIELDS, *_HASH_FIELDS, "secondary", "first_rank", "seed"
)

_TIER_BITS = 2048
"""The fixed cost of a secondary tier: its sections, their padding and their directory entries."""
_REDIRECTION_BITS = {Value.PROB: 16, Value.BACKOFF: 16, Value.COUNT: 0}
"""What the search charges for the second look-up. Scoring reads probabilities and backoffs for
every token, mostly of frequent n-grams, whose values are the rare ones."""


def build(
    work: Workspace, table: Table, settings: StoreSettings, sections: Sections
) -> dict[str, Any]:
    def attempt(seed: int) -> dict[str, Any]:
        made: Sections = {}
        orders = [_build_unigrams(work, table.levels[0], made)]
        for n, keys in enumerate(keys_by_order(work, table, seed), 2):
            orders.append(_build_order(work, table.levels[n - 1], n, keys, settings, made))
        sections.update(made)
        return {"seed": seed, "fingerprint_bits": settings.fingerprint_bits, "orders": orders}

    return with_some_seed(attempt)


def _build_unigrams(work: Workspace, level: Level, sections: Sections) -> dict[str, Any]:
    books = {value: Codebook.fit(work, level.values[value]) for value in sorted(level.values)}
    sections[section_name(1, "records")] = packed.pack_column(
        work,
        len(level),
        [book.bits for book in books.values()],
        lambda rows: [book.codes(rows) for book in books.values()],
    )
    return {
        value.name.lower(): {"tiers": [book.bits], **book.save(section_name(1, value), sections)}
        for value, book in books.items()
    }


def _build_order(
    work: Workspace, level: Level, n: int, keys: Column, settings: StoreSettings, sections: Sections
) -> dict[str, Any]:
    books = {value: Codebook.fit(work, level.values[value]) for value in sorted(level.values)}
    keys, ranks = sort_by_key(work, keys, {value.name: b.codes for value, b in books.items()})
    function, sections[section_name(n, "hash")], occupants = build_function(work, keys)
    saved: dict[str, Any] = {"hash": function[1:]}
    tiers = {value: _choose_tiers(value, book) for value, book in books.items()}

    def records(slots: slice) -> list[Array]:
        rows = occupants[slots]
        return [keys[rows], *(_top_codes(ranks[value.name][rows], tiers[value]) for value in books)]

    widths = [settings.fingerprint_bits, *(bits[0] for bits in tiers.values())]
    sections[section_name(n, "records")] = packed.pack_column(work, len(keys), widths, records)
    for value, book in books.items():
        name = section_name(n, value)
        secondary = [
            _build_secondary(work, keys, ranks[value.name], tiers[value], tier, name, sections)
            for tier in range(1, len(tiers[value]))
        ]
        saved[value.name.lower()] = {
            "tiers": tiers[value],
            "secondary": secondary,
            **book.save(name, sections),
        }
    return saved


def _choose_tiers(value: Value, book: Codebook) -> tuple[int, ...]:
    if len(book.frequencies) == 0:
        return (book.bits,)
    many = 1 << 24
    hash_bits = 8 * size_of(shape_for(many)) / many
    return best_tiers(book.frequencies, hash_bits + _REDIRECTION_BITS[value], _TIER_BITS)


def _top_codes(ranks: Ints, tiers: Sequence[int]) -> Ints:
    codes = ranks + (len(tiers) - 1)
    for redirection, first in enumerate(first_ranks(tiers)[1:-1]):
        codes[ranks >= first] = redirection
    return codes


def _build_secondary(
    work: Workspace,
    keys: Column,
    ranks: Column,
    tiers: Sequence[int],
    tier: int,
    name: str,
    sections: Sections,
) -> dict[str, Any]:
    first, end = first_ranks(tiers)[tier : tier + 2]

    def inside(rows: slice) -> Array:
        return (first <= ranks[rows]) & (ranks[rows] < end)

    own_keys, own_ranks = work.select(keys, inside), work.select(ranks, inside)
    function, sections[f"{name}.{tier}.hash"], occupants = build_function(work, own_keys)
    sections[f"{name}.{tier}.ranks"] = packed.pack_column(
        work, len(own_keys), [tiers[tier]], lambda slots: [own_ranks[occupants[slots]] - first]
    )
    return {"ngrams": len(own_keys), "hash": function[1:]}


def open_layout(file: Container, parameters: dict[str, Any], sizes: Sequence[int]) -> Array:
    layout = np.zeros((len(sizes), _FINGERPRINT + 1, MAX_SECONDARY + 1), _DTYPE)
    layout["seed"] = parameters["seed"]
    for n, (size, saved) in enumerate(zip(sizes, parameters["orders"], strict=True), 1):
        rows = layout[n - 1]
        held = {value: saved[value.name.lower()] for value in Value if value.name.lower() in saved}
        widths = [parameters["fingerprint_bits"] * (n > 1), *(v["tiers"][0] for v in held.values())]
        start = file.offset(section_name(n, "records"), packed.packed_size(size, widths))
        for field, place in zip(
            [_FINGERPRINT, *held], packed.fields_at(start, widths), strict=True
        ):
            set_packed(rows[field, 0], place)
        if n > 1 and size:
            _open_function(file, section_name(n, "hash"), saved["hash"], rows[_FINGERPRINT, 0])
        for value, described in held.items():
            _open_value(file, section_name(n, value), described, rows[value])
    return layout


def _open_value(file: Container, name: str, saved: dict[str, Any], rows: Array) -> None:
    open_codebook(file, name, saved, rows[0])
    tiers = saved["tiers"]
    rows[0]["secondary"] = len(tiers) - 1
    for tier in range(1, len(tiers)):
        secondary, widths = saved["secondary"][tier - 1], tiers[tier : tier + 1]
        start = file.offset(f"{name}.{tier}.ranks", packed.packed_size(secondary["ngrams"], widths))
        set_packed(rows[tier], *packed.fields_at(start, widths))
        _open_function(file, f"{name}.{tier}.hash", secondary["hash"], rows[tier])
        rows[tier]["first_rank"] = first_ranks(tiers)[tier]


def _open_function(file: Container, name: str, shape: Sequence[int], row: Record) -> None:
    start = file.offset(name, size_of(PerfectHash(0, *shape)))
    for field, number in zip(_HASH_FIELDS, (start, *shape), strict=True):
        row[field] = number


@inline
def _function_of(row: Record) -> PerfectHash:
    return PerfectHash(row.hash_start, row.parts, row.buckets, row.spare)


@inline
def node_of(layout: Array, context: int, word: int) -> int:
    return extend(context, word, layout[0, 0, 0].seed)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    row = layout[order - 1, _FINGERPRINT, 0]
    if row.parts == 0:
        return
    at, lengths, places = matches.at, matches.lengths, matches.places[order - 1]
    keys, slots, fingerprints = matches.scratch[0], matches.scratch[1], packed_of(row)
    extend_matches(matches, order, count, row.seed, keys)
    find_slots(memory, _function_of(row), count, keys, slots, fingerprints)
    mask = (1 << fingerprints.bits) - 1
    for i in range(count):
        position, slot = at[i], slots[i]
        found = packed.read(memory, fingerprints, slot) == keys[i] & mask
        places[position] = slot
        lengths[position] += found


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    nodes, places, at = matches.nodes[order - 1], matches.places[order - 1], matches.at
    top, ranks = layout[order - 1, value, 0], matches.values
    codes, secondary = packed_of(top), top.secondary
    if order == 1:  # at higher orders `find` has fetched the record
        for i in range(count):
            packed.fetch(memory, codes, places[at[i]])
    for i in range(count):
        ranks[i] = packed.read(memory, codes, places[at[i]]) - secondary
    redirected, keys, slots = matches.scratch[0], matches.scratch[1], matches.scratch[2]
    for tier in range(1, secondary + 1):
        row = layout[order - 1, value, tier]
        own, first_rank, many = packed_of(row), row.first_rank, 0
        for i in range(count):
            redirected[many], keys[many] = i, nodes[at[i]]
            many += ranks[i] == tier - 1 - secondary
        find_slots(memory, _function_of(row), many, keys, slots, own)
        for i in range(many):
            ranks[redirected[i]] = first_rank + packed.read(memory, own, slots[i])
    decode(memory, top, count, ranks)


STORE = Store(
    "tmphr",
    _DTYPE,
    build,
    open_layout,
    find,
    read,
    node_of=node_of,
    settings=frozenset({"fingerprint_bits"}),
)
