"""Limits and the API key."""

import contextlib
import http.client
import json
import socket

import pytest

import gramserve
from gramserve_client import AuthenticationError, Client, QueryError
from tests.support import Server, eventually, problem

KEY = "a-secret-for-tests"
LIMITS = ["--max-body-bytes", 50_000, "--max-items", 100, "--max-tokens", 500]


@pytest.fixture(scope="module")
def strict(model_path):
    flags = "--max-in-flight", 1, "--request-timeout", 2
    with Server(model_path, *LIMITS, *flags) as server:
        yield server


@contextlib.contextmanager
def sending(server, data):
    with socket.create_connection(server.address, timeout=20) as connection:
        connection.sendall(data)
        yield connection


def answer_on(connection):
    response = http.client.HTTPResponse(connection)
    response.begin()
    return response.status, json.loads(response.read()).get("code")


def head(length):
    return b"POST /v1/count HTTP/1.1\r\nhost: x\r\ncontent-length: %d\r\n\r\n" % length


def test_a_large_body_is_refused_before_it_has_all_been_sent(strict):
    with sending(strict, head(10**12)) as connection:
        assert answer_on(connection) == (413, "body_too_large")
    chunked = b"POST /v1/count HTTP/1.1\r\nhost: x\r\ntransfer-encoding: chunked\r\n\r\n"
    with sending(strict, chunked + b"%x\r\n%b\r\n" % (30_000, b" " * 30_000) * 2) as connection:
        assert answer_on(connection) == (413, "body_too_large")


def test_one_lone_client_at_a_time_may_send_more_than_a_small_request(strict):
    body = b'{"ngrams": ["the"]}'.ljust(40_000)

    @contextlib.contextmanager
    def in_its_second_request():
        with sending(strict, head(19) + body[:19] + head(len(body))) as connection:
            assert answer_on(connection) == (200, None)
            yield connection

    def other_large_request():
        with sending(strict, head(len(body)) + body) as connection:
            return answer_on(connection)

    with in_its_second_request() as lone:
        assert other_large_request() == (200, None)
        with in_its_second_request() as counted:
            assert other_large_request() == (503, "overloaded")
            for connection in (lone, counted):
                connection.sendall(body)
                assert answer_on(connection) == (200, None)
    with in_its_second_request():
        pass  # it leaves in the middle of its request, and must not keep its place
    assert strict.http.get("/healthz").is_success
    with in_its_second_request():
        assert other_large_request() == (200, None)


def test_a_lone_clients_answers_are_right_on_the_loop_and_off_it(model_path):
    sentences = [f"the {number % 7 * 'a '}" for number in range(9_000)]
    model = gramserve.load(model_path)
    with Server(model_path) as server, Client(server.url, concurrency=1) as client:
        for details in (False, False, True):  # the last is too much work
            result = client.logprob(sentences, details=details)
            assert result.log10_probs.tolist() == model.logprob(sentences).log10_probs.tolist()


def test_items_and_tokens(strict):
    post, plain = strict.http.post, {"content-type": "text/plain"}
    assert post("/v1/logprob", json={"sentences": ["a b, c d e"] * 100}).is_success
    problem(post("/v1/logprob", json={"sentences": ["a"] * 101}), 422, "too_many_items")
    problem(post("/v1/logprob", content="\n" * 101, headers=plain), 422, "too_many_items")
    problem(strict.http.get("/v1/count", params={"q": ["a"] * 101}), 422, "too_many_items")
    problem(post("/v1/logprob", json={"sentences": ["a " * 501]}), 422, "too_many_tokens")
    problem(post("/v1/logprob", json={"sentences": [["a"] * 600]}), 422, "too_many_tokens")
    problem(strict.http.get("/v1/logprob?details=1&q=" + "a+" * 30), 422, "too_many_tokens")


def test_the_client_splits_its_input_to_fit_the_limits(strict, server, train):
    with Client(strict.url) as limited, Client(server.url) as free:
        assert (limited.logprob(train).log10_probs == free.logprob(train).log10_probs).all()
        with pytest.raises(QueryError, match="over 500 tokens"):
            limited.logprob(["a", "a " * 501])


def test_slow_requests_get_408_and_silent_connections_are_closed(strict):
    with (
        sending(strict, b"GET /v1/cou") as in_headers,
        sending(strict, head(20) + b"{") as in_small_body,
        sending(strict, head(20_000) + b"{") as in_large_body,
        sending(strict, b"") as silent,
    ):
        for connection in (in_headers, in_small_body, in_large_body):
            assert answer_on(connection) == (408, "request_timeout")
        assert silent.recv(1) == b""


def test_large_requests_past_the_limit_wait_their_turn_while_small_ones_go_on(strict):
    large = b'{"ngrams": ["w1"]}'.ljust(20_000)
    eventually(lambda: strict.http.post("/v1/count", content=large).is_success)
    with sending(strict, head(len(large)) + large[:9]) as first:
        with sending(strict, b"GET /healthz HTTP/1.1\r\n\r\n") as later:  # so `first` has been read
            assert answer_on(later) == (200, None)
        refused = strict.http.post("/v1/count", content=large)
        problem(refused, 503, "overloaded")
        assert refused.headers["retry-after"] == "1"
        assert strict.http.get("/v1/count?q=w1").is_success
        first.sendall(large[9:])
        assert answer_on(first) == (200, None)
    assert strict.http.post("/v1/count", content=large).is_success


def test_broken_http_and_huge_headers(strict):
    for data, expected in [
        (b"GET /v1/count?q=a b HTTP/1.1\r\n\r\n", (400, "bad_request")),
        (b"GET /v1/count?q=%b HTTP/1.1\r\n\r\n" % (b"a" * 66_000), (431, "headers_too_large")),
        (b"GET /healthz HTTP/1.1\r\nx: %b" % (b"a" * 66_000), (431, "headers_too_large")),
    ]:
        with sending(strict, data) as connection:
            assert answer_on(connection) == expected


def test_an_offer_of_http2_is_declined_and_the_body_still_read(strict):
    headers = {"connection": "Upgrade, HTTP2-Settings", "upgrade": "h2c", "http2-settings": ""}
    assert strict.http.post("/v1/count", json={"ngrams": ["w1"]}, headers=headers).is_success


def test_pipelined_requests_are_answered_in_order(strict):
    small, last = b"GET /v1/count?q=w1 HTTP/1.1\r\n\r\n", b"GET /v1/score?q=w1 HTTP/1.0\r\n\r\n"
    with sending(strict, small + b"GET /healthz HTTP/1.1\r\n\r\n" + small + last) as connection:
        answers = connection.makefile("rb").read().split(b"HTTP/1.1 200 OK")[1:]
    for answer, field in zip(answers, (b"counts", b'"ok"', b"counts", b"oov"), strict=True):
        assert field in answer


def test_with_a_key_only_routes_that_tell_nothing_are_open_and_logs_hold_no_secrets(model_path):
    env = {"GRAMSERVE_API_KEY": KEY, "GRAMSERVE_JSON_LOGS": "1"}
    with Server(model_path, "--access-log", env=env) as server:
        paths = server.http.get("/openapi.json").json()["paths"]
        for path in paths.keys() - {"/healthz", "/readyz"}:
            for header in ("", "Bearer wrong", f"Basic {KEY}", f"Bearer {KEY[:-1]}"):
                target, headers = path.format(name="news"), {"authorization": header}
                for method in paths[path]:
                    response = server.http.request(method, target, headers=headers)
                    problem(response, 401, "unauthorized")
        assert all(server.http.get(path).is_success for path in ("/", "/healthz", "/readyz"))
        with pytest.raises(AuthenticationError):
            Client(server.url).count(["w1"])
        assert Client(server.url, api_key=KEY).count(["w1"])[0] > 0
        bearer = {"authorization": f"Bearer {KEY}"}
        server.http.get("/private-words", headers=bearer)
        server.http.get("/v1/score?q=private-words", headers=bearer)
        eventually(lambda: "GET /v1/score 200" in server.log)
        entries = list(map(json.loads, server.log.splitlines()))
        assert (entries[-1]["route"], entries[-1]["status"]) == ("/v1/score", 200)
        assert KEY not in server.log
        assert "private-words" not in server.log
