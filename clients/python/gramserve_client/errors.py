"""The client's exceptions."""

import reprlib

import numpy as np


class ClientError(Exception):
    """The root of the client's errors.

    `code` is the stable code of the server's problem document, or one of the client's own.
    `status` is the HTTP status, or None if no answer came.
    `item` is the index of the item at fault, if one is.
    """

    item: int | None = None

    def __init__(self, detail: str, code: str = "invalid_item", status: int | None = None) -> None:
        super().__init__(detail)
        self.code = code
        self.status = status


class QueryError(ClientError, ValueError):
    """The request is at fault, and sending it again would not help."""


class StaleVocabularyError(QueryError):
    """The ids belong to another vocabulary than the model's. Encode the text again."""


class StaleStateError(QueryError):
    """The states come from another version of the model. Start again from `begin`."""


class ModelNotFoundError(QueryError):
    """The server has no model of that name, or has several and none was named."""


class AuthenticationError(ClientError):
    """The server wants an API key, or another one."""


class ServerError(ClientError):
    """The server stayed overloaded or failed, or what answered is not gramserve."""


class UnreachableError(ClientError, ConnectionError):
    """No answer came, after all retries."""


class RequestTimeoutError(UnreachableError, TimeoutError):
    """No answer came within the timeout, after all retries."""


def item_error(item: int, problem: str) -> QueryError:
    error = QueryError(f"Item {item} {problem}")
    error.item = item
    return error


def check_flag(name: str, value: object, code: str = "invalid_request") -> bool:
    """Return an option as a bool. Python would take "no" and "false" as true."""
    if isinstance(value, int | np.bool_ | np.integer) and value in (0, 1):
        return bool(value)
    raise QueryError(f"{name} is {reprlib.repr(value)}, but must be True or False.", code)
