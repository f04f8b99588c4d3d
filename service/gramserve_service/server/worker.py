"""A worker process: uvicorn on the shared socket, and a thread that takes the supervisor's news.

The supervisor sends each changed model's name, with the descriptors of its files, or none if it is
withdrawn. When the supervisor closes its end, or dies, the worker finishes its requests and ends.
"""

import contextlib
import os
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import uvicorn

from gramserve_service.api import page
from gramserve_service.api.bodies import Admission
from gramserve_service.api.catalog import Catalog
from gramserve_service.api.choosing import Chooser
from gramserve_service.api.dispatch import Dispatcher
from gramserve_service.api.routes import make_app
from gramserve_service.gateway.shard_route import add_shard_route
from gramserve_service.logs import log
from gramserve_service.memories.cache import TableCache
from gramserve_service.memories.routes import add_routes
from gramserve_service.server.balancing import Acceptor
from gramserve_service.server.descriptors import receive_descriptors, send_files
from gramserve_service.server.model_source import ModelSource
from gramserve_service.server.shared import Shared

_MESSAGE_BYTES = 4096
_KEEP_ALIVE = 75
"""Longer than clients and proxies keep an idle connection, so that it is they who close it."""
_SWITCH_INTERVAL = 0.0002
"""How long a thread on a large batch may keep the event loop waiting for the GIL."""
_REUSED_BYTES = 1 << 23
"""Once a block of this size has been freed, glibc reuses smaller ones. Until then it hands each
back to the system, and a large request spends a tenth of its time on page faults."""


def announce(control: socket.socket, name: str, files: Sequence[BinaryIO]) -> None:
    """Tell a worker of a change. One that has died will be replaced with the news."""
    with contextlib.suppress(OSError):
        send_files(control, files)
        control.sendall(name.encode().ljust(_MESSAGE_BYTES, b"\0"))


def run(
    listener: socket.socket,
    control: socket.socket,
    source: ModelSource,
    shared: Shared,
    heard: int,
    acceptor: Acceptor | None,
) -> None:
    """Serve the models as they were after `heard` changes, and follow the later ones.

    `acceptor` takes this worker's share of the connections, if there are other workers.
    """
    catalog = Catalog(shared.settings.keep_old)
    for name in list(source.files):
        update(catalog, source, name, [file.fileno() for file in source.files[name]])
        source.hold(name, [])  # its mappings have descriptors of their own
    server = make_server(catalog, shared, remote=source.remote, acceptor=acceptor)
    catalog.is_behind = lambda: heard < shared.announced[0] and not server.should_exit

    def follow() -> None:
        nonlocal heard
        for _ in _following(control, source, catalog):
            heard += 1
        server.should_exit = True

    threading.Thread(target=follow, daemon=True).start()
    server.run([listener])


def update(catalog: Catalog, source: ModelSource, name: str, descriptors: Sequence[int]) -> None:
    """Serve a model from these files, or withdraw it if there are none."""
    if not descriptors:
        catalog.drop(name)
        return
    model = source.open(name, descriptors)
    if not source.remote:  # a gateway's kernels are the same for every model, and are warm
        source.warm_up(model)
    catalog.put(name, model)


def make_server(
    catalog: Catalog, shared: Shared, *, remote: bool, acceptor: Acceptor | None = None
) -> uvicorn.Server:
    sys.setswitchinterval(_SWITCH_INTERVAL)
    bytes(_REUSED_BYTES)
    settings, keys, link, _ = shared
    admission = Admission(settings.limits)
    tables = TableCache(link, catalog, settings.memories.sizes[0]) if link else None
    chooser = Chooser(catalog, keys, tables)
    app = make_app(chooser)
    add_shard_route(app, chooser, admission, settings.limits)
    page.add_routes(app, catalog, admission)
    others = add_routes(app, link, settings, admission) if link else app
    dispatcher = Dispatcher(chooser, admission, settings, others, remote=remote)
    config = uvicorn.Config(
        dispatcher,
        workers=1,  # or uvicorn would read WEB_CONCURRENCY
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
    try:
        from gramserve_service.server import connection

        return connection.Server(config, dispatcher, settings.limits.request_timeout, acceptor)
    except (ImportError, AttributeError, TypeError) as error:
        log.warning(
            "uvicorn %s lacks a part that gramserve uses (%s). Small requests will be slower, slow "
            "ones get no time limit, and workers may share connections unevenly.",
            uvicorn.__version__,
            error,
        )
        return uvicorn.Server(config)


def _following(control: socket.socket, source: ModelSource, catalog: Catalog) -> Iterator[None]:
    """Apply each of the supervisor's changes, and then yield."""
    try:
        while True:
            descriptors = receive_descriptors(control)
            if not (name := control.recv(_MESSAGE_BYTES, socket.MSG_WAITALL)):
                return
            update(catalog, source, name.rstrip(b"\0").decode(), descriptors)
            for descriptor in descriptors:
                os.close(descriptor)
            yield
    except ConnectionError:
        pass
    except Exception:
        log.exception("A worker could not follow a change of model, and is ending.")
