"""The engine's exceptions and warnings. Those that a client raises too come from the protocol."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from gramserve_client.protocol.errors import GramserveError as GramserveError
from gramserve_client.protocol.errors import QueryError as QueryError
from gramserve_client.protocol.errors import check_flag as check_flag
from gramserve_client.protocol.errors import item_error as item_error
from gramserve_client.protocol.errors import quoted as quoted
from gramserve_client.protocol.errors import spell_options

WRONG_ENCODING = "wrong_encoding"
"""The code of an `InputError` for bytes that are not text in the encoding that was taken."""


class InputError(GramserveError):
    """A text, count or ARPA file cannot be read as what it is meant to be."""

    code = "invalid_input"


class BuildError(GramserveError):
    """The options contradict each other or the input, or the output cannot be written."""

    code = "cannot_build"


class ModelFileError(GramserveError):
    """A model file is missing, truncated, corrupt, foreign or too new."""

    code = "invalid_model_file"


class DatabaseError(GramserveError):
    """A database of memories is down, full, foreign or too new."""

    code = "database_unavailable"


def input_error(file: str, number: int, reason: str, unit: str = "line") -> InputError:
    """Make the error for a place in an input. `unit` is what `number` counts, such as rows."""
    error = InputError(f"{file}, {unit} {number}: {reason}")
    return error.with_fields(file=file, line=number, reason=reason)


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
        warnings.warn(spell_options(message), BuildWarning, stacklevel=2)
    else:
        held.append(message)
