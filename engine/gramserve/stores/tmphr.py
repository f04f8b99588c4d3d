"""The tiered and single stores of Guthrie and Hepple (2010): T-MPHR and S-MPHR.

A slot's record is a fingerprint, then a code for each kind of value. In S-MPHR (section 3) a code
is a rank. In T-MPHR (section 5) it is one of the most frequent ranks, or a redirection to a
secondary tier, which has its own perfect hash over just its n-grams and holds their ranks.

With variable-length fingerprints (section 7) the record has only a few fingerprint bits, and the
secondary tiers of the counts hold the rest. Most false positives then look like the rarest n-grams.
"""

import functools
from collections.abc import Sequence

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.building.stores.tiers import best_tiers, first_ranks
from gramserve.building.table.table import Value
from gramserve.errors import BuildError
from gramserve.runtime.jit import inline
from gramserve.stores import mphr
from gramserve.stores.codebook import Codebook, decode
from gramserve.stores.hashed import OWN, Building, Opening, Order, Saved, hashed_store, set_fields
from gramserve.stores.protocol import Matches, StoreSettings, open_records, packed_of
from gramserve.succinct import packed
from gramserve.succinct.perfect_hash import find_slots, shape_for, size_of

FIELDS = (*mphr.HASH_FIELDS, "secondary", "first_rank", "top_up")
_COUNT = int(Value.COUNT)
TIER_BITS = 2048
"""The fixed cost of a secondary tier: its sections, their padding and their directory entries."""
_REDIRECTION_BITS = {Value.PROB: 16, Value.BACKOFF: 16, Value.COUNT: 0}
"""What the search charges for the second look-up. Scoring reads probabilities and backoffs for
every token, mostly of frequent n-grams, whose values are the rare ones."""


def _build(building: Building, *, tiered: bool) -> None:
    settings = building.settings
    if settings.rare_fingerprint_bits and not building.table.holds(Value.COUNT):
        raise BuildError("--rare-fingerprint-bits tells rare n-grams by their counts. Keep those.")
    for order in building.sorted_orders():
        books = order.books.items()
        tiers = {
            v: _choose_tiers(v, book, settings) if tiered else (book.bits,) for v, book in books
        }
        build_order(building, order, tiers)


def hash_bits(settings: StoreSettings) -> float:
    """What a perfect hash takes for each key."""
    many = 1 << 24
    return 8 * size_of(shape_for(many, settings.hash)) / many


def _choose_tiers(value: Value, book: Codebook, settings: StoreSettings) -> tuple[int, ...]:
    tiers: tuple[int, ...] = (book.bits,)
    if len(book.frequencies):
        key_bits = hash_bits(settings) + _REDIRECTION_BITS[value]
        tiers = best_tiers(book.frequencies, key_bits, TIER_BITS)
    must_redirect = settings.rare_fingerprint_bits and value is Value.COUNT and book.bits
    return (1, book.bits) if must_redirect and len(tiers) == 1 else tiers


def build_order(building: Building, order: Order, tiers: dict[Value, tuple[int, ...]]) -> None:
    settings, saved = building.settings, order.saved
    occupants = mphr.add_function(building, order.name("hash"), order.keys, saved)
    short = saved["fingerprint_bits"] = settings.rare_fingerprint_bits or settings.fingerprint_bits

    def records(slots: slice) -> list[Array]:
        rows = occupants[slots]
        return [order.keys[rows], *(_top_codes(order.codes[v][rows], tiers[v]) for v in tiers)]

    widths = [short, *(bits[0] for bits in tiers.values())]
    building.sections[order.name("records")] = packed.pack_column(
        building.work, len(occupants), widths, records
    )
    topped_up = 0
    for value, bits in tiers.items():
        top_up = (settings.fingerprint_bits - short) * (value is Value.COUNT)
        secondary = [
            _build_tier(building, order, value, bits, tier, top_up) for tier in range(1, len(bits))
        ]
        saved[value.name.lower()] |= {"tiers": bits, "secondary": secondary, "top_up": top_up}
        topped_up += sum(tier["ngrams"] for tier in secondary) * bool(top_up)
    share = topped_up / len(occupants)
    saved["false_positives"] = (1 - share) * 2.0**-short + share * 2.0**-settings.fingerprint_bits


def _top_codes(ranks: Ints, tiers: Sequence[int]) -> Ints:
    codes = ranks + (len(tiers) - 1)
    for redirection, first in enumerate(first_ranks(tiers)[1:-1]):
        codes[ranks >= first] = redirection
    return codes


def _build_tier(
    building: Building, order: Order, value: Value, tiers: Sequence[int], tier: int, top_up: int
) -> Saved:
    """A secondary tier's record is the rank within the tier, then the rest of the fingerprint."""
    work, name, ranks = building.work, f"{order.name(value)}.{tier}", order.codes[value]
    first, end = first_ranks(tiers)[tier : tier + 2]

    def inside(rows: slice) -> Array:
        return (first <= ranks[rows]) & (ranks[rows] < end)

    def records(slots: slice) -> list[Array]:
        rows = occupants[slots]
        return [own_ranks[rows] - first, keys[rows] >> np.int64(order.saved["fingerprint_bits"])]

    keys, own_ranks = work.select(order.keys, inside), work.select(ranks, inside)
    saved: Saved = {"ngrams": len(keys)}
    occupants = mphr.add_function(building, f"{name}.hash", keys, saved)
    building.sections[f"{name}.ranks"] = packed.pack_column(
        work, len(keys), [tiers[tier], top_up], records
    )
    return saved


def open_order(order: Opening) -> None:
    file, rows = order.file, order.rows
    held = {value: order.saved[value.name.lower()] for value in order.bits}
    widths = {OWN: order.saved["fingerprint_bits"]} | {v: s["tiers"][0] for v, s in held.items()}
    open_records(file, order.name("records"), order.size, widths, rows[:, 0])
    mphr.open_function(file, order.name("hash"), order.saved, rows[OWN, 0])
    for value, saved in held.items():
        tiers = saved["tiers"]
        set_fields(rows[value, 0], secondary=len(tiers) - 1, top_up=saved["top_up"])
        for tier in range(1, len(tiers)):
            name, secondary = f"{order.name(value)}.{tier}", saved["secondary"][tier - 1]
            widths = {value: tiers[tier], OWN: saved["top_up"]}
            open_records(file, f"{name}.ranks", secondary["ngrams"], widths, rows[:, tier])
            mphr.open_function(file, f"{name}.hash", secondary, rows[value, tier])
            set_fields(rows[value, tier], first_rank=first_ranks(tiers)[tier])


@inline
def follow(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Set `values` to the ranks. Where a secondary tier's fingerprint differs, set -1."""
    nodes, at = matches.nodes[order - 1], matches.at
    top, ranks = layout[order - 1, value, 0], matches.values
    slots, redirected, keys = matches.scratch[0], matches.scratch[2], matches.scratch[3]
    secondary = top.secondary
    mphr.read_codes(memory, layout, order, value, count, matches)
    for i in range(count):
        ranks[i] -= secondary
    for tier in range(secondary, 0, -1):  # the last first, since its code is -1 here
        row = layout[order - 1, value, tier]
        own, first_rank, many = packed_of(row), row.first_rank, 0
        for i in range(count):
            redirected[many], keys[many] = i, nodes[at[i]]
            many += ranks[i] == tier - 1 - secondary
        find_slots(memory, mphr.function_of(row), many, keys, matches.scratch, own)
        for i in range(many):
            ranks[redirected[i]] = first_rank + packed.read(memory, own, slots[i])
        if top.top_up:
            rest, short = packed_of(layout[order - 1, OWN, tier]), layout[order - 1, OWN, 0].bits
            for i in range(many):
                if packed.read(memory, rest, slots[i]) != (keys[i] >> short) & (
                    (1 << rest.bits) - 1
                ):
                    ranks[redirected[i]] = -1


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    mphr.find(memory, layout, order, count, matches)
    if layout[order - 1, _COUNT, 0].top_up:
        follow(memory, layout, order, _COUNT, count, matches)
        for i in range(count):
            if matches.values[i] < 0:
                matches.lengths[matches.at[i]] = order - 1


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    follow(memory, layout, order, value, count, matches)
    decode(memory, layout[order - 1, value, 0], count, matches.values)


_store = functools.partial(
    hashed_store,
    fields=FIELDS,
    open_order=open_order,
    find=find,
    read=read,
)
TIERED = _store(
    "tmphr",
    build=functools.partial(_build, tiered=True),
    settings=(*mphr.SETTINGS, "rare_fingerprint_bits"),
)
SINGLE = _store("smphr", build=functools.partial(_build, tiered=False), settings=mphr.SETTINGS)
