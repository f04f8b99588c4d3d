"""Starting a server. It listens before it imports the engine, so that a bad flag fails at once."""

import os
import socket
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from gramserve_service import logs
from gramserve_service.server.listener import listen
from gramserve_service.settings import Settings, ShardSettings, UsageError

if TYPE_CHECKING:
    from gramserve_service.server.model_source import ModelSource


def serve(models: Sequence[str], settings: Settings, **loading: Any) -> None:
    """`loading` has the options of `ModelFiles`."""
    with _listening(settings) as listener:
        from gramserve_service.server.model_files import ModelFiles

        source = ModelFiles(models, **loading)
        _run(listener, source, settings, demo=not models)


def gateway(shards: ShardSettings, settings: Settings) -> None:
    with _listening(settings) as listener:
        from gramserve_service.gateway.discovery import ShardDiscovery

        _run(listener, ShardDiscovery(shards), settings, demo=False)


def _listening(settings: Settings) -> AbstractContextManager[socket.socket]:
    logs.configure(as_json=settings.json_logs)
    if settings.workers > 1 and not hasattr(os, "fork"):
        raise UsageError(
            "Workers are forked, and this system cannot fork, so it runs only one. Leave "
            "--workers out, or start several servers with --no-snapshot behind a proxy."
        )
    return listen(settings)


def _run(listener: socket.socket, source: "ModelSource", settings: Settings, *, demo: bool) -> None:
    from gramserve_service.server.shared import Shared

    shared = Shared.of(settings)
    source.has_memories = shared.link is not None
    if hasattr(os, "fork"):
        from gramserve_service.server.supervisor import Supervisor

        Supervisor(listener, source, shared).run(demo=demo)
    else:
        from gramserve_service.server import single

        single.run(listener, source, shared, demo=demo)
    if shared.link:
        shared.link.store.database.fold_log()
