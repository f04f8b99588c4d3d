"""The first two stages of Guthrie and Hepple's stores: a perfect hash, and a fingerprint a slot.

The n-grams themselves are not stored. One that is in the model is always found with its value, and
one that is not is mistaken for another with probability 2^-(fingerprint bits). A fingerprint is the
low bits of the key, which do not choose the slot.

A place is a slot, or the slot's record if that holds values and fits. That saves reading it again.
"""

from typing import Any

from gramserve.arrays import Array, Bytes, Record
from gramserve.container.reader import Container
from gramserve.runtime.jit import inline
from gramserve.stores.hashed import KEYS, compute_keys, set_fields
from gramserve.stores.protocol import Matches, packed_of
from gramserve.succinct import packed
from gramserve.succinct.packed import MAX_BITS, Packed
from gramserve.succinct.perfect_hash import PerfectHash, find_slots, size_of

HASH_FIELDS = ("hash_start", "parts", "buckets", "spare")


def open_function(file: Container, name: str, saved: dict[str, Any], row: Record) -> None:
    start = file.offset(name, size_of(PerfectHash(0, *saved["hash"])))
    set_fields(row, **dict(zip(HASH_FIELDS, (start, *saved["hash"]), strict=True)))


@inline
def function_of(row: Record) -> PerfectHash:
    return PerfectHash(row.hash_start, row.parts, row.buckets, row.spare)


@inline
def _place_is_record(records: Packed) -> bool:
    return records.bits < records.stride <= MAX_BITS


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    row, count = layout[order - 1, KEYS, 0], compute_keys(layout, order, count, matches)
    at, lengths, places = matches.positions, matches.lengths, matches.places[order - 1]
    keys, slots, fingerprints = matches.values, matches.scratch[0], packed_of(row)
    find_slots(memory, function_of(row), count, keys, matches.scratch, fingerprints)
    records = Packed(fingerprints.start, fingerprints.stride, MAX_BITS)
    mask, whole = (1 << fingerprints.bits) - 1, _place_is_record(fingerprints)
    for i in range(count):
        position, record = at[i], packed.read(memory, records, slots[i])
        places[position] = record if whole else slots[i]
        lengths[position] += (record ^ keys[i]) & mask == 0


@inline
def read_codes(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Set `values` to a field that follows the fingerprint in the records of found n-grams."""
    at, places, values = matches.positions, matches.places[order - 1], matches.values
    fingerprints = packed_of(layout[order - 1, KEYS, 0])
    codes = packed_of(layout[order - 1, value, 0])
    if _place_is_record(fingerprints):
        shift, mask = (codes.start - fingerprints.start) & 63, (1 << codes.bits) - 1
        for i in range(count):
            values[i] = (places[at[i]] >> shift) & mask
    else:
        for i in range(count):
            values[i] = packed.read(memory, codes, places[at[i]])
