"""The load generator. It writes ready-made requests to sockets: httpx would be the bottleneck."""

import array
import asyncio
import itertools
import ssl
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import httptools
import httpx
import numpy as np
import orjson

from gramserve.io import Lines, Reading, display_name, text_blocks
from gramserve_client import Client
from gramserve_client.flattening import flatten
from gramserve_client.protocol import frames
from gramserve_client.protocol.queries import QUERIES
from gramserve_client.transport.connections import Endpoint
from gramserve_service.settings import UsageError
from gramserve_service.target import Target

try:
    from uvloop import run as _run_loop
except ImportError:  # on Windows
    from asyncio import run as _run_loop  # type: ignore[assignment]

_MOST_BYTES = 64 << 20
"""How much of the file is replayed."""
_MOST_REQUESTS = 100_000
_MOST_REFUSAL_BYTES = 2000
_PAUSE_AFTER_FAILURE = 0.01


class Plan(NamedTuple):
    batch_size: int
    concurrency: int
    rate: float | None
    duration: float
    timeout: float


def read_lines(file: str, reading: Reading, query: str) -> list[str]:
    lines: list[str] = []
    size = 0
    for block in text_blocks(file, reading, Lines.CORPUS if query == "logprob" else Lines.ONE_EACH):
        lines += block.data.decode(errors="replace").split("\n")[:-1]
        if (size := size + len(block.data)) > _MOST_BYTES:
            break
    if not lines:
        raise UsageError(f"{display_name(file)} is empty. Give text with one item a line.")
    return lines


def make_requests(
    target: Target, lines: Sequence[str], query: str, binary: bool, batch_size: int
) -> list[bytes]:
    """Cut the lines into whole batches, after one is seen to be answered."""
    binary = binary and QUERIES[query].has_frames
    endless = itertools.cycle(lines)
    many = min(-(-len(lines) // batch_size), _MOST_REQUESTS)
    batches = [list(itertools.islice(endless, batch_size)) for _ in range(many)]
    with Client(target.location, model=target.model, api_key=target.api_key, retries=0) as client:
        getattr(client, query)(batches[0][:1])
    address = httpx.URL(Endpoint.parse(target.location, True).base)
    path = f"{address.raw_path.decode().rstrip('/')}/v1/{'binary/' * binary}{query}"
    head = [
        f"POST {path}{f'?model={quote(target.model)}' if target.model else ''} HTTP/1.1",
        f"host: {address.netloc.decode()}",
        f"content-type: {frames.CONTENT_TYPE if binary else 'application/json'}",
        *([f"authorization: Bearer {target.api_key.strip()}"] if target.api_key else []),
        "content-length: ",
    ]
    field = QUERIES[query].items
    bodies = (
        frames.pack_request(flatten(batch)) if binary else orjson.dumps({field: batch})
        for batch in batches
    )
    return [b"%b%d\r\n\r\n%b" % ("\r\n".join(head).encode(), len(body), body) for body in bodies]


class _Connection(asyncio.Protocol):
    """One request at a time. Its outcome is "200", another status, or what went wrong."""

    def __init__(self) -> None:
        self._parser = httptools.HttpResponseParser(self)
        self._outcome: asyncio.Future[str] | None = None
        self.refusal = b""
        """The start of the last answer, if its status was not 200."""

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserError:
            self._fail("not HTTP")

    def on_body(self, body: bytes) -> None:
        if self._parser.get_status_code() != httpx.codes.OK:
            self.refusal = (self.refusal + body)[:_MOST_REFUSAL_BYTES]

    def on_message_complete(self) -> None:
        if not self._parser.should_keep_alive():
            self.transport.close()
        self._settle(str(self._parser.get_status_code()))

    def connection_lost(self, exc: Exception | None) -> None:
        self._settle("connection lost")

    def _fail(self, kind: str) -> None:
        self._settle(kind)
        self.transport.abort()

    def _settle(self, outcome: str) -> None:
        if self._outcome is not None and not self._outcome.done():
            self._outcome.set_result(outcome)

    async def ask(self, request: bytes, timeout: float) -> str:
        loop = asyncio.get_running_loop()
        self._outcome = loop.create_future()
        self.refusal = b""
        timer = loop.call_later(timeout, self._fail, "timeout")
        self.transport.write(request)
        outcome = await self._outcome
        timer.cancel()
        return outcome


class _Run:
    def __init__(self, target: Target, requests: Sequence[bytes], plan: Plan) -> None:
        self._endpoint = Endpoint.parse(target.location, True)
        self._address, self._requests, self._plan = httpx.URL(self._endpoint.base), requests, plan
        self._tls = ssl.create_default_context() if self._address.scheme == "https" else None
        self._turn = 0
        self.latencies = array.array("f")
        self.errors = Counter[str]()
        self.first_refusal = b""

    async def go(self) -> float:
        """Return the seconds that it took."""
        plan, start = self._plan, time.perf_counter()
        await asyncio.gather(*(self._one_connection(start) for _ in range(plan.concurrency)))
        if plan.rate:
            self.errors["never sent"] += max(int(plan.rate * plan.duration) - self._turn, 0)
        return max(time.perf_counter() - start, plan.duration)

    async def _connect(self) -> _Connection:
        loop, address = asyncio.get_running_loop(), self._address
        async with asyncio.timeout(self._plan.timeout):
            if path := self._endpoint.socket_path:
                return (await loop.create_unix_connection(_Connection, path))[1]
            port = address.port or (443 if self._tls else 80)
            return (await loop.create_connection(_Connection, address.host, port, ssl=self._tls))[1]

    async def _one_connection(self, start: float) -> None:
        """At a fixed rate, latency counts from when a request was due, not from when it left."""
        plan, connection = self._plan, None
        end = start + plan.duration
        while (now := time.perf_counter()) < end + plan.timeout:
            due = start + self._turn / plan.rate if plan.rate else now
            if due >= end:
                break
            request = self._requests[self._turn % len(self._requests)]
            self._turn += 1
            while (early := due - time.perf_counter()) > 0:
                await asyncio.sleep(early - 0.001)  # timers tick in milliseconds; poll the last
            try:
                if connection is None or connection.transport.is_closing():
                    connection = await self._connect()
                outcome = await connection.ask(request, plan.timeout)
                self.first_refusal = self.first_refusal or connection.refusal
            except OSError:
                outcome = "cannot connect"
                await asyncio.sleep(_PAUSE_AFTER_FAILURE)
            if outcome == "200":
                self.latencies.append(time.perf_counter() - due)
            else:
                self.errors[outcome] += 1
        if connection is not None:
            connection.transport.abort()


def _detail(refusal: bytes) -> str:
    """The server's own explanation, or whatever a proxy sent in its place."""
    try:
        return str(orjson.loads(refusal)["detail"])
    except (ValueError, KeyError, TypeError):
        return refusal.decode(errors="replace")


def run(target: Target, requests: Sequence[bytes], plan: Plan) -> dict[str, Any]:
    test = _Run(target, requests, plan)
    seconds, answered = _run_loop(test.go()), len(test.latencies)
    milliseconds = 1000 * np.array(test.latencies, np.float64)
    return {
        "seconds": seconds,
        "requests": answered + test.errors.total(),
        "requests_per_second": answered / seconds,
        "items_per_second": answered * plan.batch_size / seconds,
        **{
            f"{name}_ms": float(np.percentile(milliseconds, rank)) if answered else None
            for name, rank in (("p50", 50), ("p99", 99), ("max", 100))
        },
        "errors": test.errors.total(),
        "errors_by_kind": dict(+test.errors),
        "first_refusal": _detail(test.first_refusal) or None,
    }
