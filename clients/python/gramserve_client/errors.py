"""The client's exceptions."""


class ClientError(Exception):
    """The root of the client's errors.

    `code` is the stable code of the server's problem document, or one of the client's own.
    `status` is the HTTP status, or None if no answer came.
    """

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
