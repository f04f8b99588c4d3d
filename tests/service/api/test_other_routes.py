"""Refusals on routes that are not queries, in a server to which such routes are added."""

import pytest

from tests.support import Server, problem

MORE_ROUTES = """
from fastapi import HTTPException
from gramserve_service.api import routes
make_app = routes.make_app

def with_more_routes(catalog):
    app = make_app(catalog)

    @app.post("/notes/{number}")
    def refuse(number: int, words: list[str]):
        raise HTTPException(number, "It is taken.", {"Retry-After": "9"})

    @app.delete("/notes/{number}")
    def forget(number: int):
        pass

    return app

routes.make_app = with_more_routes
"""


@pytest.fixture(scope="module")
def http(model_path):
    with Server(model_path, prelude=MORE_ROUTES) as server:
        yield server.http


@pytest.mark.parametrize(
    ("status", "code"),
    [(403, "forbidden"), (404, "not_found"), (409, "conflict"), (413, "body_too_large")],
)
def test_an_http_exception_keeps_its_status_message_and_headers(http, status, code):
    answer = http.post(f"/notes/{status}", json=[])
    assert problem(answer, status, code) == "It is taken."
    assert answer.headers["retry-after"] == "9"


@pytest.mark.parametrize(("path", "allowed"), [("/notes/1", "POST, DELETE"), ("/", "GET, HEAD")])
def test_a_wrong_method_is_told_the_right_ones(http, path, allowed):
    answer = http.put(path)
    assert problem(answer, 405, "method_not_allowed") == f"Use {allowed} here."
    assert answer.headers["allow"] == allowed
    assert "no such route" in problem(http.put("/nothing"), 404, "not_found")


def test_a_validation_error_is_a_problem_document(http):
    assert "'path.number'" in problem(http.delete("/notes/one"), 422, "invalid_request")
    assert "'body.0'" in problem(http.post("/notes/1", json=[5]), 422, "invalid_request")
    as_json = {"content-type": "application/json"}
    problem(http.post("/notes/1", content="[", headers=as_json), 400, "invalid_json")
