"""Building C-MPHR. `stores.cmphr` describes the structure."""

from gramserve.building.stores import varlen
from gramserve.building.stores.hashed import (
    MPHR_SETTINGS,
    HashedBuild,
    SortedOrder,
    add_function,
    each_order,
    hashed_builder,
)
from gramserve.building.stores.packing import pack_column
from gramserve.building.workspace import Column
from gramserve.stores.protocol import Value


def _build_order(building: HashedBuild, order: SortedOrder) -> None:
    bits = building.settings.fingerprint_bits
    occupants = add_function(building, order.name("hash"), order.keys, order.saved)
    order.saved.update(fingerprint_bits=bits, false_positives=2.0**-bits)
    building.sections[order.name("fingerprints")] = pack_column(
        building.work, len(occupants), [bits], lambda slots: [order.keys[occupants[slots]]]
    )
    for value in order.codes:
        _build_ranks(building, order, value, occupants)


def _build_ranks(
    building: HashedBuild, order: SortedOrder, value: Value, occupants: Column
) -> None:
    ranks, name = order.codes[value], order.name(value)
    coded = varlen.encode(building.work, len(ranks), lambda slots: ranks[occupants[slots]])
    building.sections.update({f"{name}.ranks": coded.data, f"{name}.select": coded.samples})
    order.saved[value.name.lower()] |= {"words": len(coded.data), "select_bits": coded.sample_bits}


BUILDERS = [hashed_builder("cmphr", each_order(_build_order), MPHR_SETTINGS)]
