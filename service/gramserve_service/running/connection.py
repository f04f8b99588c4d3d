"""The limits that uvicorn's HTTP protocol lacks: time to send a request, and header size."""

import asyncio
from http import HTTPStatus
from typing import Any, ClassVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from gramserve_service.api import metrics
from gramserve_service.api.problems import ProblemError

MAX_HEADER_BYTES = (1 << 16) - 1


class Connection(HttpToolsProtocol):
    request_timeout: ClassVar[float]
    _timer: asyncio.TimerHandle | None = None
    _sending = False
    """Whether a request has begun to arrive and has not ended."""
    _header_bytes: int | None = 0
    """The bytes received while waiting for the end of the headers; None once they have ended."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._timer = self.loop.call_later(self.request_timeout, self._time_out)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._sending, waiting = True, self._header_bytes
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
        self._header_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._sending, self._header_bytes = False, 0
        self._stop_timer()
        super().on_message_complete()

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
        answered = self._header_bytes is None and self.cycle.response_started
        if self._sending and not answered:
            detail = f"The request took over {self.request_timeout:g} s to arrive. Send it faster."
            self._refuse(ProblemError("request_timeout", detail))
        self.transport.close()

    def _refuse(self, problem: ProblemError) -> None:
        if self.transport.is_closing():
            return
        head = [f"HTTP/1.1 {problem.status} {HTTPStatus(problem.status).phrase}".encode()]
        head += [b"%b: %b" % header for header in problem.headers]
        head += [b"content-length: %d" % len(problem.body), b"connection: close", b""]
        self.transport.write(b"\r\n".join([*head, problem.body]))
        self.transport.close()
        metrics.count_request("other", problem.status, 0.0)


def _headers_too_large() -> ProblemError:
    detail = f"The URL and headers are over {MAX_HEADER_BYTES:,} bytes. POST the items instead."
    return ProblemError("headers_too_large", detail)
