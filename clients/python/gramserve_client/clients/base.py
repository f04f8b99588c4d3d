"""What both clients share: their options, their connections and `adapt`."""

import copy
import math
import os
import ssl
from numbers import Integral, Real
from typing import Any, ClassVar, Self

from gramserve_client.calls import Calls
from gramserve_client.memories import AsyncMemory, Memory
from gramserve_client.protocol.errors import ClientError, QueryError, check_flag
from gramserve_client.transport.connections import (
    MOST_ASYNC_CONNECTIONS,
    Endpoint,
    Requests,
    Verify,
)

_MOST_LANES = MOST_ASYNC_CONNECTIONS


def _check(option: str, good: bool, wanted: str) -> None:
    if not good:
        raise ClientError(f"{option} must be {wanted}.", "bad_option").with_fields(option=option)


def _check_flag(option: str, value: object) -> bool:
    try:
        return check_flag(option, value)
    except ClientError as error:
        raise error.with_fields(code="bad_option") from None


class BaseClient:
    _CONNECTIONS: ClassVar[Any]

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        model: str | None = None,
        api_key: str | None = None,
        timeout: float | None = 30.0,
        retries: int = 4,
        batch_size: int = 10_000,
        concurrency: int = 3,
        binary: bool = True,
        verify: Verify = True,
    ) -> None:
        """Connect on first use to `http://HOST:PORT`, `https://...` or `unix:PATH`.

        `model` may be left out if the server has one. `timeout` is in seconds for each step of a
        request, and a request that fails in passing is tried `retries` more times. Inputs go in
        requests of at most `batch_size` items, and a call has up to `concurrency` of those under
        way. `verify` is how TLS certificates are checked: a context, a PEM file, or a boolean.
        A bad option raises `ClientError` with the code `bad_option`.
        """
        for name, value, least in (("batch_size", batch_size, 1), ("retries", retries, 0)):
            _check(name, isinstance(value, Integral) and value >= least, f"{least} or a larger int")
        lanes = isinstance(concurrency, Integral) and 1 <= concurrency <= _MOST_LANES
        _check("concurrency", lanes, f"an int from 1 to {_MOST_LANES}")
        seconds = isinstance(timeout, Real) and float(timeout) > 0
        _check("timeout", timeout is None or seconds, "a positive number of seconds, or None")
        timeout = None if timeout == math.inf else timeout  # which a socket refuses
        for name, text in (("url", url), ("model", model or ""), ("api_key", api_key or "")):
            _check(name, isinstance(text, str), "a string")
        if api_key and not (api_key.isascii() and api_key.isprintable()):
            raise ClientError("The API key must be printable ASCII.", "bad_option")
        if not isinstance(verify, ssl.SSLContext | str | os.PathLike):
            verify = _check_flag("verify", verify)
        binary, endpoint = _check_flag("binary", binary), Endpoint.parse(url, verify)
        place = endpoint.shown + (" (a proxy is set)" if endpoint.may_use_proxy() else "")
        self._calls = Calls(place, model, retries, batch_size, concurrency, binary)
        headers = {"authorization": f"Bearer {api_key.strip()}"} if api_key else {}
        self._http = self._CONNECTIONS(endpoint, Requests(endpoint.base, headers, timeout))

    def adapt(self, memory: Memory | AsyncMemory | str) -> Self:
        """Give a client of the model as adapted to one of the server's memories, or to its name.

        Its queries see every write that this client has made, on any replica. Adapting it applies
        a second memory over the first. It uses this client's connections, and never closes them.
        A query raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> client.adapt(client_memory).score(["the zebra"]).oov.tolist()
        [False]
        """
        if not isinstance(memory, Memory | AsyncMemory | str):
            detail = f"Expected a name or `client.memory(NAME)`, but got {type(memory).__name__}."
            raise QueryError(detail, "invalid_request")
        adapted = copy.copy(self)
        adapted._calls = self._calls.adapted(memory if isinstance(memory, str) else memory.name)
        return adapted
