"""The records' scores, kept in files, and their exact quantiles in a fixed amount of memory."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gramserve.arrays import Array, Floats

PERPLEXITY, RANK = "perplexity", "rank"
SCORES = np.dtype([(PERPLEXITY, "<f8"), (RANK, "<f8")])
"""What records are ranked by is the perplexity again, or the difference in cross-entropy."""

_AT_A_TIME = 1 << 18
_DIGIT_BITS = 16
_SIGN = np.uint64(1 << 63)


class Scores:
    """Those of all the inputs, in order."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._files = files
        self.total = sum(file.stat().st_size for file in files) // SCORES.itemsize

    def column(self, name: str) -> Iterator[Floats]:
        for path in self._files:
            with path.open("rb") as file:
                while data := file.read(_AT_A_TIME * SCORES.itemsize):
                    yield np.frombuffer(data, SCORES)[name] + 0.0  # which makes -0 equal to 0

    def at_rank(self, name: str, rank: int) -> tuple[float, int]:
        """Give the value and the place of the record that a stable sort would put at `rank`.

        Each pass finds 16 more bits of the value, until few enough records share them to be held.
        """
        prefix, known_bits, candidates = 0, 0, self.total
        while candidates > _AT_A_TIME and known_bits < 64:
            shift = np.uint64(64 - known_bits - _DIGIT_BITS)
            counts = np.zeros(1 << _DIGIT_BITS, np.int64)
            for values, _ in self._sharing(name, prefix, known_bits):
                digits = (_sortable(values) >> shift).astype(np.uint16)
                counts += np.bincount(digits, minlength=len(counts))
            digit = int(counts.cumsum().searchsorted(rank, "right"))
            rank, candidates = rank - int(counts[:digit].sum()), int(counts[digit])
            prefix, known_bits = prefix << _DIGIT_BITS | digit, known_bits + _DIGIT_BITS
        sharing = self._sharing(name, prefix, known_bits)
        if known_bits == 64:  # they are all equal, so their order is that of the files
            for values, places in sharing:
                if rank < len(values):
                    return float(values[rank]), int(places[rank])
                rank -= len(values)
        values, places = map(np.concatenate, zip(*sharing, strict=True))
        chosen = np.argsort(values, kind="stable")[rank]
        return float(values[chosen]), int(places[chosen])

    def _sharing(self, name: str, prefix: int, bits: int) -> Iterator[tuple[Floats, Array]]:
        """Yield the values whose first bits are `prefix`, and their places."""
        first = 0
        for values in self.column(name):
            starts = _sortable(values) >> np.uint64(64 - bits) if bits else np.zeros(len(values))
            own = np.flatnonzero(starts == np.uint64(prefix))
            yield values[own], first + own
            first += len(values)


def _sortable(values: Floats) -> Array:
    """Give whole numbers that are in the order of the values."""
    bits = values.view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)
