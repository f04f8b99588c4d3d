"""What a step adds to each token's score, in a form that costs little for a large vocabulary."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gramserve_client._fusion.tokens import Floats, Ints

Tokens = tuple[int, ...]
"""Those of a hypothesis that stand for text."""
Key = TypeVar("Key")
Result = TypeVar("Result")
_REMEMBERED = 1 << 14


class Basis:
    """A few rows with a number for each token, such as 1 for each that starts a word."""

    def __init__(self, *rows: NDArray[Any]) -> None:
        self.rows = np.array(rows, np.float32)
        self.placed: dict[object, Any] = {}
        """For the caller's copies of the rows, such as on a GPU."""


class Gains(NamedTuple):
    """Hypothesis i gains `factors[i] @ basis.rows`, and then `extras[i]` at `tokens[i]`."""

    basis: Basis
    factors: list[tuple[float, ...]]
    tokens: list[Ints]
    extras: list[Floats]


class Memo(dict[Key, Result], Generic[Key, Result]):
    """The results of a function, by its argument. Unlike `functools.cache`, it can be pickled."""

    def __init__(self, function: Callable[[Key], Result]) -> None:
        self._function = function

    def __missing__(self, key: Key) -> Result:
        if len(self) == _REMEMBERED:
            self.clear()
        result = self[key] = self._function(key)
        return result
