"""The errors that the engine and the clients share. Programs read their fields, not their text."""

import operator
import re
import reprlib
from typing import Any, Self, SupportsIndex

_OPTION = re.compile(
    r"""`[^`]*` | (?<!\w)'(?:[^'\\]|\\.)*'(?!\w) | (?<!\w)"(?:[^"\\]|\\.)*"  # commands, users' text
    | (?<![^\s(]) --(?P<name>[a-z][a-z-]*) (?:=(?P<value>'[^']*'|\S*[^\s.,;:)]))?""",
    re.VERBOSE,
)
_is_command_line = False


def spell_options_as_flags() -> None:
    """Have this process's messages name options as flags. The `gramserve` command calls this."""
    global _is_command_line
    _is_command_line = True


def spell_options(message: str) -> str:
    """Write each `--name` or `--name=value` of a message as a keyword, or as a command's flag."""
    return _OPTION.sub(_spelled, message) if "--" in message else message


def _spelled(option: re.Match[str]) -> str:
    name, value = option["name"], option["value"]
    if name is None:
        return option[0]
    if _is_command_line:
        return f"--{name}" if value in (None, "True") else f"--{name} {value}"
    keyword = name.replace("-", "_")
    if value is None:
        return f"`{keyword}`"
    is_literal = re.fullmatch(r"True|'.*'|[A-Z]+|[\d.]+(e-?\d+)?", value)
    return f"{keyword}={value if is_literal else repr(value)}"


class Error(Exception):
    """What every error of gramserve has. Its text names the cause and the remedy.

    `code` is stable, for programs. The other fields are None where they do not apply: `status` is
    the HTTP status of a server's answer, `item` is the index of the item at fault, `option` is the
    keyword at fault, and `file` and `line` are the place in an input.
    """

    code = "error"
    status: int | None = None
    item: int | None = None
    option: str | None = None
    file: str | None = None
    line: int | None = None
    reason: str | None = None
    """The text without its place, as it goes on from "Item 3" or from "corpus.txt, line 3:"."""

    def with_fields(self, **fields: Any) -> Self:
        """Set some of the fields, and return the error."""
        for name, value in fields.items():
            getattr(self, name)  # which refuses a name that is no field
            setattr(self, name, value)
        return self

    def at_item(self, item: SupportsIndex) -> Self:
        """Blame another item, as when a part's numbering is turned into the whole's."""
        self.item = operator.index(item)
        if self.reason:
            self.args = (f"Item {self.item} {self.reason}",)
        return self

    def about(self, subject: str) -> str:
        """Give the text with a phrase such as "the line" in the place of "Item 3"."""
        return f"{subject} {self.reason}" if self.reason else self.args[0]


class GramserveError(Error):
    """The root of every error that the engine raises on purpose.

    Its message names an option as a flag, and `spell_options` suits that to whoever reads it.
    """

    def __str__(self) -> str:
        text = super().__str__()
        return text if self.status else spell_options(text)  # a server has spelled its own


class ClientError(Error):
    """The root of the client's errors.

    `code` is that of the server's problem document, or one of the client's own. `status` is the
    HTTP status, or None if no answer came.
    """

    def __init__(self, detail: str, code: str = "invalid_item", status: int | None = None) -> None:
        super().__init__(detail)
        self.code = code
        self.status = status


class QueryError(GramserveError, ClientError, ValueError):
    """The model cannot answer the query as it was put, and asking again would not help.

    A model in process and a server raise the same class. If the model does not answer that kind of
    query at all, `queries` lists those that it does.
    """

    queries: list[str] | None = None

    def __init__(
        self,
        message: str | None = None,
        code: str = "invalid_item",
        status: int | None = None,
        *,
        detail: str = "",
    ) -> None:
        """The text is called `message` by the engine's callers, and `detail` by the client's."""
        super().__init__(detail if message is None else message, code, status)


class ItemTypeError(QueryError):
    """An item is neither text nor a list of tokens that the model takes."""


class StaleVocabularyError(QueryError):
    """The ids belong to another vocabulary than the model's. Encode the text again."""


class StaleStateError(QueryError):
    """The states come from another version of the model. Start again from `begin`."""


class ModelNotFoundError(QueryError):
    """The server has no model of that name, or has several and none was named."""


class AuthenticationError(ClientError):
    """The server wants an API key, or another one, or one that may do more."""


class ServerError(ClientError):
    """The server stayed overloaded or failed, or what answered is not gramserve."""


class UnreachableError(ClientError, ConnectionError):
    """No answer came, after all retries."""


class RequestTimeoutError(UnreachableError, TimeoutError):
    """No answer came within the timeout, after all retries."""


def item_error(item: SupportsIndex, reason: str, code: str = "invalid_item") -> QueryError:
    """Make the error for one item. `reason` goes on from "Item 3"."""
    return QueryError(reason, code).with_fields(reason=reason).at_item(item)


def not_an_item(item: SupportsIndex) -> ItemTypeError:
    """Make the error for an item of the wrong type."""
    return ItemTypeError().with_fields(reason="is not a string or a list of strings.").at_item(item)


def damaged_state(item: SupportsIndex) -> QueryError:
    """Make the error for a state that no model gave."""
    return item_error(item, "has a damaged state. Pass states on unchanged.", "invalid_state")


def stale_state(item: SupportsIndex) -> QueryError:
    """Make the error for a state that another model gave."""
    reason = "has a state of another model, or another version of it. Start again from `begin`."
    return item_error(item, reason, "stale_state")


def check_flag(name: str, value: Any, kind: type[Error] = QueryError) -> bool:
    """Return an option as a bool, or raise `kind`. Python would take "no" and "false" as true."""
    if value is True or value is False:
        return value
    is_numpy_scalar = getattr(value, "ndim", None) == 0
    if isinstance(value.item() if is_numpy_scalar else value, int) and value in (0, 1):
        return bool(value)
    error = kind(f"{name} is {reprlib.repr(value)}, but must be True or False.")
    code = "invalid_request" if kind is QueryError else kind.code
    raise error.with_fields(option=name, code=code)


def quoted(text: bytes | str, limit: int = 60) -> str:
    """Show a user's text in a message: shortened, quoted, and with control characters escaped."""
    if isinstance(text, bytes):
        text = text[: 4 * limit + 4].decode(errors="replace")
    return repr(text if len(text) <= limit else text[:limit] + "...")
