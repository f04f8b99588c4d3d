"""Starting a server. It listens before it imports the engine, so that a bad flag fails at once."""

import os
import socket
from collections.abc import Sequence
from typing import TYPE_CHECKING

from gramserve_service.server.listener import listen
from gramserve_service.settings import Settings, ShardSettings, UsageError

if TYPE_CHECKING:
    from gramserve_service.server.model_source import Holdings


def serve(models: Sequence[str], settings: Settings, *, snapshot: bool) -> None:
    _check_workers(settings)
    with listen(settings) as listener:
        from gramserve_service.server.model_files import Library

        _run(listener, Library(models, snapshot=snapshot), settings, demo=not models)


def gateway(shards: ShardSettings, settings: Settings) -> None:
    _check_workers(settings)
    with listen(settings) as listener:
        from gramserve_service.gateway.discovery import Survey

        _run(listener, Survey(shards), settings, demo=False)


def _check_workers(settings: Settings) -> None:
    if settings.workers > 1 and not hasattr(os, "fork"):
        raise UsageError(
            "Workers are forked, and this system cannot fork, so it runs only one. Leave "
            "--workers out, or start several servers with --no-snapshot behind a proxy."
        )


def _run(listener: socket.socket, holdings: "Holdings", settings: Settings, *, demo: bool) -> None:
    if hasattr(os, "fork"):
        from gramserve_service.server.supervisor import Supervisor

        Supervisor(listener, holdings, settings).run(demo=demo)
    else:
        from gramserve_service.server import single

        single.run(listener, holdings, settings, demo=demo)
