"""A server in one process, for systems that cannot fork. A thread follows the model files."""

import socket
import threading
import time

from gramserve_service.api.catalog import Catalog
from gramserve_service.logs import log
from gramserve_service.server import worker
from gramserve_service.server.background import run_here
from gramserve_service.server.listener import say_ready
from gramserve_service.server.model_source import ModelSource
from gramserve_service.server.shared import Shared


def run(listener: socket.socket, source: ModelSource, shared: Shared, *, demo: bool) -> None:
    """Serve until Ctrl-C."""
    source.load()
    catalog, settings = Catalog(shared.settings.keep_old), shared.settings

    def update(name: str) -> None:
        descriptors = [file.fileno() for file in source.files.get(name, [])]
        worker.update(catalog, source, name, descriptors)

    for name in source.files:
        update(name)
    server = worker.make_server(catalog, shared, remote=source.remote)

    def follow() -> None:
        while True:
            time.sleep(settings.reload_interval)
            for name in source.changes(run_here):
                update(name)

    if settings.reload_interval:
        threading.Thread(target=follow, daemon=True).start()
    say_ready(listener, source, settings, demo=demo)
    try:
        server.run([listener])
    except KeyboardInterrupt:
        log.info("Stopped.")
