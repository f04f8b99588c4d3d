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
# From the most faithful down: a store, its fingerprint bits and the bits of its values.
_LADDER_FOR_PROBS = [
    ("tmphr", 24, None),
    ("tmphr", 16, None),
    ("tmphr", 16, 16),
    ("tmphr", 16, 12),
    ("tmphr", 14, 10),
    ("tmphr", 12, 8),
    ("entropy", 12, 7),
    ("entropy", 10, 6),
    ("entropy", 9, 5),
    ("entropy", 8, 4),
    ("entropy", 6, 3),
]
_LADDER_FOR_COUNTS = [
    ("tmphr", 32, None),
    ("tmphr", 24, None),
    ("tmphr", 16, None),
    *(("entropy", bits, None) for bits in (16, 14, 12, 10, 8, 7, 6, 5, 4)),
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
    fitting: list[SerializedModel] = []

    def fits(rung: tuple[str, int, int | None]) -> bool:
        store, fingerprint_bits, quantize = rung
        model = make(
            Options(
                store=store, fingerprint_bits=fingerprint_bits, quantize=quantize, binning="log"
            )
        )
        if model.size <= limit:
            fitting[:] = [model]
        return model.size <= limit

    ladder = _LADDER_FOR_PROBS if table.holds(Value.PROB) else _LADDER_FOR_COUNTS
    bisect.bisect_left(ladder, True, key=fits)
    return fitting[0] if fitting else _drop_ngrams(table, limit, floor, make)


def _drop_ngrams(table: Table, limit: int, vocabulary: int, make: Make) -> SerializedModel:
    """Past the ladder, put the heaviest n-grams in a lossy dictionary of the size that is left."""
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
