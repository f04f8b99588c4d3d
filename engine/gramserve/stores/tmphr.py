"""The tiered and single stores of Guthrie and Hepple (2010): T-MPHR and S-MPHR.

A slot's record is a fingerprint, then a code for each kind of value. In S-MPHR (section 3) a code
is a rank. In T-MPHR (section 5) it is one of the most frequent ranks, or a redirection to a
secondary tier, which has its own perfect hash over just its n-grams and holds their ranks.
Backoffs have tiers like the other values: without them the store is 7% faster but 13% larger.

With variable-length fingerprints (section 7) the record has only a few fingerprint bits, and the
secondary tiers of the counts hold the rest. Most false positives then look like the rarest n-grams.
"""

import itertools
from collections.abc import Sequence

from gramserve.arrays import Array, Bytes
from gramserve.runtime.jit import implement, inline
from gramserve.stores import mphr
from gramserve.stores.hashed import KEYS, StoredOrder, hashed_store, set_fields
from gramserve.stores.protocol import (
    COUNT,
    Matches,
    finish_find,
    open_records,
    packed_of,
    start_finds,
)
from gramserve.stores.values import decode
from gramserve.succinct import packed
from gramserve.succinct.perfect_hash import find_slots

FIELDS = (*mphr.HASH_FIELDS, "secondary", "first_rank", "top_up")
_REJECTED = -1
"""In place of a rank, when the rest of a variable-length fingerprint differs."""


def first_ranks(tiers: Sequence[int]) -> list[int]:
    """Return the first rank of each tier, and the first that the configuration cannot hold."""
    sizes = [(1 << tiers[0]) - (len(tiers) - 1), *(1 << bits for bits in tiers[1:])]
    return list(itertools.accumulate(sizes, initial=0))


def open_order(order: StoredOrder) -> None:
    file, rows = order.file, order.rows
    held = {value: order.saved[value.name.lower()] for value in order.bits}
    widths = {KEYS: order.saved["fingerprint_bits"]} | {v: s["tiers"][0] for v, s in held.items()}
    open_records(file, order.name("records"), order.size, widths, rows[:, 0])
    mphr.open_function(file, order.name("hash"), order.saved, rows[KEYS, 0])
    for value, saved in held.items():
        tiers = saved["tiers"]
        set_fields(rows[value, 0], secondary=len(tiers) - 1, top_up=saved["top_up"])
        for tier in range(1, len(tiers)):
            name, secondary = f"{order.name(value)}.{tier}", saved["secondary"][tier - 1]
            widths = {value: tiers[tier], KEYS: saved["top_up"]}
            open_records(file, f"{name}.ranks", secondary["ngrams"], widths, rows[:, tier])
            mphr.open_function(file, f"{name}.hash", secondary, rows[value, tier])
            set_fields(rows[value, tier], first_rank=first_ranks(tiers)[tier])


@inline
def follow(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Set `matches.values` to the ranks of found n-grams, following redirections.

    Only a redirected n-gram costs more than its record: a look-up in its tier's perfect hash. Where
    that tier's part of the fingerprint differs, the rank is `_REJECTED`.
    """
    nodes, positions = matches.nodes[order - 1], matches.positions
    top, ranks = layout[order - 1, value, 0], matches.values
    slots = matches.scratch[0]  # `find_slots` uses row 1 too
    redirected = matches.scratch[2]
    keys = matches.scratch[3]
    secondary = top.secondary
    mphr.read_codes(memory, layout, order, value, count, matches)
    for i in range(count):
        ranks[i] -= secondary  # which leaves the redirections below 0
    for tier in range(secondary, 0, -1):  # the last first, since its code is also `_REJECTED`
        row = layout[order - 1, value, tier]
        tier_ranks, first_rank = packed_of(row), row.first_rank
        redirection = tier - 1 - secondary
        listed = 0
        for i in range(count):
            key = nodes[positions[i]]
            redirected[listed] = i
            keys[listed] = key
            if ranks[i] == redirection:
                listed += 1
        find_slots(memory, mphr.function_of(row), listed, keys, matches.scratch, tier_ranks)
        for i in range(listed):
            ranks[redirected[i]] = first_rank + packed.read(memory, tier_ranks, slots[i])
        if top.top_up:
            rest = packed_of(layout[order - 1, KEYS, tier])
            checked_bits = layout[order - 1, KEYS, 0].bits
            for i in range(listed):
                expected = (keys[i] >> checked_bits) & ((1 << rest.bits) - 1)
                if packed.read(memory, rest, slots[i]) != expected:
                    ranks[redirected[i]] = _REJECTED


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: compare each slot's fingerprint, and any more of it in a further tier."""
    mphr.find(memory, layout, order, count, matches)
    _check_top_ups(memory, layout, order, count, matches)


@inline
def _finish_find(memory: Bytes, layout: Array, order: int, matches: Matches) -> None:
    """Do `protocol.finish_find`: compare one slot's fingerprint, and any more of it in a tier."""
    mphr.finish_find(memory, layout, order, matches)
    _check_top_ups(memory, layout, order, 1, matches)


@inline
def _check_top_ups(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """With variable-length fingerprints, follow each count's redirection to check the rest."""
    if layout[order - 1, COUNT, 0].top_up:
        follow(memory, layout, order, COUNT, count, matches)
        for i in range(count):
            if matches.values[i] < 0:
                matches.lengths[matches.positions[i]] = order - 1


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: find each rank with `follow`, and look it up in the codebook."""
    follow(memory, layout, order, value, count, matches)
    decode(memory, layout[order - 1, value, 0], count, matches.values)


STORE = hashed_store(FIELDS, open_order, find=find, read=read)
implement(start_finds, STORE.dtype, mphr.start_finds)
implement(finish_find, STORE.dtype, _finish_find)
