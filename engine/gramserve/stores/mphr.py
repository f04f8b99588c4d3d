"""The first two stages of Guthrie and Hepple's stores: a perfect hash, and a fingerprint per slot.

The n-grams themselves are not stored. One that is in the model is always found with its value, and
one that is not is mistaken for another with probability 2^-(fingerprint bits). A fingerprint is the
low bits of the key, which do not choose the slot.

A place is a slot, or the slot's record if that holds values and fits. Reading it again for its
values would make scoring 7% slower.
"""

from typing import Any

from gramserve.arrays import Array, Bytes, Record
from gramserve.container.reader import Container
from gramserve.runtime.jit import inline
from gramserve.stores.hashed import KEYS, compute_keys, set_fields
from gramserve.stores.protocol import Matches, packed_of
from gramserve.succinct import packed
from gramserve.succinct.intrinsics import one_if, prefetch
from gramserve.succinct.packed import MAX_BITS, Packed
from gramserve.succinct.perfect_hash import PerfectHash, find_slots, pilot_of, size_of

HASH_FIELDS = ("hash_start", "parts", "buckets", "spare")


def open_function(file: Container, name: str, saved: dict[str, Any], row: Record) -> None:
    start = file.offset(name, size_of(PerfectHash(0, *saved["hash"])))
    set_fields(row, **dict(zip(HASH_FIELDS, (start, *saved["hash"]), strict=True)))


@inline
def function_of(row: Record) -> PerfectHash:
    """The perfect hash function that a layout row describes."""
    return PerfectHash(row.hash_start, row.parts, row.buckets, row.spare)


@inline
def _place_is_record(records: Packed) -> bool:
    """Whether a record holds values beside its fingerprint, and one load reads all of it."""
    return records.bits < records.stride <= MAX_BITS


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: hash each key to a slot, and compare the slot's fingerprint.

    A look-up costs two cache misses, for the pilot and the record, and both are prefetched. It
    leaves the keys in `matches.values`.
    """
    count = _locate(memory, layout, order, count, matches)
    _compare(memory, layout, order, count, matches)


@inline
def start_finds(memory: Bytes, layout: Array, longest: int, matches: Matches) -> None:
    """Do `protocol.start_finds`: hash each order's n-gram to a slot, and prefetch its record.

    Until `finish_find`, an n-gram's place is its slot.
    """
    for order in range(2, longest + 1):
        compute_keys(layout, order, 1, matches)
        prefetch(memory, pilot_of(function_of(layout[order - 1, KEYS, 0]), matches.values[0]))
    for order in range(2, longest + 1):
        _locate(memory, layout, order, 1, matches)
        matches.places[order - 1, matches.positions[0]] = matches.scratch[0, 0]


@inline
def finish_find(memory: Bytes, layout: Array, order: int, matches: Matches) -> None:
    """Do `protocol.finish_find`: compare the fingerprint in the slot that `start_finds` chose."""
    if layout[order - 1, KEYS, 0].ngrams:
        matches.values[0] = matches.nodes[order - 1, matches.positions[0]]
        matches.scratch[0, 0] = matches.places[order - 1, matches.positions[0]]
        _compare(memory, layout, order, 1, matches)


@inline
def _locate(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> int:
    """Do `compute_keys`, set the keys' slots in row 0 of the scratch, and prefetch the records."""
    row = layout[order - 1, KEYS, 0]
    count = compute_keys(layout, order, count, matches)
    find_slots(memory, function_of(row), count, matches.values, matches.scratch, packed_of(row))
    return count


@inline
def _compare(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Read the records that `_locate` chose, and note the n-grams whose fingerprints agree."""
    positions, lengths, places = matches.positions, matches.lengths, matches.places[order - 1]
    keys, slots = matches.values, matches.scratch[0]
    fingerprints = packed_of(layout[order - 1, KEYS, 0])
    records = Packed(fingerprints.start, fingerprints.stride, MAX_BITS)
    mask = (1 << fingerprints.bits) - 1
    keep_record = _place_is_record(fingerprints)
    for i in range(count):
        position = positions[i]
        record = packed.read(memory, records, slots[i])
        places[position] = record if keep_record else slots[i]
        lengths[position] += one_if((record ^ keys[i]) & mask == 0)


@inline
def read_codes(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Set `matches.values` to a field that follows the fingerprint in the records of n-grams.

    They have been found, so it costs no load if a place is the record, and otherwise one each.
    """
    positions, places, values = matches.positions, matches.places[order - 1], matches.values
    fingerprints = packed_of(layout[order - 1, KEYS, 0])
    codes = packed_of(layout[order - 1, value, 0])
    if _place_is_record(fingerprints):
        shift = (codes.start - fingerprints.start) & 63
        mask = (1 << codes.bits) - 1
        for i in range(count):
            values[i] = (places[positions[i]] >> shift) & mask
    else:
        for i in range(count):
            values[i] = packed.read(memory, codes, places[positions[i]])
