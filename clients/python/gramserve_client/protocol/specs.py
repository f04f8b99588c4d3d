"""The terms in which a query is declared. The JSON parser, the frames and OpenAPI all read them."""

import dataclasses
import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gramserve_client.protocol.errors import QueryError, check_flag

Result = TypeVar("Result")

TEXT, STATE, RECORD = "text", "state", "record"
"""In place of a numpy dtype: a string, one of a model's opaque states, and a dictionary."""


_INTEGERS = int, np.integer
_LARGEST = 1 << 62
"""A larger number means the same to any query, and would not fit in a kernel."""


class Option(NamedTuple):
    """An option of a query. The type of its default is its type: bool, int or str."""

    name: str
    default: bool | int | str
    help: str
    flag: int = 0
    """For a bool, the bit that a frame sets when the value is not the default."""
    least: int = 0
    most: int = 10**9

    @property
    def fits_frames(self) -> bool:
        """Whether a frame can carry it, as it can a number, or a bool that has a flag."""
        return bool(self.flag) if isinstance(self.default, bool) else isinstance(self.default, int)

    def checked(self, value: Any) -> Any:
        """Return a value that Python code gave as the plain type, or raise `QueryError`."""
        if type(value) is type(self.default) is int and self.least <= value <= _LARGEST:
            return value
        if isinstance(self.default, bool):
            return check_flag(self.name, value)
        if isinstance(self.default, str):
            if isinstance(value, str | bytes):
                return value
            wanted = "a string"
        elif isinstance(value, _INTEGERS) and value >= self.least:
            return min(int(value), _LARGEST)
        else:
            wanted = f"a whole number from {self.least} up"
        error = QueryError(f"{self.name} is {value!r}, but must be {wanted}.", "invalid_request")
        raise error.with_fields(option=self.name)


class Shape(enum.Enum):
    """What a column of an answer holds for each item."""

    ONE = enum.auto()
    """One value."""
    ROW = enum.auto()
    """A row of values, as long for every item."""
    LIST = enum.auto()
    """A list of values, of its own length."""
    DETAILS = enum.auto()
    """A list, such as a value for each of its tokens, if details were asked for."""
    MAP = enum.auto()
    """A value for each of some strings."""


class Column(NamedTuple):
    """A field of a query's answer."""

    name: str
    dtype: str
    """A numpy dtype as a frame has it, `TEXT`, `STATE` or `RECORD`."""
    help: str
    shape: Shape = Shape.ONE
    is_optional: bool = False
    """Whether an answer may lack it."""
    fields: Mapping[str, Any] | None = None
    """The type of each field of a `RECORD`."""


def column(dtype: str, help: str, shape: Shape = Shape.ONE, **rest: Any) -> Any:
    """Declare a field of a result's dataclass as a `Column`. An optional one defaults to None."""
    is_optional = rest.get("is_optional") or shape is Shape.DETAILS
    metadata = {"column": (dtype, help, shape, is_optional, rest.get("fields"))}
    return field(default=None, metadata=metadata) if is_optional else field(metadata=metadata)


def columns_of(result: Any) -> tuple[Column, ...]:
    """List the columns that a result's dataclass declares."""
    return tuple(Column(each.name, *each.metadata["column"]) for each in dataclasses.fields(result))


class ModelSize(NamedTuple):
    """What the cost of a query may depend on."""

    words: int
    labels: int
    scores_every_word: bool
    """Whether the model finds the words after a context by scoring each, as it cannot list them."""
    words_to_score: int = 0
    """How many more it scores one by one after each context, as it does a memory's."""


@dataclass(frozen=True)
class Query(Generic[Result]):
    """All that the server and the clients must know of a query, but for how it is answered."""

    name: str
    """That of its method and of its routes."""
    summary: str
    columns: tuple[Column, ...]
    """Those of its answer, in the order of a frame."""
    result: Callable[..., Result] | None = None
    """The class whose fields they are. Without one, a method returns the only column."""
    items: str | None = None
    """The field of a JSON body that has the items. A query without one has no JSON route."""
    options: tuple[Option, ...] = ()
    schemas: tuple[str, str] | None = None
    """What OpenAPI calls its JSON request and answer, if not after the query."""
    example: Mapping[str, Any] = field(default_factory=dict)
    """A JSON request."""
    of_documents: bool = False
    """Whether an item is a document, whose lines are sentences."""
    takes_states: bool = False
    """Whether each item may come with a state, which it moves on."""
    item_cost: Callable[[ModelSize, Mapping[str, Any]], int] | None = None
    """If its work does not follow its size: the tokens that each item counts as, by the options."""
    priced_by_model: bool = False
    """Whether a kind of model may count a token as several, as one that scores pairs does."""

    @property
    def has_frames(self) -> bool:
        """Whether it has a binary route, which it has if frames can hold its answer and options."""
        fits = all(each.shape not in (Shape.LIST, Shape.MAP) for each in self.columns)
        return fits and all(each.fits_frames for each in self.options)

    def checked(self, **options: Any) -> dict[str, Any]:
        """Check the options that Python code gave, and return them as plain values."""
        return {
            each.name: each.checked(options[each.name])
            for each in self.options
            if each.name in options
        }

    def result_of(self, fields: Mapping[str, Any]) -> Result:
        """Make what the query's method returns from the fields of an answer."""
        result: Result = self.result(**fields) if self.result else fields[self.columns[0].name]
        return result

    def fields_of(self, result: Any) -> dict[str, Any]:
        """Give the fields of an answer from what the query's method returned."""
        if not self.result:
            return {self.columns[0].name: result}
        return {
            name: own for name in result.__slots__ if (own := getattr(result, name)) is not None
        }


AnyQuery: TypeAlias = Query[Any]
