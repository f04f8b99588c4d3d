"""The route by which a gateway asks a server about its segments of an index."""

import asyncio
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Request, Response
from pydantic import Field, TypeAdapter

import gramserve
from gramserve.internal.shards import IndexBackend
from gramserve_service.api.access import grant_in
from gramserve_service.api.bodies import Admission
from gramserve_service.api.choosing import Choice, Chooser
from gramserve_service.api.problems import ProblemError
from gramserve_service.api.queries import most_steps
from gramserve_service.gateway.segments import ROUTE, dump, restored
from gramserve_service.settings import Limits

_Number = Annotated[int, Field(ge=0, le=1 << 62)]
_Phrases = dict[Literal["phrases"], list[list[str]]]
_Patterns = list[list[list[str] | str | None]]
_QUESTION: TypeAdapter[Any] = TypeAdapter(
    tuple[Literal["match"], _Phrases, list[None]]
    | tuple[Literal["spans"], _Phrases, list[Annotated[int, Field(ge=1, le=1 << 62)]]]
    | tuple[Literal["locate"], _Number, list[list[tuple[_Number, _Number, _Number, _Number]]]]
    | tuple[Literal["commonest"], _Patterns, list[tuple[_Number, list[_Number]]]]
)
"""An operation, its items, and each segment's own argument."""


def add_shard_route(app: FastAPI, chooser: Chooser, admission: Admission, limits: Limits) -> None:
    def answer(backend: IndexBackend, body: bytes) -> bytes:
        """A refusal is an answer here, since another replica would give the same."""
        try:
            operation, items, own = _QUESTION.validate_json(body)
            limited = backend.within(most_steps(limits))
            return dump({"answers": limited.answer_gateway(operation, restored(items), own)})
        except gramserve.QueryError as error:
            fields = {"code": error.code, "item": error.item, "reason": error.reason}
            return dump({"detail": str(error), "refusal": fields})
        except (ValueError, LookupError):
            detail = "This is not a gateway's request. Run one release on it and on its shards."
            raise ProblemError("invalid_request", detail) from None

    @app.post(ROUTE, include_in_schema=False)
    async def ask_segments(request: Request, model: str, version: str | None = None) -> Response:
        headers, grant = dict(request.scope["headers"]), grant_in(request.scope)
        served = await chooser.choose(Choice(model, version), grant, headers)
        if not (isinstance(served.backend, IndexBackend) and "shard" in served.info):
            raise ProblemError("not_supported", "This is no shard of an index. Use --shard.")
        async with admission.body_of(request.headers, request.receive) as body:
            content = await asyncio.to_thread(answer, served.backend, body)
        response = Response(content, media_type="application/json")
        response.raw_headers += served.headers
        return response
