"""Adding the queries, which FastAPI does not route, to its OpenAPI document."""

import functools
from collections.abc import Collection
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from gramserve_client.protocol import frames
from gramserve_client.protocol.queries import QUERIES
from gramserve_client.protocol.specs import AnyQuery
from gramserve_service.api import problems, schemas

_REFERENCE = "#/components/schemas/{model}"
_MODEL = {
    "name": "model",
    "in": "query",
    "description": "May be left out when there is one model.",
    "schema": {"type": "string"},
}
_OLD = _MODEL | {"name": "version", "description": "One that was lately replaced, or the latest."}
_MEMORY = [
    {"name": name, "in": "query", "description": description, "schema": {"type": "string"}}
    for name, description in {
        "memory": "A memory to apply over the model, or several with commas between them.",
        "revision": "Wait briefly for this revision of the last memory, or for one of each.",
    }.items()
]
_ITEMS = {
    "name": "q",
    "in": "query",
    "required": True,
    "schema": {"type": "array", "items": {"type": "string"}, "minItems": 1},
    "example": ["the value of"],
}
_WITH_MEMORIES = "score", "logprob", "perplexity", "next", "advance", "distribution", "encode"
_FRAME = {frames.CONTENT_TYPE: {"schema": {"type": "string", "format": "binary"}}}
_LINES = {"schema": {"type": "string"}, "example": "the value of\nof the\n"}
_VERSION = {
    "Gramserve-Model-Version": {
        "description": "The checksum of the model file that gave the whole answer.",
        "schema": {"type": "string"},
    },
    "Gramserve-Memory-Revision": {
        "description": "With `memory`: the revision of each that gave the whole answer.",
        "schema": {"type": "string"},
    },
}


def extend(app: FastAPI, open_paths: Collection[str]) -> None:
    generate = app.openapi

    @functools.cache
    def document() -> dict[str, Any]:
        made = generate()
        queries: dict[str, Any] = {}
        for query in QUERIES.values():
            queries |= _paths(query)
        made["paths"] = queries | made["paths"]
        bodies = [*schemas.REQUESTS.values(), *schemas.ANSWERS.values()]
        described = [(model, "validation") for model in dict.fromkeys([*bodies, schemas.Problem])]
        definitions = models_json_schema(described, ref_template=_REFERENCE)[1]["$defs"]  # type: ignore[arg-type]
        own = made["components"]["schemas"].items()
        made["components"] = {
            "schemas": {k: v for k, v in own if "ValidationError" not in k} | definitions,
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        }
        problem = {
            "description": "A problem",
            "content": _of(schemas.Problem, problems.CONTENT_TYPE),
        }
        for path, operations in made["paths"].items():
            for operation in operations.values():
                operation["responses"].pop("422", None)
                operation["responses"] |= {"4XX": problem, "503": problem}
                operation["security"] = [] if path in open_paths else [{}, {"key": []}]
        return made

    app.openapi = document  # type: ignore[method-assign]


def _of(model: type[BaseModel], media_type: str = "application/json") -> dict[str, Any]:
    return {media_type: {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}}}


def _paths(query: AnyQuery) -> dict[str, Any]:
    def operation(form: str, given: list[Any], body: Any, answer: Any) -> dict[str, Any]:
        return {
            "tags": ["binary" if form == "binary" else "queries"],
            "summary": query.summary,
            "operationId": f"{query.name}_{form}",
            "parameters": [
                *given,
                _MODEL,
                _OLD,
                *(_MEMORY if query.name in _WITH_MEMORIES else ()),
            ],
            **({"requestBody": {"required": True, "content": body}} if body else {}),
            "responses": {
                "200": {"description": "Answers", "headers": _VERSION, "content": answer}
            },
        }

    binary = {f"/v1/binary/{query.name}": {"post": operation("binary", [], _FRAME, _FRAME)}}
    if not query.items:
        return binary
    fields = schemas.REQUESTS[query.name].model_json_schema()["properties"]
    options = [
        {"name": each.name, "in": "query", "schema": fields[each.name]} for each in query.options
    ]
    body, answer = (
        _of(schemas.REQUESTS[query.name]) | {"text/plain": _LINES},
        _of(schemas.ANSWERS[query.name]),
    )
    methods = {
        "post": operation("post", options, body, answer),
        "get": operation("get", [_ITEMS, *options], None, answer),
    }
    return {f"/v1/{query.name}": methods} | (binary if query.has_frames else {})
