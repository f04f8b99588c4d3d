"""Building T-MPHR and S-MPHR. `stores.tmphr` describes the structure."""

import functools
from collections.abc import Sequence

import numpy as np

from gramserve.arrays import Array, Ints
from gramserve.building.options import StoreSettings
from gramserve.building.stores.codebook import Codebook
from gramserve.building.stores.hashed import (
    MPHR_SETTINGS,
    HashedBuild,
    SortedOrder,
    add_function,
    hashed_builder,
)
from gramserve.building.stores.packing import pack_column
from gramserve.building.stores.tiers import best_tiers
from gramserve.errors import BuildError
from gramserve.stores.hashed import Saved
from gramserve.stores.protocol import Value
from gramserve.stores.tmphr import first_ranks
from gramserve.succinct.perfect_hash import shape_for, size_of

TIER_BITS = 2048
"""The fixed cost of a secondary tier: its sections, their padding and their directory entries."""
_REDIRECTION_BITS = {Value.PROB: 16, Value.BACKOFF: 16, Value.COUNT: 0}
"""What the search charges for the second look-up. Scoring reads probabilities and backoffs for
every token, mostly of frequent n-grams, whose values are the rare ones."""


def _build(building: HashedBuild, *, tiered: bool) -> None:
    settings = building.settings
    if settings.rare_fingerprint_bits and not building.table.holds(Value.COUNT):
        raise BuildError("--rare-fingerprint-bits tells rare n-grams by their counts. Keep those.")
    for order in building.sorted_orders():
        codebooks = order.codebooks.items()
        tiers = {
            v: _choose_tiers(v, codebook, settings) if tiered else (codebook.bits,)
            for v, codebook in codebooks
        }
        build_order(building, order, tiers)


def hash_bits(settings: StoreSettings) -> float:
    """The bits that a perfect hash takes for each key, with these settings."""
    keys = 1 << 24
    return 8 * size_of(shape_for(keys, settings.hash)) / keys


def _choose_tiers(value: Value, codebook: Codebook, settings: StoreSettings) -> tuple[int, ...]:
    tiers: tuple[int, ...] = (codebook.bits,)
    if len(codebook.frequencies):
        key_bits = hash_bits(settings) + _REDIRECTION_BITS[value]
        tiers = best_tiers(codebook.frequencies, key_bits, TIER_BITS)
    must_redirect = settings.rare_fingerprint_bits and value is Value.COUNT and codebook.bits
    return (1, codebook.bits) if must_redirect and len(tiers) == 1 else tiers


def build_order(
    building: HashedBuild, order: SortedOrder, tiers: dict[Value, tuple[int, ...]]
) -> None:
    settings, saved = building.settings, order.saved
    occupants = add_function(building, order.name("hash"), order.keys, saved)
    short = saved["fingerprint_bits"] = settings.rare_fingerprint_bits or settings.fingerprint_bits

    def records(slots: slice) -> list[Array]:
        rows = occupants[slots]
        return [order.keys[rows], *(_top_codes(order.codes[v][rows], tiers[v]) for v in tiers)]

    widths = [short, *(bits[0] for bits in tiers.values())]
    building.sections[order.name("records")] = pack_column(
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
    building: HashedBuild,
    order: SortedOrder,
    value: Value,
    tiers: Sequence[int],
    tier: int,
    top_up: int,
) -> Saved:
    """Add a secondary tier's perfect hash and records to the sections. Return its parameters.

    A record is the rank within the tier, then the rest of the fingerprint.
    """
    work, name, ranks = building.work, f"{order.name(value)}.{tier}", order.codes[value]
    first, end = first_ranks(tiers)[tier : tier + 2]

    def inside(rows: slice) -> Array:
        return (first <= ranks[rows]) & (ranks[rows] < end)

    def records(slots: slice) -> list[Array]:
        rows = occupants[slots]
        return [own_ranks[rows] - first, keys[rows] >> np.int64(order.saved["fingerprint_bits"])]

    keys, own_ranks = work.select(order.keys, inside), work.select(ranks, inside)
    saved: Saved = {"ngrams": len(keys)}
    occupants = add_function(building, f"{name}.hash", keys, saved)
    building.sections[f"{name}.ranks"] = pack_column(
        work, len(keys), [tiers[tier], top_up], records
    )
    return saved


BUILDERS = [
    hashed_builder(
        "tmphr", functools.partial(_build, tiered=True), (*MPHR_SETTINGS, "rare_fingerprint_bits")
    ),
    hashed_builder("smphr", functools.partial(_build, tiered=False), MPHR_SETTINGS),
]
