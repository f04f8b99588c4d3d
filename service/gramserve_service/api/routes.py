"""The FastAPI application: the routes that are not queries, and the OpenAPI document."""

import asyncio
import importlib.metadata
import io
from typing import Annotated, Any

import orjson
from fastapi import Depends, FastAPI, Path, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

import gramserve
from gramserve.errors import DatabaseError, quoted
from gramserve_client.protocol import frames
from gramserve_service.api import metrics, openapi, page, schemas
from gramserve_service.api.access import grant_in
from gramserve_service.api.catalog import ServedModel, not_ready
from gramserve_service.api.choosing import Choice, Chooser
from gramserve_service.api.problems import ProblemError

OPEN_PATHS = frozenset({"/healthz", "/readyz", "/openapi.json", *page.FILE_PATHS})
"""The routes that tell nothing of a model, and so need no key."""

_METHODS = "GET", "POST", "PUT", "PATCH", "DELETE"

ModelName = Annotated[str, Path(examples=["demo"])]


class _Binary(Response):
    media_type = frames.CONTENT_TYPE


def make_app(chooser: Chooser) -> FastAPI:
    catalog = chooser.catalog
    app = FastAPI(
        title="gramserve",
        version=importlib.metadata.version("gramserve"),
        summary="Scores, counts and sentence probabilities from n-gram language models.",
        servers=[{"url": "."}],  # beside the document, under whatever prefix a proxy gives it
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )

    async def chosen(
        name: ModelName,
        request: Request,
        version: str | None = None,
        memory: str | None = None,
        revision: str | None = None,
    ) -> ServedModel:
        choice, headers = Choice(name, version, memory, revision), dict(request.scope["headers"])
        return await chooser.choose(choice, grant_in(request.scope), headers)

    @app.get("/v1/models", tags=["models"], response_model=schemas.Models)
    async def list_models(request: Request) -> Any:
        return {"models": [served.info for served in catalog.all(grant_in(request.scope))]}

    @app.get("/v1/models/{name}", tags=["models"], response_model=schemas.ModelInfo)
    async def describe_model(
        served: Annotated[ServedModel, Depends(chosen)], response: Response
    ) -> Any:
        response.raw_headers += served.headers
        return served.info

    @app.get("/v1/models/{name}/vocabulary", tags=["models"], response_model=schemas.Words)
    def list_vocabulary(served: Annotated[ServedModel, Depends(chosen)]) -> Response:
        head = {"model": served.name, "vocabulary_id": served.info["vocabulary_id"]}
        response = Response(orjson.dumps({**head, "words": served.model.vocabulary()}))
        response.raw_headers += [(b"content-type", b"application/json"), *served.headers]
        return response

    @app.get(
        "/v1/models/{name}/head",
        tags=["binary"],
        summary="For a gateway: the metadata and vocabulary, in the container of a model file",
        response_class=_Binary,
    )
    def get_head(name: ModelName, request: Request) -> Response:
        served, head = catalog.find(name, grant_in(request.scope)), io.BytesIO()
        served.backend.write_head(head)
        response = _Binary(head.getvalue())
        response.raw_headers += served.headers
        return response

    @app.get("/healthz", tags=["operation"], summary="Whether the process answers")
    async def health() -> schemas.Status:
        return schemas.Status(status="ok")

    @app.get("/readyz", tags=["operation"], summary="Whether models are verified and kernels warm")
    async def readiness() -> schemas.Status:
        if not catalog.all():
            raise not_ready()
        return schemas.Status(status="ready")

    @app.get("/metrics", tags=["operation"], response_class=Response)
    async def prometheus_metrics(request: Request) -> Response:
        if not grant_in(request.scope).metrics:
            raise ProblemError("forbidden", "This key may not read metrics. Use a key that may.")
        metrics.flush()
        return Response(
            await asyncio.to_thread(metrics.exposition), media_type=metrics.CONTENT_TYPE
        )

    faults = ProblemError, gramserve.QueryError, DatabaseError
    for kind in (*faults, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _problem_response)
    openapi.extend(app, OPEN_PATHS)
    return app


async def _problem_response(request: Request, error: Exception) -> Response:
    problem = _as_problem(request, error)
    response = Response(problem.body, problem.status)
    response.raw_headers += problem.headers
    return response


def _as_problem(request: Request, error: Exception) -> ProblemError:
    if isinstance(error, gramserve.QueryError):
        return ProblemError.of(error)
    if isinstance(error, DatabaseError):
        return ProblemError.without_database()
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        place = quoted(".".join(map(str, fault["loc"])))
        code = "invalid_json" if fault["type"] == "json_invalid" else "invalid_request"
        return ProblemError(code, f"{place}: {fault['msg']}. This route is described at /docs.")
    if not isinstance(error, HTTPException):
        assert isinstance(error, ProblemError)
        return error
    allowed = _methods_for(request)
    if not allowed:
        return ProblemError("not_found", "There is no such route. They are listed at /docs.")
    if request.method not in allowed:
        return ProblemError.wrong_method(", ".join(allowed).replace("GET", "GET, HEAD"))
    return ProblemError.of_status(error.status_code, str(error.detail), error.headers)


def _methods_for(request: Request) -> list[str]:
    """List the methods that some route takes at a request's path."""
    return [
        method
        for method in _METHODS
        if any(
            route.matches({**request.scope, "method": method})[0] is Match.FULL
            for route in request.app.routes
        )
    ]
