"""From the bytes of a query's request to those of its answer, once its model has been chosen."""

from typing import NamedTuple

import gramserve
from gramserve.errors import DatabaseError
from gramserve_client.protocol import frames, json_bodies
from gramserve_client.protocol.queries import QUERIES
from gramserve_client.protocol.specs import AnyQuery
from gramserve_service.api import large_json, one_sentence, queries, requests
from gramserve_service.api.bodies import SMALL_BYTES, check_encoding
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.lanes import BULK, ON_LOOP, Budget, TooMuchWorkError
from gramserve_service.api.problems import ProblemError
from gramserve_service.logs import log
from gramserve_service.settings import Limits

_JSON = (b"content-type", b"application/json")
_FRAME = (b"content-type", frames.CONTENT_TYPE.encode())

Headers = list[tuple[bytes, bytes]]


class Request(NamedTuple):
    """All of a request but its body. Header names are in lower case."""

    method: str
    path: str
    query_string: bytes
    headers: dict[bytes, bytes]
    started: float
    is_lone: bool = False
    """Whether its connection also brought the worker's last request."""


class Response(NamedTuple):
    status: int
    headers: Headers
    body: bytes
    usage: queries.Usage | None = None


class _Route(NamedTuple):
    query: AnyQuery
    binary: bool


ROUTES = {
    **{
        f"/v1/binary/{name}": _Route(each, True)
        for name, each in QUERIES.items()
        if each.has_frames
    },
    **{f"/v1/{name}": _Route(each, False) for name, each in QUERIES.items() if each.items},
}


def parameters_of(request: Request) -> requests.Parameters:
    """Check a query's method and headers, and read its URL."""
    query, binary = ROUTES[request.path]
    has_items = request.method in ("GET", "HEAD")
    if request.method != "POST" and (binary or not has_items):
        raise ProblemError.wrong_method("POST" if binary else "GET, HEAD, POST")
    check_encoding(request.headers.get(b"content-encoding", b"identity"))
    options = () if binary else query.options
    return requests.parameters(request.query_string, options, has_items=has_items)


def answer(
    request: Request,
    given: requests.Parameters,
    served: ServedModel,
    body: bytes,
    limits: Limits,
    budget: Budget,
) -> Response:
    """Raise `TooMuchWorkError` if the query is over the budget."""
    method, path, query_string, headers, _, _ = request
    method = "GET" if method == "HEAD" else method
    query, binary = ROUTES[path]
    if len(body) > SMALL_BYTES and budget is not BULK and not served.encodes_quickly:
        raise TooMuchWorkError
    content_type = headers.get(b"content-type", b"").lower()
    if query.name == "logprob" and len(body) + len(query_string) <= min(
        ON_LOOP.lookups // served.token_cost, limits.max_tokens
    ):
        if binary:
            sentence = one_sentence.from_frame(body)
        elif method == "GET":
            sentence = one_sentence.from_url(given)
        else:
            sentence = one_sentence.from_body(given, content_type, body)
        if sentence and (answered := one_sentence.answer(served, sentence, binary)):
            return Response(200, [_FRAME if binary else _JSON, *served.headers], *answered)
    if binary:
        parsed = requests.from_frame(query, served, body, limits)
    elif method == "GET":
        parsed = requests.from_url(query, served, given, limits)
    else:
        parsed = requests.from_body(query, served, given, content_type, body, limits)
    fields, usage = queries.answer(query, served, parsed, limits, budget.lookups)
    if binary:
        frame = frames.pack_answer(query.name, fields, served.vocabulary_id)
        return Response(200, [_FRAME, *served.headers], frame, usage)
    if query.takes_states:
        fields["states"] = json_bodies.pack_states(fields["states"])
    document = large_json.dump({"model": served.name, **fields}, len(fields[query.columns[0].name]))
    return Response(200, [_JSON, *served.headers], document, usage)


def problem_response(error: Exception) -> Response:
    if isinstance(error, gramserve.QueryError):
        error = ProblemError.of(error)
    if isinstance(error, DatabaseError):
        error = ProblemError.without_database()
    if not isinstance(error, ProblemError):
        log.error("A request failed.", exc_info=error)
        error = ProblemError("internal_error", "The server is at fault. Its log has the cause.")
    return Response(error.status, error.headers, error.body)
