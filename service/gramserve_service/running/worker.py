"""A worker process: uvicorn on the shared socket, and a thread that takes the supervisor's news.

The supervisor sends each changed model's name, with the descriptors of its files, or none if it is
withdrawn. When the supervisor closes its end, or dies, the worker finishes its requests and ends.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import uvicorn

from gramserve.shards.folder import MAX_SHARDS
from gramserve_service.api.catalog import Catalog
from gramserve_service.api.gate import Gate
from gramserve_service.api.queries import warm_up
from gramserve_service.api.routes import make_app
from gramserve_service.logs import log
from gramserve_service.running.connection import Connection
from gramserve_service.running.holdings import Holdings
from gramserve_service.settings import Settings

_MESSAGE_BYTES = 4096
_KEEP_ALIVE = 75
"""Longer than clients and proxies keep an idle connection, so that it is they who close it."""
_SWITCH_INTERVAL = 0.001
"""How long a thread on a large batch may keep the event loop waiting for the GIL."""


def announce(control: socket.socket, name: str, files: Sequence[BinaryIO]) -> None:
    """Tell a worker of a change. One that has died will be replaced with the news."""
    with contextlib.suppress(OSError):
        message = name.encode().ljust(_MESSAGE_BYTES, b"\0")
        socket.send_fds(control, [message], [file.fileno() for file in files])


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Ctrl-C reaches the whole process group, and it is for the supervisor to act on."""
        signal.signal(signal.SIGTERM, self.handle_exit)
        yield


def run(
    listener: socket.socket,
    control: socket.socket,
    holdings: Holdings,
    settings: Settings,
) -> None:
    catalog = Catalog()
    for name, files in list(holdings.files.items()):
        catalog.put(name, holdings.open(name, [file.fileno() for file in files]))
        holdings.hold(name, [])
    Connection.gate = Gate(catalog, settings, make_app(catalog), remote=holdings.remote)
    Connection.request_timeout = settings.limits.request_timeout
    sys.setswitchinterval(_SWITCH_INTERVAL)
    config = uvicorn.Config(
        Connection.gate,
        loop="uvloop",
        http=Connection,
        ws="none",
        lifespan="off",
        interface="asgi3",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE,
        timeout_graceful_shutdown=int(settings.limits.request_timeout) + 10,
        ssl_certfile=settings.tls_cert and str(settings.tls_cert),
        ssl_keyfile=settings.tls_key and str(settings.tls_key),
    )
    server = _Server(config)
    threading.Thread(target=_follow, args=(control, holdings, catalog, server), daemon=True).start()
    server.run([listener])


def _follow(
    control: socket.socket, holdings: Holdings, catalog: Catalog, server: uvicorn.Server
) -> None:
    try:
        while (news := socket.recv_fds(control, _MESSAGE_BYTES, MAX_SHARDS, socket.MSG_WAITALL))[0]:
            name, descriptors = news[0].rstrip(b"\0").decode(), news[1]
            if not descriptors:
                catalog.drop(name)
                continue
            model = holdings.open(name, descriptors)
            for descriptor in descriptors:
                os.close(descriptor)
            warm_up(model)
            catalog.put(name, model)
    except ConnectionError:
        pass
    except Exception:
        log.exception("A worker could not follow a change of model, and is ending.")
    server.should_exit = True
