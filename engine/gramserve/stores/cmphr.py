"""The compressed store of Guthrie and Hepple (2010, section 4), C-MPHR.

Fingerprints are an array of their own, and each kind of value is a sequence of ranks in a
variable-length code, in order of slot.
"""

from gramserve.arrays import Array, Bytes
from gramserve.building.table.table import Value
from gramserve.building.workspace import Column
from gramserve.runtime.jit import inline
from gramserve.stores import mphr
from gramserve.stores.codebook import decode
from gramserve.stores.hashed import (
    OWN,
    Building,
    Opening,
    Order,
    each_order,
    hashed_store,
    set_fields,
)
from gramserve.stores.protocol import Matches, open_records, packed_of
from gramserve.succinct import packed, varlen


def _build_order(building: Building, order: Order) -> None:
    bits = building.settings.fingerprint_bits
    occupants = mphr.add_function(building, order.name("hash"), order.keys, order.saved)
    order.saved.update(fingerprint_bits=bits, false_positives=2.0**-bits)
    building.sections[order.name("fingerprints")] = packed.pack_column(
        building.work, len(occupants), [bits], lambda slots: [order.keys[occupants[slots]]]
    )
    for value in order.codes:
        _build_ranks(building, order, value, occupants)


def _build_ranks(building: Building, order: Order, value: Value, occupants: Column) -> None:
    ranks, name = order.codes[value], order.name(value)
    coded = varlen.encode(building.work, len(ranks), lambda slots: ranks[occupants[slots]])
    building.sections.update({f"{name}.ranks": coded.data, f"{name}.select": coded.samples})
    order.saved[value.name.lower()] |= {"words": len(coded.data), "select_bits": coded.sample_bits}


def _open(order: Opening) -> None:
    file, rows = order.file, order.rows[:, 0]
    mphr.open_function(file, order.name("hash"), order.saved, rows[OWN])
    open_records(
        file, order.name("fingerprints"), order.size, {OWN: order.saved["fingerprint_bits"]}, rows
    )
    for value in order.bits:
        name, saved = order.name(value), order.saved[value.name.lower()]
        samples = -(-order.size // varlen.SAMPLE)
        open_records(file, f"{name}.select", samples, {value: saved["select_bits"]}, rows)
        set_fields(rows[value], coded=file.offset(f"{name}.ranks", 8 * saved["words"]))


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    row, places, slots = layout[order - 1, value, 0], matches.places[order - 1], matches.scratch[0]
    for i in range(count):
        slots[i] = places[matches.at[i]]
    varlen.read_ranks(memory, row.coded, packed_of(row), count, slots, matches.values)
    decode(memory, row, count, matches.values)


STORE = hashed_store(
    "cmphr",
    (*mphr.HASH_FIELDS, "coded"),
    each_order(_build_order),
    _open,
    mphr.SETTINGS,
    find=mphr.find,
    read=read,
)
