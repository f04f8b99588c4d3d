"""The engine's exceptions. Each message names the cause and the remedy."""

import contextlib
import operator
import reprlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, SupportsIndex


class GramserveError(Exception):
    """The root of every error that the engine raises on purpose."""


class InputError(GramserveError):
    """A text, count or ARPA file cannot be read as what it is meant to be."""


class BuildError(GramserveError):
    """The options contradict each other or the input, or the output cannot be written."""


class ModelFileError(GramserveError):
    """A model file is missing, truncated, corrupt, foreign or too new."""


class QueryError(GramserveError, ValueError):
    """A query is not one that the model can answer.

    `code` is stable, for programs. `item` is the index of the item at fault, if one is.
    """

    item: int | None = None

    def __init__(self, message: str, code: str = "invalid_item") -> None:
        super().__init__(message)
        self.code = code


def item_error(item: SupportsIndex, problem: str, code: str = "invalid_item") -> QueryError:
    """Blame one item. `problem` goes on from "Item 3", which released clients look for."""
    error = QueryError(f"Item {item} {problem}", code)
    error.item = operator.index(item)
    return error


def check_flag(name: str, value: Any, kind: type[GramserveError] = QueryError) -> bool:
    """Return an option as a bool. Python would take "no" and "false" as true."""
    if value is True or value is False:
        return value
    is_numpy_scalar = getattr(value, "ndim", None) == 0
    if isinstance(value.item() if is_numpy_scalar else value, int) and value in (0, 1):
        return bool(value)
    problem = f"{name} is {reprlib.repr(value)}, but must be True or False."
    raise QueryError(problem, "invalid_request") if kind is QueryError else kind(problem)


class BuildWarning(UserWarning):
    """The build went on, but the input was not quite as it should be."""


_held_warnings = ContextVar[list[str] | None]("_held_warnings", default=None)
"""Where warnings go in a build that another process asked for."""


@contextlib.contextmanager
def warnings_held() -> Iterator[list[str]]:
    """Collect the warnings of a block, in place of issuing them."""
    held: list[str] = []
    token = _held_warnings.set(held)
    try:
        yield held
    finally:
        _held_warnings.reset(token)


def warn(message: str) -> None:
    if (held := _held_warnings.get()) is None:
        warnings.warn(message, BuildWarning, stacklevel=2)
    else:
        held.append(message)


def quoted(text: bytes | str, limit: int = 60) -> str:
    """Show a user's text in a message: shortened, quoted, and with control characters escaped."""
    if isinstance(text, bytes):
        text = text[: 4 * limit + 4].decode(errors="replace")
    return repr(text if len(text) <= limit else text[:limit] + "...")
