"""The engine's exceptions. Each message names the cause and the remedy."""

import warnings
from contextvars import ContextVar


class GramserveError(Exception):
    """The root of every error that the engine raises on purpose."""


class InputError(GramserveError):
    """A text, count or ARPA file cannot be read as what it is meant to be."""


class BuildError(GramserveError):
    """The options contradict each other or the input, or the output cannot be written."""


class ModelFileError(GramserveError):
    """A model file is missing, truncated, corrupt, foreign or too new."""


class QueryError(GramserveError, ValueError):
    """A query is not one that the model can answer. `code` is stable, for programs."""

    def __init__(self, message: str, code: str = "invalid_item") -> None:
        super().__init__(message)
        self.code = code


class BuildWarning(UserWarning):
    """The build went on, but the input was not quite as it should be."""


held_warnings = ContextVar[list[str] | None]("held_warnings", default=None)
"""Where warnings go in a build that another process asked for."""


def warn(message: str) -> None:
    if (held := held_warnings.get()) is None:
        warnings.warn(message, BuildWarning, stacklevel=2)
    else:
        held.append(message)


def quoted(text: bytes | str, limit: int = 60) -> str:
    """Show a user's text in a message: shortened, quoted, and with control characters escaped."""
    if isinstance(text, bytes):
        text = text[: 4 * limit + 4].decode(errors="replace")
    return repr(text if len(text) <= limit else text[:limit] + "...")
