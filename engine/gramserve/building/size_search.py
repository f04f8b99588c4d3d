"""Choosing the store and settings that fit a size."""

import bisect
from collections.abc import Callable
from dataclasses import replace

from gramserve.building.serialize import Draft
from gramserve.building.table.table import Table, Value
from gramserve.errors import BuildError
from gramserve.stores.protocol import Store, StoreSettings
from gramserve.stores.registry import STORES

Make = Callable[[Store, StoreSettings], Draft]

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


def fit_size(table: Table, limit: int, make: Make) -> Draft:
    """Return the most faithful model of at most `limit` bytes, found by building a few."""
    exact = make(STORES["trie"], StoreSettings())
    if exact.size <= limit:
        return exact
    floor = exact.vocabulary_size
    del exact
    fitting: list[Draft] = []

    def fits(rung: tuple[str, int, int | None]) -> bool:
        settings = StoreSettings(fingerprint_bits=rung[1], quantize=rung[2], binning="log")
        if (draft := make(STORES[rung[0]], settings)).size <= limit:
            fitting[:] = [draft]
        return draft.size <= limit

    ladder = _LADDER_FOR_PROBS if table.holds(Value.PROB) else _LADDER_FOR_COUNTS
    bisect.bisect_left(ladder, True, key=fits)
    return fitting[0] if fitting else _drop_ngrams(table, limit, floor, make)


def _drop_ngrams(table: Table, limit: int, vocabulary: int, make: Make) -> Draft:
    """Past the ladder, put the heaviest n-grams in a lossy dictionary of the size that is left."""
    store, ngrams = STORES["lossy"], sum(map(len, table.levels))
    settings = replace(StoreSettings(**store.defaults), fingerprint_bits=8)
    bits = 8 * (limit - vocabulary) / ngrams
    while bits >= _FEWEST_BITS_PER_NGRAM:
        draft = make(store, replace(settings, bits_per_ngram=int(bits * 1000) / 1000))
        if draft.size <= limit:
            return draft
        bits -= max(8 * (draft.size - limit) / ngrams, 0.01 * bits)
    raise BuildError(
        f"--max-size is {limit:,} bytes, which is too few for {ngrams:,} n-grams and a vocabulary "
        f"of {vocabulary:,} bytes. Allow more, or use --prune or a lower --order."
    )
