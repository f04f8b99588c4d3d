"""Clients that are unusual but within their rights."""

import http.client
import json
import re
import socket
import time
from urllib.parse import urljoin

import pytest

from tests.support import Server, problem, run

SMALL = b'{"ngrams": ["w1"]}'
LARGE = SMALL.ljust(40_000)


def post(body, headers=b""):
    return b"POST /v1/count HTTP/1.1\r\n%bcontent-length: %d\r\n\r\n%b" % (headers, len(body), body)


def exchange(server, *pieces):
    """Send some pieces apart, close our side, and return the bodies of all the answers."""
    with socket.create_connection(server.address, timeout=20) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for index, piece in enumerate(pieces):
            time.sleep(0.02 * bool(index))
            connection.sendall(piece)
        connection.shutdown(socket.SHUT_WR)
        answers = connection.makefile("rb").read().split(b"HTTP/1.1 ")[1:]
    assert all(answer.startswith(b"200 ") for answer in answers), answers
    return [json.loads(answer.partition(b"\r\n\r\n")[2]) for answer in answers]


@pytest.fixture
def counted(server):
    return server.http.get("/v1/count?q=w1").json()


@pytest.mark.parametrize("path", ["/", "/healthz", "/readyz", "/v1/models", "/v1/count?q=w1"])
def test_head_is_get_without_the_body(server, path):
    connection = http.client.HTTPConnection(*server.address, timeout=20)
    connection.request("HEAD", path)
    head = connection.getresponse()
    assert (head.status, head.read()) == (200, b"")
    connection.request("GET", path)
    assert len(connection.getresponse().read()) == int(head.headers["content-length"])
    connection.close()


def test_a_client_that_half_closes_gets_all_its_answers(server, counted):
    assert exchange(server, post(LARGE)) == [counted]
    assert exchange(server, b"GET /healthz HTTP/1.1\r\n\r\n") == [{"status": "ok"}]
    assert exchange(server, post(LARGE) + post(SMALL) + post(LARGE)) == [counted] * 3
    assert exchange(server, post(LARGE)[:-1]) == []


@pytest.mark.parametrize("protocol", [b"h2c", b"websocket", b"TLS/1.2, HTTP/2.0"])
@pytest.mark.parametrize("body", [SMALL, LARGE], ids=["small", "large"])
def test_an_upgrade_is_declined_and_the_request_answered(server, counted, protocol, body):
    offer = b"Connection: keep-alive, Upgrade\r\nUpgrade: %b\r\n" % protocol
    request = post(body, offer)
    chunked = b"POST /v1/count HTTP/1.1\r\n%btransfer-encoding: chunked\r\n\r\n" % offer
    chunked += b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
    assert exchange(server, request * 2 + chunked) == [counted] * 3
    assert exchange(server, request[:60], request[60 : -len(body)], body) == [counted]


def test_the_docs_work_under_a_path_prefix(server):
    page = "http://proxy.invalid/models/news/docs"
    document = urljoin(page, re.search(r'data-url="(.*?)"', server.http.get("/docs").text)[1])
    assert document == "http://proxy.invalid/models/news/openapi.json"
    (root,) = server.http.get("/openapi.json").json()["servers"]
    assert urljoin(document, root["url"]) == "http://proxy.invalid/models/news/"


@pytest.mark.parametrize(
    ("variables", "flags", "in_place"),
    [
        ({"GRAMSERVE_NO_SNAPSHOT": "1"}, [], True),
        ({"GRAMSERVE_SNAPSHOT": "false"}, [], True),
        ({"GRAMSERVE_NO_SNAPSHOT": "true"}, ["--snapshot"], False),
    ],
)
def test_both_variables_for_no_snapshot(model_path, variables, flags, in_place):
    with Server(model_path, *flags, env=variables) as server:
        assert server.http.get("/readyz").is_success
        with open(f"/proc/{server.workers().pop()}/maps") as maps:  # noqa: PTH123
            assert (str(model_path) in maps.read()) == in_place


@pytest.mark.parametrize("command", [["serve"], ["gateway", "127.0.0.1:9"]])
def test_an_empty_key_does_not_start_an_open_server(monkeypatch, command):
    monkeypatch.setenv("GRAMSERVE_API_KEY", "")
    assert "GRAMSERVE_API_KEY is empty" in run(*command, "--port", 0, status=1)


@pytest.mark.parametrize("media_type", ["text/plain;charset=UTF-8", "text/plain"])
@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("logprob", '{"sentences":["the cat sat"]}'),
        ("logprob", '\ufeff {\r\n  "bos": false,\r\n  "sentences": ["é"]\r\n}\r\n'),
        ("count", '{"ngrams":[]}'),
        ("perplexity", '{"documents":["a"],"misspelt":1}'),
    ],
)
def test_a_json_request_that_is_labelled_as_text_is_refused(server, media_type, route, body):
    answer = server.http.post(f"/v1/{route}", content=body, headers={"content-type": media_type})
    assert "Content-Type: application/json" in problem(answer, 415, "unsupported_media_type")


@pytest.mark.parametrize(
    "text", ['{"ngrams":["a"]}', '{ "sentences" }', '{"sentences":[]}\n{"sentences":[]}']
)
def test_other_text_with_braces_is_scored(server, text):
    answer = server.http.post("/v1/logprob", content=text, headers={"content-type": "text/plain"})
    expected = server.http.post("/v1/logprob", json={"sentences": text.split("\n")})
    assert (answer.status_code, answer.json()) == (200, expected.json())
