"""Choosing the store and settings that fit a size."""

import bisect
from collections.abc import Callable

from gramserve.building.options import MOST_BITS_PER_NGRAM, Options
from gramserve.building.serialize import SerializedModel
from gramserve.building.table.table import Table
from gramserve.errors import BuildError
from gramserve.stores.protocol import Value

Make = Callable[[Options], SerializedModel]

_EXACT_STORES = ("trie", "compact-trie")


def _rung(store: str, fingerprint_bits: int | None, quantize: int | None = None) -> Options:
    return Options(store=store, fingerprint_bits=fingerprint_bits, quantize=quantize, binning="log")


# A ladder runs from the most faithful down, and its rungs get smaller. The compact trie has one of
# its own, since what its keys cost beside a fingerprint depends on the text.
_LADDERS_FOR_PROBS = [
    [_rung("compact-trie", None, bits) for bits in (16, 14, 12, 10, 8, 7, 6, 5, 4)],
    [_rung("entropy", *bits) for bits in ((12, 7), (10, 6), (9, 5), (8, 4), (6, 3))],
]
_LADDERS_FOR_COUNTS = [
    [
        *(_rung("tmphr", bits) for bits in (32, 24, 16)),
        *(_rung("entropy", bits) for bits in (16, 14, 12, 10, 8, 7, 6, 5, 4)),
    ]
]
_FEWEST_BITS_PER_NGRAM = 1.0


def fit_size(table: Table, limit: int, make: Make) -> SerializedModel:
    """Return the most faithful model of at most `limit` bytes, found by building a few."""
    for store in _EXACT_STORES:
        exact = make(Options(store=store))
        if exact.size <= limit:
            return exact
        floor = exact.vocabulary_size
        del exact
    for ladder in _LADDERS_FOR_PROBS if table.holds(Value.PROB) else _LADDERS_FOR_COUNTS:
        if (model := _highest_that_fits(ladder, limit, make)) is not None:
            return model
    return _drop_ngrams(table, limit, floor, make)


def _highest_that_fits(ladder: list[Options], limit: int, make: Make) -> SerializedModel | None:
    highest = None

    def fits(rung: Options) -> bool:
        nonlocal highest
        model = make(rung)
        if model.size <= limit:
            highest = model
        return model.size <= limit

    bisect.bisect_left(ladder, True, key=fits)
    return highest


def _drop_ngrams(table: Table, limit: int, vocabulary: int, make: Make) -> SerializedModel:
    """Fit the heaviest n-grams into a `lossy` store of `limit` bytes, when no other store fits."""
    ngrams = sum(map(len, table.levels))
    bits = min(8 * (limit - vocabulary) / ngrams, MOST_BITS_PER_NGRAM)
    while bits >= _FEWEST_BITS_PER_NGRAM:
        model = make(
            Options(store="lossy", fingerprint_bits=8, bits_per_ngram=int(bits * 1000) / 1000)
        )
        if model.size <= limit:
            return model
        bits -= max(8 * (model.size - limit) / ngrams, 0.01 * bits)
    raise BuildError(
        f"--max-size is {limit:,} bytes, which is too few for {ngrams:,} n-grams and a vocabulary "
        f"of {vocabulary:,} bytes. Allow more, or use --prune or a lower --order."
    )
