"""Starting a server. It listens before it imports the engine, so that a bad flag fails at once."""

import os
import socket
from collections.abc import Sequence
from typing import TYPE_CHECKING

from gramserve_service.server.listener import listen
from gramserve_service.settings import Settings, ShardSettings, UsageError

if TYPE_CHECKING:
    from gramserve_service.server.model_source import ModelSource


def serve(
    models: Sequence[str], settings: Settings, *, snapshot: bool, cutting: dict[str, str | None]
) -> None:
    _check_workers(settings)
    with listen(settings) as listener:
        from gramserve_service.server.model_files import ModelFiles

        _run(
            listener,
            ModelFiles(models, snapshot=snapshot, cutting=cutting),
            settings,
            demo=not models,
        )


def gateway(shards: ShardSettings, settings: Settings) -> None:
    _check_workers(settings)
    with listen(settings) as listener:
        from gramserve_service.gateway.discovery import ShardDiscovery

        _run(listener, ShardDiscovery(shards), settings, demo=False)


def _check_workers(settings: Settings) -> None:
    if settings.workers > 1 and not hasattr(os, "fork"):
        raise UsageError(
            "Workers are forked, and this system cannot fork, so it runs only one. Leave "
            "--workers out, or start several servers with --no-snapshot behind a proxy."
        )


def _run(listener: socket.socket, source: "ModelSource", settings: Settings, *, demo: bool) -> None:
    if hasattr(os, "fork"):
        from gramserve_service.server.supervisor import Supervisor

        Supervisor(listener, source, settings).run(demo=demo)
    else:
        from gramserve_service.server import single

        single.run(listener, source, settings, demo=demo)
