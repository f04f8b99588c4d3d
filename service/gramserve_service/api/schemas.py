"""The JSON bodies. Those of the queries are made from their specs, and check the requests."""

import functools
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, create_model
from pydantic.alias_generators import to_pascal

from gramserve_client.protocol.queries import QUERIES
from gramserve_client.protocol.specs import STATE, TEXT, AnyQuery, Column, Option, Shape

_Item = Annotated[str | list[str] | list[int], Field(union_mode="left_to_right")]
_ITEMS = Field(
    fail_fast=True,
    description="Each a string, or a list of tokens. A subword model also takes ids.",
)
_STATES = Field(
    None,
    fail_fast=True,
    description="In base64, from an earlier answer: one for each item, or one for them all. "
    "An item whose state is null or absent starts a sentence.",
)
_TYPES = {"f": float, "i": int, "u": int, "b": bool}
"""By the kind of a numpy dtype."""


def _request_schema(query: AnyQuery) -> str:
    return query.schemas[0] if query.schemas else f"{to_pascal(query.name)}Request"


@functools.cache
def _request_named(name: str) -> type[BaseModel]:
    """Queries whose requests have the same name share one class."""
    query = next(each for each in JSON_QUERIES if _request_schema(each) == name)
    fields: dict[Any, Any] = {query.items: (list[_Item], _ITEMS)}
    fields |= {"states": (list[str | None] | None, _STATES)} if query.takes_states else {}
    fields |= {each.name: _option_field(each) for each in query.options}
    examples: Any = {"examples": [dict(query.example)]}
    config = ConfigDict(
        extra="forbid", strict=True, cache_strings="keys", json_schema_extra=examples
    )
    return create_model(name, __config__=config, **fields)


def _option_field(option: Option) -> tuple[type, Any]:
    kind = type(option.default)
    bounds: dict[str, Any] = {"ge": option.least, "le": option.most} if kind is int else {}
    return kind, Field(option.default, description=option.help, **bounds)


def _answer_of(query: AnyQuery) -> type[BaseModel]:
    name = query.schemas[1] if query.schemas else f"{to_pascal(query.name)}Answer"
    fields: dict[str, Any] = {each.name: _column_field(each) for each in query.columns}
    return create_model(name, model=(str, ...), **fields)


def _column_field(column: Column) -> tuple[Any, Any]:
    value: Any = str
    if column.fields:
        fields: dict[str, Any] = {name: (kind, ...) for name, kind in column.fields.items()}
        value = create_model(f"{to_pascal(column.name)}Item", **fields)
    elif column.dtype not in (TEXT, STATE):
        value = _TYPES[np.dtype(column.dtype).kind]
    each: Any = {Shape.ONE: value, Shape.MAP: dict[str, value]}.get(column.shape, list[value])
    if column.shape is Shape.DETAILS:
        return list[each], Field([], description=f"With `details`: {column.help}")
    return list[each], Field([] if column.is_optional else ..., description=column.help)


JSON_QUERIES = [query for query in QUERIES.values() if query.items]
REQUESTS = {query.name: _request_named(_request_schema(query)) for query in JSON_QUERIES}
ANSWERS = {query.name: _answer_of(query) for query in JSON_QUERIES}


class ModelInfo(BaseModel):
    """The name, and all that `gramserve info --json` gives."""

    model_config = ConfigDict(extra="allow")
    name: str
    store: str
    order: int
    ngrams: int
    bytes: int
    vocabulary_bytes: int
    vocabulary_id: str
    version: str
    queries: list[str] = Field(description="Those that the model answers.")


class Models(BaseModel):
    models: list[ModelInfo]


class Words(BaseModel):
    model: str
    vocabulary_id: str
    words: list[str] = Field(description="By id. Bytes that are not UTF-8 are shown as \\xNN.")


class Status(BaseModel):
    status: str


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    code: str = Field(description="Stable, for programs.")
    detail: str = Field(description="What to change.")
    item: int | None = Field(None, description="The index of the item at fault, if one is.")
    reason: str | None = Field(None, description="`detail` without its item, or its advice.")
    queries: list[str] | None = Field(None, description="Those that the model does answer.")
    models: list[str] | None = Field(None, description="Those that there are to choose from.")
