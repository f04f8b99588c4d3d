"""One client's connection: uvicorn's HTTP protocol, with a short cut and the limits that it lacks.

The short cut answers a small query as soon as it has arrived, in one write. Going through ASGI,
with a task, an event and two writes, would take as long again as the query.
"""

import asyncio
import re
import time
from typing import Any, ClassVar

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from gramserve_service.api import metrics
from gramserve_service.api.gate import Gate, Request, Response, problem_response
from gramserve_service.api.problems import ProblemError

MAX_HEADER_BYTES = (1 << 16) - 1
_USUAL_HEAD = 4096
_HTTP2_OFFER = re.compile(rb"\r\nupgrade: *h2c(?![^\r])", re.IGNORECASE)
"""Java's client and `curl --http2` offer this. The parser would drop the body of such a request."""


class Connection(HttpToolsProtocol):
    gate: ClassVar[Gate]
    request_timeout: ClassVar[float]
    _timer: asyncio.TimerHandle | None = None
    _sending = False
    """Whether a request has begun to arrive and has not ended."""
    _header_bytes: int | None = 0
    """The bytes received while waiting for the end of the headers; None once they have ended."""
    _small: Request | None = None
    """The request that is arriving, if it takes the short cut."""
    _body = b""
    _last = False
    """Whether the connection is to close after that request."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._timer = self.loop.call_later(self.request_timeout, self._time_out)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._sending, waiting = True, self._header_bytes
        if waiting == 0 and b"h2c" in data[:_USUAL_HEAD]:
            head, gap, body = data.partition(b"\r\n\r\n")
            data = _HTTP2_OFFER.sub(b"", head) + gap + body
        super().data_received(data)
        if not self._sending or self.transport.is_closing():
            return
        # Most requests arrive in one piece, and so never need a timer.
        self._timer = self._timer or self.loop.call_later(self.request_timeout, self._time_out)
        if waiting is not None and self._header_bytes is not None:
            self._header_bytes += len(data)
            if self._header_bytes > MAX_HEADER_BYTES:
                self._refuse(_headers_too_large())

    def on_message_begin(self) -> None:
        self._sending = True
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        if len(self.url) > MAX_HEADER_BYTES:  # the parser stops, and `send_400_response` answers
            raise OverflowError
        self._header_bytes = None
        path, _, query_string = self.url.partition(b"?")
        method, headers = self.parser.get_method().decode(), dict(self.headers)
        request = Request(
            method, path.decode("latin-1"), query_string, headers, time.perf_counter()
        )
        if (
            self.gate.is_small_query(request)
            and (self.cycle is None or self.cycle.response_complete)
            and not (self.flow.write_paused or self.expect_100_continue or method == "HEAD")
        ):
            self._small, self._body = request, b""
            self._last = (
                self.parser.get_http_version() != "1.1" or not self.parser.should_keep_alive()
            )
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self._small:
            self._body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        self._sending, self._header_bytes = False, 0
        self._stop_timer()
        if request := self._small:
            self._small = None
            self._write(self.gate.answer_at_once(request, self._body), close=self._last)
            self.on_response_complete()
        elif self.cycle.response_complete:  # refused early: the idle time starts only now
            self.on_response_complete()
        else:
            super().on_message_complete()

    def shutdown(self) -> None:
        if self._small:
            self._last = True
            return
        idle = self.cycle is None or self.cycle.response_complete
        if idle and self.scheme == "https" and not self.transport.get_write_buffer_size():
            self.transport.abort()  # closing would wait for a farewell that idle clients never send
        else:
            super().shutdown()

    def send_400_response(self, msg: str) -> None:
        if len(getattr(self, "url", b"")) > MAX_HEADER_BYTES:
            self._refuse(_headers_too_large())
        else:
            advice = "Percent-encode spaces and other characters in the URL, as `curl -G "
            advice += "--data-urlencode` does, and use http:// or https:// as the server does."
            self._refuse(ProblemError("bad_request", f"This is not valid HTTP. {advice}"))

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _time_out(self) -> None:
        answered = self._header_bytes is None and not self._small and self.cycle.response_started
        if self._sending and not answered:
            detail = f"The request took over {self.request_timeout:g} s to arrive. Send it faster."
            self._refuse(ProblemError("request_timeout", detail))
        self.transport.close()

    def _refuse(self, problem: ProblemError) -> None:
        self._write(problem_response(problem), close=True)
        metrics.note("other", problem.status, 0.0)

    def _write(self, response: Response, *, close: bool) -> None:
        if self.transport.is_closing():
            return
        status, headers, body, _ = response
        lines = b"\r\n".join(map(b": ".join, self.server_state.default_headers + headers))
        last = b"connection: close\r\n" if close else b""
        parts = STATUS_LINE[status], lines, len(body), last, body
        self.transport.write(b"%b%b\r\ncontent-length: %d\r\n%b\r\n%b" % parts)
        if close:
            self.transport.close()


def _headers_too_large() -> ProblemError:
    detail = f"The URL and headers are over {MAX_HEADER_BYTES:,} bytes. POST the items instead."
    return ProblemError("headers_too_large", detail)
