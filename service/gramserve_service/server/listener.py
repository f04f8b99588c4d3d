"""The one socket that all workers accept from."""

import contextlib
import ipaddress
import socket
import ssl
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gramserve_service.logs import log
from gramserve_service.settings import Settings, UsageError

if TYPE_CHECKING:
    from gramserve_service.server.model_source import ModelSource

_DEMO_SENTENCE = "the value of the expression"
_BACKLOG = 2048


@contextlib.contextmanager
def listen(settings: Settings) -> Iterator[socket.socket]:
    _check_tls(settings)
    try:
        listener = _unix(settings.uds) if settings.uds else _tcp(settings)
    except (OSError, UnicodeError) as error:
        place = settings.uds or f"{settings.host} port {settings.port}"
        reason = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        flags = "--uds" if settings.uds else "--port or --host"
        raise UsageError(f"Cannot listen on {place}: {reason}. Choose another {flags}.") from None
    try:
        with listener:
            yield listener
    finally:
        if settings.uds:
            settings.uds.unlink(missing_ok=True)


def _tcp(settings: Settings) -> socket.socket:
    found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
    family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    is_local = ipaddress.ip_address(address[0]).is_loopback
    is_open = not (is_local or settings.api_key or settings.keys)
    if is_open and settings.memories.memories is not None:
        raise UsageError(
            f"Anyone who can reach {settings.host} could read and write the memories. Add --keys "
            "or --api-key, or listen on 127.0.0.1."
        )
    listener = socket.create_server(address, family=family, backlog=_BACKLOG)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # drops a peer that stops reading its answer
        milliseconds = int(1000 * max(settings.limits.request_timeout, 5))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
    if is_open:
        log.warning(
            "Listening on %s with no --api-key: anyone who can reach it can query the models.",
            settings.host,
        )
    return listener


def _unix(path: Path) -> socket.socket:
    if not hasattr(socket, "AF_UNIX"):
        raise UsageError("This system has no Unix sockets. Use --port in place of --uds.")
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            try:
                probe.connect(str(path))
            except ConnectionRefusedError:  # left by a server that was killed
                path.unlink()
    return socket.create_server(str(path), family=socket.AF_UNIX, backlog=_BACKLOG)


def _check_tls(settings: Settings) -> None:
    if settings.tls_key and not settings.tls_cert:
        raise UsageError("--tls-key needs --tls-cert too.")
    if settings.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise UsageError(
                f"Cannot use {settings.tls_cert} for TLS: {error.strerror}. --tls-cert and "
                "--tls-key name a PEM certificate and its key, which has no password."
            ) from None


def say_ready(
    listener: socket.socket, source: "ModelSource", settings: Settings, *, demo: bool
) -> None:
    """Log the address, and if there is one model, a query to try."""
    url = _url_of(listener, settings)
    log.info("Serving on %s (%d worker%s).", url, settings.workers, "s" * (settings.workers > 1))
    if len(source.files) != 1 or settings.uds:
        return
    ((name, files),) = source.files.items()
    info = source.open(name, [file.fileno() for file in files]).info()
    if query := next(
        (each for each in ("logprob", "classify", "find") if each in info["queries"]), None
    ):
        has_keys = settings.api_key or settings.keys
        words = (_DEMO_SENTENCE if demo else "the cat sat").replace(" ", "+")
        key = ' -H "Authorization: Bearer $GRAMSERVE_API_KEY"' if has_keys else ""
        log.info("Try: curl%s '%s/v1/%s?q=%s'", key, url, query, words)


def _url_of(listener: socket.socket, settings: Settings) -> str:
    if settings.uds:
        return f"unix:{settings.uds}"
    host, port = listener.getsockname()[:2]
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if settings.tls_cert else 'http'}://{host}:{port}"
