"""The files of the console and of Swagger UI, and the routes that only the console uses.

Nothing under /page/ is part of the API. Those routes do what a browser cannot: they use a model's
own tokenizer, and they hash, which a browser does only over HTTPS or on localhost. Text comes in a
body, as a proxy may log a URL.
"""

import asyncio
import functools
import hashlib
import importlib.resources
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, TypeVar

from fastapi import FastAPI, Request, Response
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException

from gramserve.tools import mismatch
from gramserve_service.api import waiting
from gramserve_service.api.access import grant_in
from gramserve_service.api.bodies import Admission
from gramserve_service.api.catalog import Catalog, ServedModel
from gramserve_service.api.example import example_of
from gramserve_service.api.problems import ProblemError

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_PAGES = {"/": "index.html", "/docs": "docs.html"}
_SWAGGER_UI = "swagger-ui-bundle.js", "swagger-ui.css"
_OWN_FOLDER = importlib.resources.files("gramserve_service") / "page"
_ASSETS = frozenset(
    [*_SWAGGER_UI, *(f.name for f in _OWN_FOLDER.iterdir() if f.name.endswith((".js", ".css")))]
)

FILE_PATHS = frozenset([*_PAGES, *(f"/page/{name}" for name in _ASSETS)])
"""They are the same on every server, so they need no key."""

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_NO_MARKUP = "; require-trusted-types-for 'script'; trusted-types 'none'"
"""The browser then refuses to make markup of any string. Swagger UI needs to, for descriptions."""

_MOST_EXPLAINED = 500
_MOST_ITEMS, _MOST_BYTES = 1000, 1 << 20
_ID_DIGITS = 24
_SPECIAL = re.compile(r"[?\[\]\\]")
"""What must be escaped in a pattern."""
_WORD = re.compile(rb"[^ \t\r\n]+")

_Body = TypeVar("_Body", bound=BaseModel)


class _Text(BaseModel):
    text: str


class _Items(BaseModel):
    items: list[str | list[str]] = Field(max_length=_MOST_ITEMS, fail_fast=True)


class _Sentences(BaseModel):
    sentences: list[str] = Field(max_length=_MOST_ITEMS, fail_fast=True)


def add_routes(app: FastAPI, catalog: Catalog, admission: Admission) -> None:
    get = functools.partial(app.get, include_in_schema=False)
    post = functools.partial(app.post, include_in_schema=False)

    async def body_of(request: Request, shape: type[_Body]) -> _Body:
        async with admission.body_of(request.headers, request.receive) as content:
            if len(content) > _MOST_BYTES:
                raise ProblemError("body_too_large", "The text is over 1 MiB. Use a shorter one.")
            try:
                return shape.model_validate_json(content)
            except ValidationError as error:
                fault = error.errors(include_url=False, include_input=False)[0]
                raise ProblemError("invalid_request", f"{fault['msg']}.") from None

    async def on_thread(job: Callable[..., Any], *arguments: Any) -> Any:
        """The job may wait for a gateway's shards, and counts as a large request meanwhile."""
        loop, work = asyncio.get_running_loop(), functools.partial(job, *arguments)
        with admission.as_large():
            return await asyncio.to_thread(waiting.on_thread, loop, work)

    @post("/page/mismatch")
    async def explain_mismatch(request: Request, model: str | None = None) -> Any:
        served = catalog.find(model, grant_in(request.scope))
        lines = [(await body_of(request, _Text)).text[:_MOST_EXPLAINED]]
        return {"warning": await on_thread(mismatch.explain, served.model, lines)}

    @get("/page/example")
    async def give_example(request: Request, model: str | None = None) -> Any:
        return await on_thread(_examples, catalog.find(model, grant_in(request.scope)))

    @post("/page/tokens")
    async def cut_items(request: Request, model: str | None = None) -> Any:
        served = catalog.find(model, grant_in(request.scope))
        return await on_thread(_cut, served, (await body_of(request, _Items)).items)

    @post("/page/ids")
    async def make_ids(request: Request) -> Any:
        """Give each sentence the id that `gramserve memory add` makes from its text."""
        sentences = (await body_of(request, _Sentences)).sentences
        digests = (hashlib.sha256(each.strip().encode()).hexdigest() for each in sentences)
        return {"ids": [digest[:_ID_DIGITS] for digest in digests]}

    @get("/")
    @get("/docs")
    def send_page(request: Request) -> Response:
        return _file_response(request, _PAGES[request.scope["path"]])

    @get("/page/{name}")
    def send_asset(request: Request, name: str) -> Response:
        if name not in _ASSETS:
            raise HTTPException(404, "The console has no such file. Load the page again.")
        return _file_response(request, name)


def _examples(served: ServedModel) -> dict[str, str]:
    tokens = example_of(served)
    short, any_token = (3, "?") if served.info["unit"] == "char" else (2, " ?")
    text, phrase, start = _cut(served, [tokens, tokens[:short], tokens[: short - 1]])["texts"]
    return {"text": text, "phrase": phrase, "pattern": _SPECIAL.sub(r"\\\g<0>", start) + any_token}


def _cut(served: ServedModel, items: list[Any]) -> dict[str, Any]:
    """Give the `tokens` of each text or list of tokens, and the `texts` that those spell."""
    tokenizer = served.backend.encoder.tokenizer
    rows = [_WORD.findall(item) for item in tokenizer.rewrite(tokenizer.text_of(items)).items()]
    return {
        "tokens": [list(map(tokenizer.shown, words)) for words in rows],
        "texts": list(map(tokenizer.joined, rows)),
    }


@functools.cache
def _read(name: str) -> tuple[bytes, str]:
    """Give a file's bytes and its ETag."""
    is_own = name not in _SWAGGER_UI
    folder = _OWN_FOLDER if is_own else importlib.resources.files("fastapi_offline") / "static"
    content = (folder / name).read_bytes()
    return content, f'"{hashlib.sha256(content).hexdigest()[:16]}"'


def _file_response(request: Request, name: str) -> Response:
    """A browser must check its copy on each load, so that it never mixes two releases' files."""
    content, tag = _read(name)
    headers = {
        "content-security-policy": _POLICY + (_NO_MARKUP if name == _PAGES["/"] else ""),
        "x-content-type-options": "nosniff",
        "cache-control": "no-cache",
        "etag": tag,
    }
    if tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, media_type=_MEDIA_TYPES[PurePath(name).suffix], headers=headers)
