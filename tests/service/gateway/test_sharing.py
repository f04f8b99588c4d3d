"""Small requests on a gateway's event loop, and the frames and connections that they share."""

import contextlib
import http.client
import http.server
import json
import signal
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
import trustme

import gramserve
from gramserve_client import Client
from tests.support import Server, eventually, mock_server

pytestmark = pytest.mark.slow


def get(line, query="logprob"):
    return f"GET /v1/{query}?q={quote(line)} HTTP/1.1\r\nhost: x\r\n\r\n".encode()


def answer_on(stream):
    status = int(stream.readline().split()[1])
    length = int(http.client.parse_headers(stream)["content-length"])
    return status, json.loads(stream.read(length))


@contextlib.contextmanager
def arriving_together(server, requests):
    """Yield a socket and a stream for each. The server sees them all when the block ends."""
    sockets = [socket.create_connection(server.address, timeout=20) for _ in requests]
    streams = [each.makefile("rb") for each in sockets]
    for each, stream in zip(sockets, streams, strict=True):
        each.sendall(get("w1"))
        assert answer_on(stream)[0] == 200
    server.signal_all(signal.SIGSTOP)
    try:
        for each, request in zip(sockets, requests, strict=True):
            each.sendall(request)
        yield sockets, streams
    finally:
        server.signal_all(signal.SIGCONT)


def answers_and_close(sockets, streams):
    with contextlib.ExitStack() as opened:
        for each in (*sockets, *streams):
            opened.enter_context(each)
        return [answer_on(stream) for stream in streams if not stream.closed]


class Proxy(http.server.BaseHTTPRequestHandler):
    """Stands before its server's `shard`, notes each frame, and answers in chunks once `open`."""

    protocol_version = "HTTP/1.1"

    def do_GET(self, content=None):
        answer = self.server.shard.http.request(self.command, self.path, content=content)
        self.wfile.write(b"HTTP/1.1 103 Early Hints\r\n\r\n")
        self.send_response(answer.status_code)
        self.send_header("Gramserve-Model-Version", answer.headers.get("gramserve-model-version"))
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        chunks = answer.content[:9], answer.content[9:], b""
        self.wfile.write(b"".join(b"%x\r\n%b\r\n" % (len(each), each) for each in chunks))

    def do_POST(self):
        frame = self.rfile.read(int(self.headers["content-length"]))
        self.server.ports.append(self.client_address[1])
        self.server.open.wait(20)
        self.do_GET(frame)


@contextlib.contextmanager
def watched(shards):
    """Yield a gateway, and the proxy through which it reaches the second shard."""
    with mock_server(Proxy) as proxy:
        proxy.shard, proxy.ports, proxy.open = shards[1], [], threading.Event()
        proxy.open.set()
        with Server(shards[0].url, proxy.url, command="gateway") as gateway:
            try:
                yield gateway, proxy
            finally:
                proxy.open.set()


@pytest.fixture(scope="module")
def pair(shards):
    with watched(shards) as running:
        yield running


@pytest.fixture
def lines(held_out):
    """Each is long enough to need both shards."""
    return [line for line in held_out if 12 <= len(line.split()) < 30][:12]


@pytest.fixture
def scores(model_path, lines):
    return [[pytest.approx(each)] for each in gramserve.load(model_path).logprob(lines).log10_probs]


def test_one_frame_serves_all_despite_a_bad_item_and_a_caller_that_leaves(pair, lines, scores):
    gateway, proxy = pair
    requests = [get(lines[0]), get("a b c d e f", "count"), *map(get, lines)]
    with arriving_together(gateway, requests) as (sockets, streams):
        proxy.ports.clear()
        proxy.open.clear()
    eventually(lambda: proxy.ports)
    sockets[0].setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    streams[0].close()
    sockets[0].close()
    assert gateway.http.get("/healthz").is_success  # so the loop has seen it leave
    proxy.open.set()
    refusal, *answers = answers_and_close(sockets[1:], streams[1:])
    assert (refusal[0], refusal[1]["code"]) == (422, "ngram_too_long")
    assert [body["log10_probs"] for _, body in answers] == scores
    assert len(proxy.ports) == 1


def test_a_lone_caller_keeps_one_connection(pair, lines, scores):
    gateway, proxy = pair
    proxy.ports.clear()
    assert [Client(gateway.url).logprob([line]).log10_probs.tolist() for line in lines] == scores
    assert (len(proxy.ports), len(set(proxy.ports))) == (len(lines), 1)


def test_pipelined_requests_are_answered_in_order_after_a_half_close(gateway, lines, scores):
    with socket.create_connection(gateway.address, timeout=20) as one, one.makefile("rb") as stream:
        one.sendall(b"".join(map(get, lines)))
        one.shutdown(socket.SHUT_WR)
        assert [answer_on(stream)[1]["log10_probs"] for _ in lines] == scores


def test_every_kind_of_query_at_once_gets_its_own_answer(gateway, server, held_out):
    targets = [
        f"/v1/{query}?q={quote(' '.join(line.split()[:words]))}"
        for line in held_out[:60]
        for query, words in (("logprob", 99), ("score", 9), ("count", 2), ("perplexity", 99))
    ]
    with ThreadPoolExecutor(24) as threads:
        ours, theirs = (list(threads.map(each.http.get, targets)) for each in (gateway, server))
    assert [each.json() for each in ours] == [each.json() for each in theirs]


def test_a_frame_that_is_over_a_shards_limit_only_when_shared(folder, shards, lines, scores):
    with (
        Server(folder / "shard-1.gslm", "--max-items", 32) as strict,
        Server(shards[0].url, strict.url, command="gateway") as gateway,
    ):
        with arriving_together(gateway, [*map(get, lines), get(" ".join(lines))]) as opened:
            pass
        *answers, (status, too_long) = answers_and_close(*opened)
    assert [body["log10_probs"] for _, body in answers] == scores
    assert status == 503
    assert "default limits" in too_long["detail"]


def test_sigterm_lets_a_request_wait_for_its_shard(shards, lines, scores):
    with watched(shards) as (gateway, proxy), ThreadPoolExecutor(1) as thread:
        proxy.open.clear()
        answer = thread.submit(gateway.http.get, f"/v1/logprob?q={lines[0]}")
        eventually(lambda: proxy.ports)
        gateway.process.terminate()

        def is_closed():
            with socket.socket() as probe:
                return probe.connect_ex(gateway.address)

        eventually(is_closed)
        proxy.open.set()
        assert answer.result().json()["log10_probs"] == scores[0]


def test_a_shard_behind_tls(tmp_path, folder, shards, lines, scores):
    authority, own = trustme.CA(), tmp_path / "own.pem"
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
    trusting = {"SSL_CERT_FILE": str(tmp_path / "authority.pem")}
    with (
        Server(folder / "shard-1.gslm", "--tls-cert", own, "--tls-key", own) as secure,
        Server(shards[0].url, secure.url, command="gateway", env=trusting) as gateway,
    ):
        for times in (1, 2000):
            answer = Client(gateway.url).logprob(lines * times)
            assert answer.log10_probs[-len(lines) :, None].tolist() == scores
