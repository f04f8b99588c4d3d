"""The client's own HTTP, against a loopback server that sends exactly the bytes it is told to."""

import contextlib
import socketserver
import threading
import time

import httpx
import pytest

from gramserve_client import (
    Client,
    QueryError,
    RequestTimeoutError,
    ServerError,
    UnreachableError,
)
from gramserve_client.protocol import frames

BODY = frames.pack_one_logprob(-1.5, 2, 0, 3.0, 7)
HEAD = b"HTTP/1.1 200 OK\r\ncontent-length: 64\r\n\r\n"
CLOSE = None


class Scripted(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.connections += 1
        while head := b"".join(
            iter(lambda: self.rfile.readline().replace(b"\r\n", b"\n").lstrip(b"\n"), b"")
        ):
            self.server.heads.append(head.decode())
            self.rfile.read(int(head.lower().partition(b"content-length:")[2].split()[0]))
            for piece in self.server.script:
                if piece is CLOSE:
                    return
                self.wfile.write(piece)
                time.sleep(0.01)


@contextlib.contextmanager
def scripted(*script):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Scripted) as server:
        server.script, server.connections, server.heads = script, 0, []
        server.daemon_threads = True
        server.address = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("script", "connections"),
    [
        ([HEAD + BODY], 1),
        ([HEAD, BODY[:9], BODY[9:]], 1),
        ([b"HTTP/1.1 200 Fine\r\nServer: a: b\r\nContent-Length:64\r\n\r\n" + BODY], 1),
        ([HEAD[:20], HEAD[20:] + BODY], 3),
        ([HEAD + BODY, CLOSE], 3),
        ([HEAD + BODY + b"more than it said"], 3),
        ([HEAD.replace(b"OK", b"OK\r\nConnection: Close") + BODY], 3),
        ([HEAD.replace(b"1.1", b"1.0") + BODY], 3),
        ([b"HTTP/1.1 100 Continue\r\n\r\n" + HEAD + BODY], 3),
        ([b"HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\n", HEAD + BODY], 3),
        ([HEAD + BODY, b"HTTP/1.1 408 Request Timeout\r\n\r\n", CLOSE], 3),
        ([b"HTTP/1.1 200 OK\r\n\r\n", BODY, CLOSE], 3),
        (
            [
                b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n",
                b"40\r\n%b\r\n0\r\n\r\n" % BODY,
            ],
            3,
        ),
    ],
)
def test_every_way_to_frame_an_answer(script, connections):
    with scripted(*script) as server, Client(server.address, retries=0) as client:
        for _ in range(3):
            result = client.logprob(["a"])
            assert (result.log10_probs.tolist(), result.token_counts.tolist()) == ([-1.5], [2])
            assert result.log10_probs.flags.writeable
        assert server.connections == connections


@pytest.mark.parametrize(
    ("script", "error"),
    [
        ([CLOSE], UnreachableError),
        ([HEAD + BODY[:9], CLOSE], UnreachableError),
        ([HEAD.replace(b"64", b"9" * 15) + BODY, CLOSE], UnreachableError),
        ([HEAD.replace(b"64", b"9" * 30) + BODY, CLOSE], UnreachableError),
        ([b"SSH-2.0-OpenSSH\r\n", CLOSE], UnreachableError),
        ([HEAD + BODY[:9]], RequestTimeoutError),
        ([], RequestTimeoutError),
        ([HEAD + bytes(64)], ServerError),
        ([b"HTTP/1.1 301 Moved\r\ncontent-length: 0\r\n\r\n"], ServerError),
        ([b"HTTP/1.1 413 Large\r\ncontent-length: 0\r\n\r\n"], QueryError),
    ],
)
def test_a_broken_answer_is_an_error_and_its_connection_is_not_used_again(script, error):
    with scripted(*script) as server, Client(server.address, retries=0, timeout=0.3) as client:
        with pytest.raises(error) as raised:
            client.logprob(["a"])
        assert isinstance(raised.value.__cause__, httpx.RequestError | None)
        server.script = [HEAD + BODY]
        assert client.logprob(["a"]).log10_probs.tolist() == [-1.5]


def test_the_request_has_the_prefix_the_model_and_the_key_or_password():
    with scripted(HEAD + BODY) as server:
        Client(f"http://{server.address}/a b/", model="é", api_key="key").logprob(["a"])
        Client(f"http://user:word@{server.address}").logprob(["a"])
    with_key, with_password = server.heads
    assert with_key.startswith("POST /a%20b/v1/binary/logprob?model=%C3%A9 HTTP/1.1\n")
    assert f"\nhost: {server.address}\nauthorization: Bearer key\n" in with_key
    assert "Basic dXNlcjp3b3Jk" in with_password
