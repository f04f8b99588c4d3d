"""Building the neural store. `stores.neural` describes the structure."""

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.stores.hashed import HashedBuild, hashed_builder
from gramserve.errors import BuildError
from gramserve.experiments.stores.network import inputs_of, train
from gramserve.stores.hashed import Saved
from gramserve.stores.protocol import Value

MAX_PAIRS, MAX_WORDS = 2000, 4000
_PROBES = 50_000
"""Unseen pairs on which the false positive rate is measured."""


def _build(building: HashedBuild) -> Saved:
    table, words = building.table, len(building.table.levels[0])
    if table.order != 2:
        raise BuildError("The neural store holds pairs. Pass --order=2 or --estimator=association.")
    level = table.levels[1]
    if not 0 < len(level) <= MAX_PAIRS or words > MAX_WORDS:
        raise BuildError(
            f"The neural store holds 1 to {MAX_PAIRS:,} pairs of up to {MAX_WORDS:,} words, and "
            f"there are {len(level):,} of {words:,}. Use --store=curve or tmphr."
        )
    pairs = np.stack([level.contexts.array, level.suffixes.array])
    numbers = np.argsort(np.argsort(np.bincount(pairs.ravel(), None, words), kind="stable"))
    firsts, seconds = numbers[pairs]
    counts, classes = np.unique(level.values[Value.COUNT].array, return_inverse=True)
    class_count, classes, corner = len(counts) + 1, classes + 1, _corner(firsts, seconds, words)
    unseen = _samples(firsts * words + seconds, words, corner)
    inputs = inputs_of(np.append(firsts, unseen // words), np.append(seconds, unseen % words))
    network = train(inputs, np.append(classes, np.zeros_like(unseen)), class_count)
    building.sections["2.numbers"] = numbers.astype(np.uint16)
    building.sections["2.classes"] = np.append(0, counts)
    building.sections["2.hidden"] = network.hidden.T.ravel()
    building.sections["2.output"] = network.output

    found = network.classes(inputs[: len(classes)], class_count)
    probes = np.random.default_rng(0).integers(0, words * words, _PROBES)
    rows, columns = np.divmod(probes[~np.isin(probes, firsts * words + seconds)], words)
    outside = (rows >= corner[0]) | (columns >= corner[1])
    mistaken = np.count_nonzero(network.classes(inputs_of(rows, columns)[outside], class_count))
    shape = {"words": words, "classes": class_count, "units": len(network.output) - 1}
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


BUILDERS = [hashed_builder("neural", _build, (), counts_only=True, shardable=False)]
