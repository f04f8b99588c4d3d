"""`gramserve serve`."""

from typing import Annotated

import typer

from gramserve_service.cli.server_options import option, with_settings
from gramserve_service.settings import Settings


@with_settings
def serve(
    settings: Settings,
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[[NAME=]PATH ...]",
            envvar="GRAMSERVE_MODELS",
            help="Model files, folders of them or of shards, ARPA or text. With none, a demo.",
        ),
    ] = None,
    snapshot: Annotated[
        bool, option("SNAPSHOT", "Serve private copies, so that files may be overwritten.")
    ] = True,
) -> None:
    """Serve models over HTTP."""
    from gramserve_service.running import start

    start.serve(models or [], settings, snapshot=snapshot)
