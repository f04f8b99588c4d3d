"""Checks of the options of `ShallowFusion`."""

import math
from numbers import Real
from typing import Any

from gramserve_client.protocol.errors import QueryError


def bad_option(name: str, given: object, wanted: str) -> QueryError:
    shown = repr(given) if isinstance(given, Real | str) else f"a {type(given).__name__}"
    error = QueryError(f"{name} is {shown}, but must be {wanted}.", "bad_option")
    return error.with_fields(option=name)


def finite(name: str, given: Any, example: float) -> float:
    """Give an option as a float, or raise `QueryError`."""
    if not isinstance(given, Real) or not math.isfinite(given):
        raise bad_option(name, given, f"a finite number, such as {example}")
    return float(given)
