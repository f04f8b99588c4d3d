"""Building the entropy store. `stores.entropy` describes the structure."""

import math

import numpy as np

from gramserve.arrays import Bytes, Ids, Ints, frozen
from gramserve.building.stores import peeling, retrieval
from gramserve.building.stores.hashed import HashedBuild, SortedOrder, each_order, hashed_builder
from gramserve.building.stores.prefix_code import PrefixCode
from gramserve.runtime.jit import kernel
from gramserve.stores.entropy import SMALLEST_SHIFT, UNIT, WAYS, string_start

_EQUATIONS_PER_PART = 800_000


@kernel
def _write_equations(
    keys: Ints,
    strings: Ints,
    lengths: Ints,
    shape: tuple[int, int, int, int],
    equations: Ids,
    targets: Bytes,
) -> None:
    """Write an equation for each bit of each key's record, in one pass.

    Row f of `strings` and `lengths` holds field f of every record. A row of `equations` gets the
    positions of the bits that must XOR to its entry of `targets`.
    """
    parts, salt, segments, shift = shape
    starts, equation = np.empty(WAYS, np.int64), 0
    for i in range(len(keys)):
        for way in range(WAYS):
            starts[way] = string_start(keys[i], parts, salt, segments, shift, way) - equation
        for field in range(len(strings)):
            for bit in range(lengths[field, i]):
                for way in range(WAYS):
                    equations[equation, way] = starts[way] + equation
                targets[equation] = (strings[field, i] >> bit) & 1
                equation += 1


def _build_order(building: HashedBuild, order: SortedOrder) -> None:
    work, codes = building.work, {}
    for value, codebook in order.codebooks.items():
        code = (
            PrefixCode.fit(codebook.frequencies)
            if len(codebook.frequencies)
            else PrefixCode.fixed(codebook.bits)
        )
        table = building.sections[f"{order.name(value)}.code"] = code.table()
        order.saved[value.name.lower()]["code_entries"], codes[value] = len(table), code
    fingerprint = PrefixCode.fixed(building.settings.fingerprint_bits)

    def records(rows: slice) -> Ints:
        """Give the bits of each field of some rows' records, and then the fields' lengths."""
        fields = [code.encode(order.codes[value][rows]) for value, code in codes.items()]
        return np.array([fingerprint.encode(order.keys[rows] & 0xFFFFFFFF), *fields]).swapaxes(0, 1)

    total = sum(
        work.map(lambda rows: int(records(rows)[1].sum()), work.partitions(len(order.keys)))
    )
    parts = max(total // _EQUATIONS_PER_PART, 1)
    shift = order.saved["shift"] = max(int(math.log(total / parts, 2.91) - 0.5), SMALLEST_SHIFT)

    def solve(rows: slice, salt: int) -> retrieval.Solved | None:
        strings, lengths = map(frozen, records(rows))
        size = int(lengths.sum())
        slack = max(1.075, 0.77 + 0.305 * math.log(600_000) / math.log(size + 2))
        slack += 0.025 + salt / 200  # a record's equations lie together, which needs more room
        segments = max(math.ceil(size * slack / (1 << shift)), WAYS)
        equations, targets = np.empty((size, WAYS), np.uint32), np.empty(size, np.uint8)
        _write_equations(
            order.keys[rows], strings, lengths, (parts, salt, segments, shift), equations, targets
        )
        cells = (segments << shift) + UNIT
        if (steps := peeling.peel(equations, cells)) is None:
            return None
        solution = peeling.solve(equations, steps, targets, cells)
        return retrieval.Solved(segments, cells // UNIT, np.packbits(solution, bitorder="little"))

    retrieval.solve_parts(building, order, parts, solve)


BUILDERS = [hashed_builder("entropy", each_order(_build_order), retrieval.SETTINGS)]
