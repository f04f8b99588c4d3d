"""Starting a server: what has to exist before its modules are imported."""

import os
import tempfile
from collections.abc import Sequence

from gramserve_service.running.listening import listen
from gramserve_service.settings import Settings, UsageError


def serve(models: Sequence[str], settings: Settings) -> None:
    with listen(settings) as listener, _metrics_folder() as folder:
        # prometheus_client reads this on import, and a new folder holds no other run's figures.
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        from gramserve_service.running.library import Library
        from gramserve_service.running.supervisor import Supervisor

        library = Library(models, snapshot=settings.snapshot)
        Supervisor(listener, library, settings).run(demo=not models)


def _metrics_folder() -> tempfile.TemporaryDirectory[str]:
    """Shared memory comes first: it is never written to disk, nor cleaned out by age."""
    for parent in ("/dev/shm", None):
        try:
            return tempfile.TemporaryDirectory(prefix="gramserve-metrics-", dir=parent)
        except OSError:
            continue
    raise UsageError("There is no folder for temporary files. Set TMPDIR to a writable one.")
