"""Where a server is, and the kept connections to it, which belong to one process."""

import asyncio
import contextlib
import ipaddress
import os
import pickle
import socket
import ssl
import urllib.request
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeAlias, TypeVar

import httpx

from gramserve_client.calls import Send
from gramserve_client.protocol.errors import ClientError
from gramserve_client.transport.plain_http import PlainPool, Response

Verify: TypeAlias = ssl.SSLContext | bool | str | os.PathLike[str]
Pool = TypeVar("Pool")

MOST_ASYNC_CONNECTIONS = 16
_MOST_URLS = 1000
_UNIX = "unix:"

_inherited: list[object] = []
"""A parent's connections, kept so that they are never closed here. Closing one could end the
parent's TLS session, or take its socket out of the parent's event loop."""


@dataclass(frozen=True)
class Endpoint:
    base: str
    """The URL that paths are added to."""
    shown: str
    """The address for messages, without any password."""
    socket_path: str | None
    verify: Verify

    @classmethod
    def parse(cls, url: str, verify: Verify) -> Self:
        if url.startswith(_UNIX):
            if not hasattr(socket, "AF_UNIX"):
                raise ClientError("This system has no Unix sockets. Use http://.", "bad_option")
            return cls("http://localhost", url, url.removeprefix(_UNIX), verify)
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise ClientError(f"{url!r} is not a URL like http://127.0.0.1:8000.", "bad_option")
        return cls(str(base).rstrip("/"), str(base.copy_with(userinfo=b"")), None, verify)

    def may_use_proxy(self) -> bool:
        host = httpx.URL(self.base).host
        if _is_this_machine(host):
            return False
        proxies = urllib.request.getproxies()
        bypassed = urllib.request.proxy_bypass_environment(host, proxies)  # type: ignore[attr-defined]
        return bool(proxies.keys() & {"http", "https", "all"}) and not bypassed

    def is_plain(self) -> bool:
        """Whether requests need none of what httpx adds: TLS, a proxy, or a URL's password."""
        url = httpx.URL(self.base)
        return url.scheme == "http" and not (url.userinfo or url.query or self.may_use_proxy())

    def tls_context(self) -> ssl.SSLContext:
        if isinstance(self.verify, ssl.SSLContext):
            return self.verify
        if not self.base.startswith("https:"):
            return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # never used, and quick to make
        try:
            if isinstance(self.verify, bool):
                return httpx.create_ssl_context(verify=self.verify)
            if os.path.isdir(self.verify):  # noqa: PTH112
                return ssl.create_default_context(capath=self.verify)
            return ssl.create_default_context(cafile=self.verify)
        except OSError as error:
            source = "SSL_CERT_FILE" if self.verify is True else "verify="
            raise ClientError(
                f"Cannot read the certificates that {source} names ({error}). Name a PEM file.",
                "bad_option",
            ) from None

    def connect(self, client: Any, transport: Any, context: ssl.SSLContext) -> Any:
        """Make an httpx client of a class. Given a transport, httpx looks for no proxy."""
        if not self.may_use_proxy():
            return client(transport=transport(uds=self.socket_path, verify=context))
        try:
            return client(verify=context)
        except (ImportError, ValueError, OSError, httpx.InvalidURL) as error:
            remedy = "Mend it, or add the server to NO_PROXY."
            if isinstance(error, ImportError):
                remedy = "For SOCKS, install httpx[socks]. Or add the server to NO_PROXY."
            raise ClientError(
                f"A proxy setting (HTTP_PROXY, HTTPS_PROXY, ALL_PROXY or NO_PROXY) cannot be used "
                f"to reach {self.shown}. {remedy}",
                "bad_proxy",
            ) from None


def _is_this_machine(host: str) -> bool:
    """0.0.0.0 counts, since a connection to it stays here and a server logs it as its address."""
    host = host.rstrip(".")
    if host == "localhost" or host.endswith(".localhost"):
        return True
    with contextlib.suppress(OSError, ValueError):
        host = socket.inet_ntoa(socket.inet_aton(host))  # which also reads 127.1
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


class Requests:
    """What all of a client's requests have in common."""

    def __init__(self, base: str, headers: dict[str, str], timeout: float | None) -> None:
        self.headers, self.timeout = headers, timeout
        self._base, self._extensions = base, {"timeout": httpx.Timeout(timeout).as_dict()}
        self._urls: dict[str, httpx.URL] = {}

    def make(self, send: Send) -> httpx.Request:
        if (url := self._urls.get(send.target)) is None:
            if len(self._urls) >= _MOST_URLS:
                self._urls.clear()
            url = self._urls[send.target] = httpx.URL(self._base + send.target)
        method, headers = send.method, self.headers
        if send.content is not None:
            method, headers = "POST", {**headers, "content-type": send.content_type}
        return httpx.Request(
            method, url, headers=headers, content=send.content, extensions=self._extensions
        )


class _Connections(Generic[Pool]):
    """A pool that is made again after a fork, and is left out of a pickle."""

    def __init__(self, endpoint: Endpoint, requests: Requests) -> None:
        self._endpoint, self._requests = endpoint, requests
        self._closed = False
        self._process = os.getpid()
        self._pool: Pool | None = None

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(self._endpoint.verify, ssl.SSLContext):
            raise pickle.PicklingError(
                "A client with an ssl.SSLContext cannot be pickled. Give verify= the path of the "
                "authority's PEM file instead."
            )
        return vars(self) | {"_pool": None}

    def _own_pool(self) -> Pool | None:
        if self._process != os.getpid():
            _inherited.append(self._pool)
            self._pool, self._process = None, os.getpid()
        return self._pool

    def _check_open(self) -> None:
        if self._closed:
            raise ClientError("This client has been closed. Make a new one.", "closed")


class Connections(_Connections[httpx.Client | PlainPool]):
    def __init__(self, endpoint: Endpoint, requests: Requests) -> None:
        super().__init__(endpoint, requests)
        self._connect()

    def _connect(self) -> httpx.Client | PlainPool:
        endpoint, requests = self._endpoint, self._requests
        pool: httpx.Client | PlainPool
        if endpoint.is_plain():
            pool = PlainPool(
                endpoint.base, endpoint.socket_path, requests.headers, requests.timeout
            )
        else:
            pool = endpoint.connect(httpx.Client, httpx.HTTPTransport, endpoint.tls_context())
        self._pool = pool
        return pool

    def send(self, send: Send) -> httpx.Response | Response:
        self._check_open()
        pool = self._own_pool() or self._connect()
        if isinstance(pool, PlainPool):
            return pool.send(*send)
        return pool.send(self._requests.make(send))

    def close(self) -> None:
        self._closed = True
        if pool := self._own_pool():
            pool.close()


class _AsyncPool:
    """One event loop's connections, each in an httpx client of its own.

    At every request, httpx's pool compares all that wait with all its connections. With hundreds
    of calls gathered, that takes several times as long as making them one after another.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self.loop = asyncio.get_running_loop()
        self._endpoint, self._context = endpoint, endpoint.tls_context()
        self._turns = asyncio.Semaphore(MOST_ASYNC_CONNECTIONS)
        self._all: list[httpx.AsyncClient] = []
        self._idle: list[httpx.AsyncClient] = []
        self._closed = False

    async def send(self, request: httpx.Request) -> httpx.Response:
        async with self._turns:
            if self._closed:
                raise ClientError("This client was closed while a call waited.", "closed")
            client = self._idle.pop() if self._idle else self._connect()
            try:
                return await client.send(request)
            finally:
                self._idle.append(client)

    def _connect(self) -> httpx.AsyncClient:
        classes = httpx.AsyncClient, httpx.AsyncHTTPTransport
        self._all.append(self._endpoint.connect(*classes, self._context))
        return self._all[-1]

    async def close(self) -> None:
        self._closed = True
        for client in self._all:
            await client.aclose()


class AsyncConnections(_Connections[_AsyncPool]):
    """Connections also belong to the loop that opened them, and each `asyncio.run` has its own."""

    async def send(self, send: Send) -> httpx.Response:
        self._check_open()
        if (pool := self._loops_pool()) is None:
            pool = self._pool = _AsyncPool(self._endpoint)
        return await pool.send(self._requests.make(send))

    def _loops_pool(self) -> _AsyncPool | None:
        pool = self._own_pool()
        return pool if pool and pool.loop is asyncio.get_running_loop() else None

    async def close(self) -> None:
        self._closed = True
        if pool := self._loops_pool():
            await pool.close()
