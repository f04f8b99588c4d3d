"""Reading requests' bodies within a worker's limits: on their size, and on how many are large."""

import contextlib
from collections.abc import AsyncIterator, Iterator, Mapping

from starlette.types import Receive

from gramserve_service.api.problems import ProblemError
from gramserve_service.settings import Limits

SMALL_BYTES = 1 << 14
"""A request up to this size is read on the event loop, and answered there if it is little work."""


class DisconnectedError(Exception):
    """The client left before it had sent its body."""


class Admission:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.in_flight = 0
        """How many large requests the worker has."""

    @contextlib.contextmanager
    def as_large(self) -> Iterator[None]:
        if self.in_flight >= self._limits.max_in_flight:
            raise ProblemError("overloaded", "Too many large requests are in flight. Try again.")
        self.in_flight += 1
        try:
            yield
        finally:
            self.in_flight -= 1

    def check_size(self, size: int) -> None:
        if size > self._limits.max_body_bytes:
            detail = f"The body is over {self._limits.max_body_bytes:,} bytes. Send fewer items."
            raise ProblemError("body_too_large", detail)

    async def read(self, receive: Receive) -> bytes:
        chunks, size = [], 0
        while True:
            message = await receive()
            if message["type"] != "http.request":
                raise DisconnectedError
            chunks.append(message["body"])
            size += len(chunks[-1])
            self.check_size(size)
            if not message["more_body"]:
                return b"".join(chunks)

    @contextlib.asynccontextmanager
    async def body_of(self, headers: Mapping[str, str], receive: Receive) -> AsyncIterator[bytes]:
        """For a route that is no query. A large body counts as in flight until the block ends."""
        self.check_size(size := int(headers.get("content-length", 0)))
        check_encoding(headers.get("content-encoding", "identity").encode("latin-1"))
        is_large = size > SMALL_BYTES or "transfer-encoding" in headers
        with self.as_large() if is_large else contextlib.nullcontext():
            yield await self.read(receive)


def check_encoding(content_encoding: bytes) -> None:
    if content_encoding != b"identity":
        raise ProblemError("unsupported_media_type", "Send the body without compression.")
