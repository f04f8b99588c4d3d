"""Both clients behind a proxy that answers in the server's place."""

import asyncio
import email.utils
import http.server
import time

import numpy as np
import pytest

from gramserve_client import AsyncClient, Client, ServerError
from gramserve_client.protocol import frames
from tests.support import mock_server


class Proxy(http.server.BaseHTTPRequestHandler):
    """Gives the server's `refusals` in turn, and then an answer."""

    def do_POST(self):
        self.rfile.read(int(self.headers["content-length"]))
        self.server.times.append(time.monotonic())
        status, headers = self.server.refusals.pop() if self.server.refusals else (200, {})
        self.send_response_only(status)
        for name, value in (headers | {"gramserve-model-version": "v"}).items():
            self.send_header(name, value)
        self.end_headers()
        answer = frames.pack_answer("count", {"counts": np.array([7])}, 0)
        self.wfile.write(answer if status == 200 else b"<html>nginx</html>")


@pytest.fixture(params=[Client, AsyncClient])
def count_after(request):
    """Ask through a proxy that refuses once. Give the seconds between the two requests."""

    def count(status, headers, **options):
        with mock_server(Proxy) as proxy:
            proxy.refusals, proxy.times = [(status, headers)], []
            counts = request.param(proxy.url, **options).count(["a"])
            assert (asyncio.run(counts) if request.param is AsyncClient else counts) == [7]
            return proxy.times[1] - proxy.times[0]

    return count


def test_a_retry_after_that_is_a_date_is_waited_for(count_after):
    wrong_clock = {"Date": "Sun, 06 Nov 1994 08:49:37 GMT"}
    assert count_after(429, wrong_clock | {"Retry-After": "Sun Nov  6 08:49:38 1994"}) > 1
    soon = email.utils.formatdate(time.time() + 2, usegmt=True)
    count_after(503, {"Retry-After": soon})
    assert time.time() > email.utils.parsedate_to_datetime(soon).timestamp()


@pytest.mark.parametrize("asked", ["Sun, 06 Nov 1994 08:49:37 GMT", "soon", "-1", "1 Jan 99999"])
def test_a_retry_after_that_is_past_or_senseless_is_ignored(count_after, asked):
    assert count_after(503, {"Retry-After": asked}) > 0


@pytest.mark.parametrize(
    ("status", "headers", "message"),
    [
        (429, {}, "limits the rate of requests"),
        (502, {}, "has no server behind it"),
        (504, {}, "stopped waiting for the server"),
        (403, {}, "does not let this client in"),
        (308, {"Location": "https://lm.invalid/v1/binary/count"}, "to 'https://lm.invalid'"),
        (404, {}, "not a gramserve answer. Check the URL"),
    ],
)
def test_a_proxys_refusal_is_explained(count_after, status, headers, message):
    with pytest.raises(ServerError, match=message) as raised:
        count_after(status, headers, retries=0)
    assert raised.value.status == status
    assert ("Check the URL" in str(raised.value)) == (status == 404)
