"""Names for the array types that pass between modules, and small helpers on them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bytes: TypeAlias = NDArray[np.uint8]
Ids: TypeAlias = NDArray[np.uint32]
Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Record: TypeAlias = Any
"""One element of a structured array. Kernels read its fields by name."""


def frozen(array: Array) -> Array:
    """Return a read-only, contiguous view.

    numba types read-only arrays apart from writable ones, so an array that may be either goes
    through here, or its kernel would compile twice.
    """
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


def offsets_of(lengths: Array) -> Ints:
    """Return where each piece starts when they are laid end to end, and where the last ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:], dtype=np.int64)
    return offsets


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Lay `range(start, start + length)` end to end for each pair."""
    offsets = offsets_of(lengths)
    laid: Ints = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
    return laid
