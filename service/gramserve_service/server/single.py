"""A server in one process, for systems that cannot fork. A thread follows the model files."""

import socket
import threading
import time

from gramserve_service.logs import log
from gramserve_service.server import worker
from gramserve_service.server.background import run_here
from gramserve_service.server.listener import say_ready
from gramserve_service.server.model_source import Holdings
from gramserve_service.settings import Settings


def run(listener: socket.socket, holdings: Holdings, settings: Settings, *, demo: bool) -> None:
    """Serve until Ctrl-C."""
    holdings.load()
    catalog = worker.catalog_of(holdings)
    server = worker.make_server(catalog, settings, remote=holdings.remote)

    def follow() -> None:
        while True:
            time.sleep(settings.reload_interval)
            for name in holdings.changes(run_here):
                descriptors = [file.fileno() for file in holdings.files.get(name, [])]
                worker.update(catalog, holdings, name, descriptors)

    if settings.reload_interval:
        threading.Thread(target=follow, daemon=True).start()
    say_ready(listener, holdings, settings, demo=demo)
    try:
        server.run([listener])
    except KeyboardInterrupt:
        log.info("Stopped.")
