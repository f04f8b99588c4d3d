"""The neural store of Chen and Lee (sections 3 and 4), for small tables of pairs.

A network gives a pair's class from the bits of its two words' numbers. Class 0 is the pairs that
were not seen, and the others are the distinct counts, ascending. Words are numbered from those in
the fewest pairs up, which leaves a corner of the table with no pair in it; that is known by its
size. Of each run of unseen pairs in a row outside it, the first and last are trained on. The
network guesses the others, and often wrongly. A place is a class.
"""

import math

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.building.stores.network import ID_BITS, INPUTS, inputs_of, train
from gramserve.building.table.table import Value
from gramserve.errors import BuildError
from gramserve.runtime.jit import inline
from gramserve.stores.hashed import OWN, Building, Opening, Saved, hashed_store, set_fields
from gramserve.stores.protocol import Matches
from gramserve.succinct.intrinsics import as_float, load

MAX_PAIRS, MAX_WORDS = 2000, 4000
_PROBES = 50_000
"""Unseen pairs on which the false positive rate is measured."""


def _build(building: Building) -> Saved:
    table, words = building.table, len(building.table.levels[0])
    if table.order != 2:
        raise BuildError("The neural store holds pairs. Pass --order 2 or --estimator association.")
    level = table.levels[1]
    if not 0 < len(level) <= MAX_PAIRS or words > MAX_WORDS:
        raise BuildError(
            f"The neural store holds 1 to {MAX_PAIRS:,} pairs of up to {MAX_WORDS:,} words, and "
            f"there are {len(level):,} of {words:,}. Use --store curve or tmphr."
        )
    pairs = np.stack([level.contexts.array, level.suffixes.array])
    numbers = np.argsort(np.argsort(np.bincount(pairs.ravel(), None, words), kind="stable"))
    firsts, seconds = numbers[pairs]
    counts, classes = np.unique(level.values[Value.COUNT].array, return_inverse=True)
    many, classes, corner = len(counts) + 1, classes + 1, _corner(firsts, seconds, words)
    unseen = _samples(firsts * words + seconds, words, corner)
    inputs = inputs_of(np.append(firsts, unseen // words), np.append(seconds, unseen % words))
    network = train(inputs, np.append(classes, np.zeros_like(unseen)), many)
    building.sections["2.numbers"] = numbers.astype(np.uint16)
    building.sections["2.classes"] = np.append(0, counts)
    building.sections["2.hidden"] = network.hidden.T.ravel()
    building.sections["2.output"] = network.output

    found = network.classes(inputs[: len(classes)], many)
    probes = np.random.default_rng(0).integers(0, words * words, _PROBES)
    rows, columns = np.divmod(probes[~np.isin(probes, firsts * words + seconds)], words)
    outside = (rows >= corner[0]) | (columns >= corner[1])
    mistaken = np.count_nonzero(network.classes(inputs_of(rows, columns)[outside], many))
    shape = {"words": words, "classes": many, "units": len(network.output) - 1}
    building.orders[1] |= shape | {
        "corner": corner,
        "false_positives": int(mistaken) / len(rows),
        "false_negatives": float(np.mean(found == 0)),
    }
    fit = {"hidden_units": shape["units"], "wrong_class_rate": float(np.mean(found != classes))}
    return {"rounding": "counts to the class that a network gives", "fit": fit}


def _corner(firsts: Ints, seconds: Ints, words: int) -> tuple[int, int]:
    """The rows and columns of the largest corner that holds no pair."""
    nearest = np.full(words, words)
    np.minimum.at(nearest, firsts, seconds)
    widths = np.minimum.accumulate(nearest)
    row = int((widths * np.arange(1, words + 1)).argmax())
    return row + 1, int(widths[row])


def _samples(seen: Ints, words: int, corner: tuple[int, int]) -> Ints:
    """The cells at both ends of each run of unseen pairs outside the corner."""
    starts = np.arange(words) * words
    firsts = starts + (np.arange(words) < corner[0]) * corner[1]
    ends = np.setdiff1d(np.concatenate([firsts, starts + words - 1, seen - 1, seen + 1]), seen)
    ends = ends[(ends >= 0) & (ends < words * words)]
    return np.asarray(ends[ends >= firsts[ends // words]])


def _open(order: Opening) -> None:
    file, saved, units = order.file, order.saved, order.saved["units"]
    set_fields(
        order.rows[OWN, 0],
        numbers=file.offset("2.numbers", 2 * saved["words"]),
        counts=file.offset("2.classes", 8 * saved["classes"]),
        hidden=file.offset("2.hidden", 4 * units * (INPUTS + 1)),
        output=file.offset("2.output", 4 * (units + 1)),
        units=units,
        classes=saved["classes"],
        corner_rows=saved["corner"][0],
        corner_columns=saved["corner"][1],
    )


@inline
def _sigmoid(value: float) -> float:
    return 0.5 + 0.5 * math.tanh(0.5 * value)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    row, words = layout[order - 1, OWN, 0], matches.nodes[0]
    for position in matches.at[:count]:
        first = load(memory, row.numbers + 2 * words[position - 1]) & 0xFFFF
        second = load(memory, row.numbers + 2 * words[position]) & 0xFFFF
        if first < row.corner_rows and second < row.corner_columns:
            continue
        bits = first | second << ID_BITS | 1 << INPUTS
        total = 0.0 + as_float(load(memory, row.output + 4 * row.units))
        for unit in range(row.units):
            weights, argument = row.hidden + 4 * unit * (INPUTS + 1), 0.0
            for i in range(INPUTS + 1):
                argument += as_float(load(memory, weights + 4 * i)) * (2.0 * (bits >> i & 1) - 1)
            total += _sigmoid(argument) * as_float(load(memory, row.output + 4 * unit))
        found = min(int(_sigmoid(total) * row.classes), row.classes - 1)
        matches.places[order - 1, position] = found
        matches.lengths[position] += found > 0


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    counts, places = layout[order - 1, OWN, 0].counts, matches.places[order - 1]
    for i in range(count):
        matches.values[i] = load(memory, counts + 8 * places[matches.at[i]])


STORE = hashed_store(
    "neural",
    ("numbers", "counts", "hidden", "output", "units", "classes", "corner_rows", "corner_columns"),
    _build,
    _open,
    (),
    find=find,
    read=read,
    node_of=None,
    counts_only=True,
    shardable=False,
)
