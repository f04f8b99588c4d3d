"""Proxies, certificates, and many calls at once. Every proxy here is a mock on loopback."""

import asyncio
import http.server
import os
import pickle
import ssl
import threading
import time

import numpy as np
import pytest
import trustme

from gramserve_client import AsyncClient, Client, ClientError
from gramserve_client.protocol import frames
from tests.support import Server, mock_server, run

ELSEWHERE = "http://lm.invalid"
"""A name that never resolves. It is only ever sent to the mock proxy."""


class Counting(http.server.BaseHTTPRequestHandler):
    """Answers any request as a count of 7, and notes its target and its connection."""

    protocol_version = "HTTP/1.1"

    def do_POST(self):
        self.rfile.read(int(self.headers["content-length"]))
        self.server.seen.append((self.path, self.client_address))
        self.server.before_answering()
        body = frames.pack_answer("count", {"counts": np.array([7])}, 0)
        head = b"HTTP/1.1 200 OK\r\ngramserve-model-version: v\r\ncontent-length: %d\r\n\r\n"
        self.wfile.write(head % len(body) + body)


@pytest.fixture
def mock(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with mock_server(Counting) as running:
        running.seen, running.before_answering = [], lambda: None
        yield running


def count_with_both(url, **options):
    async def ask():
        async with AsyncClient(url, retries=0, **options) as client:
            return await client.count(["w1"])

    with Client(url, retries=0, **options) as client:
        (count,) = client.count(["w1"])
    assert asyncio.run(ask()) == [count]
    return count


@pytest.mark.parametrize("variable", ["HTTP_PROXY", "http_proxy", "ALL_PROXY"])
def test_only_another_machine_is_reached_through_a_proxy(server, mock, monkeypatch, variable):
    monkeypatch.setenv(variable, mock.url)
    for host in ("127.0.0.1", "localhost", "LocalHost", "127.1"):
        assert count_with_both(server.url.replace("127.0.0.1", host), api_key="secret") > 7
    assert not mock.seen
    assert count_with_both(ELSEWHERE) == 7
    assert mock.seen[0][0] == f"{ELSEWHERE}/v1/binary/count"


@pytest.mark.parametrize(
    "value", ["socks4://127.0.0.1:9", "http://127.0.0.1:port", "ftp://127.0.0.1"]
)
def test_a_proxy_that_cannot_be_used(server, model_path, tmp_path, mock, monkeypatch, value):
    monkeypatch.setenv("ALL_PROXY", value)
    assert count_with_both(server.url) > 7
    with pytest.raises(ClientError, match="ALL_PROXY"):
        Client(ELSEWHERE)
    with pytest.raises(ClientError, match="ALL_PROXY"):
        asyncio.run(AsyncClient(ELSEWHERE).count(["a"]))
    assert "NO_PROXY" in run("count", ELSEWHERE, status=1)


def test_a_socks_proxy_and_stale_certificates_matter_only_where_used(
    tmp_path, model_path, server, mock, monkeypatch
):
    with Server(model_path, "--uds", tmp_path / "s") as by_socket:
        monkeypatch.setenv("ALL_PROXY", "socks5://127.0.0.1:9")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "gone.pem"))
        assert count_with_both(by_socket.url) == count_with_both(server.url)
    (tmp_path / "gone.pem").write_text("no certificate")  # httpx 0.27 ignores a missing file
    with pytest.raises(ClientError, match="SSL_CERT_FILE"):
        Client("https://127.0.0.1:9")


def test_a_private_authority_given_as_a_file_survives_pickling(tmp_path, model_path):
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "own")
    authority.cert_pem.write_to_path(tmp_path / "authority")
    with Server(model_path, "--tls-cert", tmp_path / "own", "--workers", 2) as server:
        with pytest.raises(ClientError, match="CERTIFICATE"):
            Client(server.url, retries=0).count(["w1"])
        client = Client(server.url, verify=tmp_path / "authority")
        assert client.count(["w1"]) == pickle.loads(pickle.dumps(client)).count(["w1"])
    with pytest.raises(pickle.PicklingError, match="PEM file"):
        pickle.dumps(Client(verify=ssl.create_default_context()))


def test_hundreds_of_gathered_calls_overlap_on_a_few_kept_connections(mock):
    together = threading.Barrier(4, timeout=20)
    mock.before_answering = lambda: together.wait() if len(mock.seen) <= 4 else time.sleep(0.002)
    mock.socket.listen(500)

    async def ask():
        async with AsyncClient(mock.url, retries=0) as client:
            return await asyncio.gather(*(client.count(["a"]) for _ in range(300)))

    assert np.concatenate(asyncio.run(ask())).tolist() == [7] * 300
    assert 4 <= len({address for _, address in mock.seen}) <= 16
