"""The routes under /v1/memories. They exist only on a server that has `--memories`."""

import codecs
import re
from typing import Annotated, Any

import orjson
from fastapi import FastAPI, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.types import ASGIApp, Receive, Scope, Send

from gramserve.errors import quoted
from gramserve.internal.sentences import Quota
from gramserve_client.protocol import memories
from gramserve_service.api import large_json
from gramserve_service.api.access import grant_in
from gramserve_service.api.bodies import Admission
from gramserve_service.api.problems import ProblemError
from gramserve_service.api.queries import limit_items
from gramserve_service.memories.link import Link
from gramserve_service.settings import Settings

Name = Annotated[str, Path(examples=["acme"])]
_Ids = list[str | int]
_SHAPE = '{"sentences": ["...", "..."], "ids": ["...", "..."]}'
_DEEPEST = 2
_WRITE_PATH = re.compile("/v1/memories/([^/]+)/sentences")


class Write(BaseModel):
    """Sentences to add and ids to remove. All of it is done, or none."""

    model_config = ConfigDict(
        extra="forbid", strict=True, json_schema_extra={"examples": [{"sentences": ["a new name"]}]}
    )
    sentences: list[str] | None = Field(None, fail_fast=True, description="Even [] makes a memory.")
    ids: _Ids | None = Field(None, fail_fast=True, description="One that exists is replaced.")
    remove: _Ids = Field([], fail_fast=True, description="Ids. Those that are absent are skipped.")
    k: float | None = Field(None, description="The weight of the base from now on. It starts as 6.")


class Revision(BaseModel):
    revision: int


class Written(Revision):
    ids: list[str]
    replaced: int = Field(description="How many sentences took the place of another text.")
    removed: int


class MemoryInfo(Revision):
    name: str
    sentences: int
    bytes: int = Field(description="Those of the sentences and their ids.")
    k: float


class Memories(BaseModel):
    memories: list[MemoryInfo]


class Page(Revision):
    ids: list[str]
    sentences: list[str]
    next: int | None = Field(description="The `after` of the next page, if there is one.")


def add_routes(app: FastAPI, link: Link, settings: Settings, admission: Admission) -> ASGIApp:
    """Return the app with a short cut to the commonest write, which FastAPI would slow by half."""
    store, quota = link.store, Quota(settings.memories.max_memories, settings.memories.sizes[1])
    one, schema = "/v1/memories/{name}", Write.model_json_schema()
    body = {"required": True, "content": {"application/json": {"schema": schema}}}

    def write(name: str, content: bytes) -> bytes:
        given = _parsed(content, settings)
        added = None
        if given.sentences is not None or given.ids is not None:
            added = memories.check_sentences(given.sentences or [], given.ids)
        removed, k = memories.check_ids(given.remove), memories.check_k(given.k)
        written = store.write(name, added, removed, k, quota)
        answer = {"ids": list(added or ()), **written._asdict()}
        return orjson.dumps(answer, option=orjson.OPT_APPEND_NEWLINE)

    @app.post(
        f"{one}/sentences",
        tags=["memories"],
        response_model=Written,
        openapi_extra={"requestBody": body},
    )
    async def add_sentences(name: Name, request: Request) -> Response:
        _check_writable(request, name)
        async with admission.body_of(request.headers, request.receive) as content:
            return Response(await link.write(write, name, content), media_type="application/json")

    @app.get(f"{one}/sentences", tags=["memories"], response_model=Page)
    async def list_sentences(
        name: Name,
        request: Request,
        after: Annotated[int, Query(ge=0, le=1 << 62)] = 0,
        limit: Annotated[int, Query(ge=1, le=memories.MOST_IN_A_PAGE)] = memories.MOST_IN_A_PAGE,
    ) -> Any:
        head, rows = await link.read(store.page, _readable(request, name), after, limit + 1)
        numbers, ids, texts = zip(*rows[:limit], strict=True) if rows else ((), (), ())
        following = numbers[-1] if len(rows) > limit else None
        return {"revision": head.revision, "ids": ids, "sentences": texts, "next": following}

    @app.delete(f"{one}/sentences/{{id:path}}", tags=["memories"])
    async def remove_sentence(name: Name, id: str, request: Request) -> Revision:
        _check_writable(request, name)
        written = await link.write(store.write, name, None, memories.check_ids([id]))
        if not written.removed:
            detail = f"The memory has no sentence with the id {quoted(id)}. GET its sentences."
            raise ProblemError("sentence_not_found", detail)
        return Revision(revision=written.revision)

    @app.get("/v1/memories", tags=["memories"], response_model=Memories)
    async def list_memories(request: Request) -> Any:
        may_read, heads = grant_in(request.scope).read.match, await link.read(store.heads)
        return {"memories": [head.describe() for head in heads if may_read(str(head.name))]}

    @app.get(one, tags=["memories"], response_model=MemoryInfo)
    async def describe_memory(name: Name, request: Request) -> Any:
        return (await link.read(store.head, _readable(request, name))).describe()

    @app.delete(one, tags=["memories"])
    async def delete_memory(name: Name, request: Request) -> Revision:
        _check_writable(request, name)
        return Revision(revision=await link.write(store.delete, name))

    write_route = next(each for each in app.routes if getattr(each, "endpoint", 0) is add_sentences)

    async def with_short_cut(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["query_string"] and scope["path"].startswith("/v1/memories"):
            _check_parameters(Request(scope))
        if scope["method"] != "POST" or not (named := _WRITE_PATH.fullmatch(scope["path"])):
            return await app(scope, receive, send)
        scope["route"] = write_route
        response = await add_sentences(named[1], Request(scope, receive))
        return await response(scope, receive, send)

    return with_short_cut


def _check_parameters(request: Request) -> None:
    """FastAPI ignores unknown ones, so `DELETE /v1/memories/NAME?id=7` would delete it all."""
    is_listing = request.method == "GET" and _WRITE_PATH.fullmatch(request.scope["path"])
    for name in request.query_params:
        if not (is_listing and name in ("after", "limit")):
            known = "Here they are: after, limit." if is_listing else "This route takes none."
            raise ProblemError("invalid_request", f"Unknown parameter {quoted(name)}. {known}")


def _readable(request: Request, name: str) -> str:
    if not grant_in(request.scope).read.match(memories.check_name(name)):
        raise memories.no_such_memory(name)
    return name


def _check_writable(request: Request, name: str) -> None:
    """The answer is the same whether or not the memory exists."""
    if not grant_in(request.scope).write.match(memories.check_name(name)):
        detail = f"This key may not write a memory named {quoted(name)}. Use a key that may."
        raise ProblemError("forbidden", detail)


def _parsed(content: bytes, settings: Settings) -> Write:
    content = content.removeprefix(codecs.BOM_UTF8)
    depth, more_items, _, cuts = large_json.outline_of(content)
    if depth > _DEEPEST:
        raise ProblemError("invalid_request", f"A sentence is one string. Send {_SHAPE}.")
    limit_items(more_items // 2, settings.limits)  # each may have an id
    try:
        given = Write.model_construct(**large_json.parse(Write, content, cuts))
    except ValidationError as error:
        fault = error.errors(include_url=False, include_input=False)[0]
        code = "invalid_json" if fault["type"] == "json_invalid" else "invalid_request"
        place = quoted(".".join(map(str, fault["loc"][:2]))) if fault["loc"] else "The body"
        raise ProblemError(code, f"{place}: {fault['msg']}. Send {_SHAPE} in UTF-8.") from None
    if not given.model_fields_set:
        raise ProblemError("invalid_request", f"There is nothing to write. Send {_SHAPE}.")
    limit_items(len(given.sentences or ()) + len(given.remove), settings.limits)
    return given
