"""Building a minimal perfect hash function: finding a pilot for every bucket."""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.building.stores.parts import PlacementError, part_bounds
from gramserve.building.workspace import Column, Workspace
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import as_int
from gramserve.succinct.perfect_hash import (
    FIRST_SHIFT,
    SALT_SHIFT,
    PerfectHash,
    bucket_of,
    displace,
    shape_for,
    size_of,
)

_PILOTS = 256
_SALTS = 128
_MAX_PART = (1 << 16) - 1
_RECENT = 8
"""A bucket is not evicted while it is one of this many placed last, which prevents most cycles."""
_FORBIDDEN = 1 << 40
_PILOT_STRIDE = 97
"""Each turn starts its search this many pilots on, so that ties do not always go the same way."""


def build_function(
    work: Workspace, keys: Column, setting: str
) -> tuple[PerfectHash, Column, Column]:
    """Hash distinct, ascending keys. Return the shape, the bytes, and the key index at each slot.

    A slot's key is in the slot's own part, so gathering by that column reads nearly in order.
    """
    function = shape_for(len(keys), setting)
    _, parts, buckets, spare = function
    firsts = part_bounds(keys, parts)
    if np.diff(firsts).max() > _MAX_PART:
        raise PlacementError
    data = work.column(np.uint8, size_of(function))
    occupants = work.column(np.int64, len(keys))

    def place(part: int) -> None:
        first, end = firsts[part : part + 2].tolist()
        salt, pilots, remap, order = _build_part(keys[first:end], function)
        entry = (end - first) | salt << SALT_SHIFT | first << FIRST_SHIFT
        data.write(8 * part, np.array([entry], np.uint64).view(np.uint8))
        data.write(8 * parts + 2 * part * spare, remap.view(np.uint8))
        data.write(8 * parts + 2 * parts * spare + part * buckets, pilots)
        occupants.write(first, order + first)

    def place_several(group: slice) -> None:
        for part in range(group.start, group.stop):
            place(part)

    work.run(place_several, work.partitions(parts, 8))
    return function, data, occupants


def _build_part(keys: Ints, function: PerfectHash) -> tuple[int, Bytes, Array, Ints]:
    """Return a part's salt, pilots and remap table, and the index of the key at each slot."""
    starts = np.zeros(function.buckets + 1, np.int64)
    _find_buckets(keys, function.parts, starts)
    largest_last = np.argsort(np.diff(starts).astype(np.uint16), kind="stable")
    size, slots = len(keys), len(keys) + function.spare
    for salt in range(_SALTS):
        pilots = np.zeros(function.buckets, np.uint8)
        occupants = np.full(slots, -1, np.int64)
        if _place_buckets(keys, starts, largest_last.copy(), salt << 8, pilots, occupants):
            overflow = np.flatnonzero(occupants[size:] >= 0)
            holes = np.flatnonzero(occupants[:size] < 0)
            remap = np.zeros(function.spare, np.uint16)
            remap[overflow] = holes
            occupants[holes] = occupants[size + overflow]
            return salt, pilots, remap, occupants[:size]
    raise PlacementError


@kernel
def _find_buckets(keys: Ints, parts: int, starts: Ints) -> None:
    """Set `starts`, which is all 0, to where each bucket starts among a part's ascending keys."""
    buckets = len(starts) - 1
    for key in keys:
        starts[bucket_of(key, parts, buckets) + 1] += 1
    for bucket in range(buckets):
        starts[bucket + 1] += starts[bucket]


class _Part(NamedTuple):
    """A part being filled. Bucket b holds `keys[starts[b]:starts[b + 1]]`."""

    keys: Ints
    starts: Ints
    salt: int
    weights: Bytes
    """For each slot, the size of the bucket that holds it (at most 255), or 0 if it is free."""
    owners: Array
    """For each slot that is held, the bucket."""
    recent: Ints


@inline
def _slot(part: _Part, index: int, pilot: int) -> int:
    """The slot that a pilot gives to the part's key at an index."""
    return displace(part.keys[index], pilot, part.salt, len(part.weights))


@inline
def _collides_with_itself(part: _Part, bucket: int, pilot: int) -> bool:
    """Whether a pilot sends two of a bucket's keys to one slot. It tries every pair."""
    for i in range(part.starts[bucket] + 1, part.starts[bucket + 1]):
        slot = _slot(part, i, pilot)
        for j in range(part.starts[bucket], i):
            if _slot(part, j, pilot) == slot:
                return True
    return False


@inline
def _free_pilot(part: _Part, bucket: int) -> int:
    """Return a pilot that sends the bucket's keys to free slots, or -1."""
    first, end = part.starts[bucket], part.starts[bucket + 1]
    for pilot in range(_PILOTS):
        # Three keys are tried before any branch, since most pilots fail and no one can say where.
        held = part.weights[_slot(part, first, pilot)]
        held |= part.weights[_slot(part, min(first + 1, end - 1), pilot)]
        held |= part.weights[_slot(part, min(first + 2, end - 1), pilot)]
        if held == 0:
            for i in range(first + 3, end):
                held |= part.weights[_slot(part, i, pilot)]
            if held == 0 and not _collides_with_itself(part, bucket, pilot):
                return pilot
    return -1


@inline
def _cheapest_pilot(part: _Part, bucket: int, turn: int) -> int:
    """Return the pilot that evicts the least, as a sum of squared bucket sizes, or -1."""
    best, least = -1, _FORBIDDEN
    for step in range(_PILOTS):
        pilot = (step + _PILOT_STRIDE * turn) % _PILOTS
        cost = 0
        for i in range(part.starts[bucket], part.starts[bucket + 1]):
            weight = as_int(part.weights[_slot(part, i, pilot)])
            cost += weight * weight
        if cost >= least:
            continue
        for i in range(part.starts[bucket], part.starts[bucket + 1]):
            slot = _slot(part, i, pilot)
            for other in part.recent:
                if part.weights[slot] and part.owners[slot] == other:
                    cost = _FORBIDDEN
        if cost < least and not _collides_with_itself(part, bucket, pilot):
            best, least = pilot, cost
            if cost == 1:
                break
    return best


@kernel
def _place_buckets(
    keys: Ints, starts: Ints, waiting: Ints, salt: int, pilots: Bytes, occupants: Ints
) -> bool:
    """Place the stack of `waiting` buckets, and set each held slot of `occupants` to its key.

    `keys` and `starts` are as in `_Part`, and `pilots` gets each bucket's pilot. An evicted bucket
    goes back on the stack. Return False if they are not all placed in about four turns per bucket.
    """
    weights = np.zeros(len(occupants), np.uint8)
    owners = np.zeros(len(occupants), np.uint16)
    part = _Part(keys, starts, salt, weights, owners, np.full(_RECENT, -1, np.int64))
    height = len(waiting)
    for turn in range(4 * len(waiting) + 1000):
        if height == 0:
            break
        height -= 1
        bucket = waiting[height]
        size = starts[bucket + 1] - starts[bucket]
        if size == 0:
            continue
        pilot = _free_pilot(part, bucket)
        if pilot < 0:
            pilot = _cheapest_pilot(part, bucket, turn)
        if pilot < 0:
            return False
        pilots[bucket] = pilot
        part.recent[turn % _RECENT] = bucket
        for i in range(starts[bucket], starts[bucket + 1]):
            slot = _slot(part, i, pilot)
            if weights[slot]:
                evicted = waiting[height] = as_int(owners[slot])
                height += 1
                for j in range(starts[evicted], starts[evicted + 1]):
                    freed = _slot(part, j, as_int(pilots[evicted]))
                    weights[freed], occupants[freed] = 0, -1
            weights[slot] = min(size, 255)
            owners[slot] = bucket
            occupants[slot] = i
    return height == 0
