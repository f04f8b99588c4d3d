"""Starting a server: what has to exist before its modules are imported."""

import contextlib
import os
import socket
import tempfile
from collections.abc import Iterator, Sequence

from gramserve_service.running.listening import listen
from gramserve_service.settings import Settings, ShardSettings, UsageError


def serve(models: Sequence[str], settings: Settings, *, snapshot: bool) -> None:
    with _prepared(settings) as listener:
        from gramserve_service.running.library import Library
        from gramserve_service.running.supervisor import Supervisor

        library = Library(models, snapshot=snapshot)
        Supervisor(listener, library, settings).run(demo=not models)


def gateway(shards: ShardSettings, settings: Settings) -> None:
    with _prepared(settings) as listener:
        from gramserve_service.gateway.survey import Survey
        from gramserve_service.running.supervisor import Supervisor

        Supervisor(listener, Survey(shards), settings).run(demo=False)


@contextlib.contextmanager
def _prepared(settings: Settings) -> Iterator[socket.socket]:
    with listen(settings) as listener, _metrics_folder() as folder:
        # prometheus_client reads this on import, and a new folder holds no other run's figures.
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        yield listener


def _metrics_folder() -> tempfile.TemporaryDirectory[str]:
    """Shared memory comes first: it is never written to disk, nor cleaned out by age."""
    for parent in ("/dev/shm", None):
        try:
            return tempfile.TemporaryDirectory(prefix="gramserve-metrics-", dir=parent)
        except OSError:
            continue
    raise UsageError("There is no folder for temporary files. Set TMPDIR to a writable one.")
