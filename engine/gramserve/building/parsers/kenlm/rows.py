"""What both kinds of KenLM binary give when they are read: rows of words and values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Ids, Ints
from gramserve.building.parsers.arpa_lines import LOG10_ZERO
from gramserve.building.parsers.model import symbols_at
from gramserve.stores.kenlm.file import KenlmFile
from gramserve.stores.kenlm.header import corrupt
from gramserve.stores.protocol import Value
from gramserve.stores.values import numbers_of


class Order(NamedTuple):
    """The n-grams of one order, which may be read in any ranges of rows, and on any thread."""

    size: int
    words: Callable[[slice], Ids]
    """A row of the file's word ids for each n-gram."""
    places: Callable[[slice], Ints]
    """Where the file has each one's values, as its layout's `read` takes that."""


def values_at(file: KenlmFile, order: int, value: Value, places: Ints) -> Array:
    """Read probabilities or backoffs, as an ARPA file can hold them."""
    symbols = symbols_at(file.memory, file.layout, order, int(value), places)
    numbers = numbers_of(symbols, np.dtype(np.float32))
    numbers[np.isneginf(numbers)] = LOG10_ZERO
    if not np.isfinite(numbers).all():
        raise corrupt(file.name, f"a {order}-gram has a value that is not a number")
    return np.minimum(numbers, 0) if value is Value.PROB else numbers


def unigrams(file: KenlmFile) -> Order:
    def ids(rows: slice) -> Ints:
        return np.arange(rows.start, rows.stop)

    return Order(
        file.vocabulary.hashes.size, lambda rows: ids(rows).astype(np.uint32)[:, None], ids
    )
