"""`gramserve serve`."""

from typing import Annotated

import typer

from gramserve_service.cli.server_options import option, variable_is_true, with_settings
from gramserve_service.settings import Settings
from gramserve_service.target import NORMALIZE_HELP, TOKENIZER_HELP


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
        bool | None,
        option("SNAPSHOT", "Serve copies, so that files may be overwritten.  [default: on]"),
    ] = None,
    tokenizer: Annotated[str | None, option("TOKENIZER", TOKENIZER_HELP, metavar="FILE")] = None,
    normalize: Annotated[str | None, option("NORMALIZE", NORMALIZE_HELP, metavar="NAME")] = None,
) -> None:
    """Serve models over HTTP."""
    from gramserve_service.server import start

    if snapshot is None:
        snapshot = not variable_is_true("GRAMSERVE_NO_SNAPSHOT")
    cutting = {"tokenizer": tokenizer, "normalize": normalize}
    start.serve(models or [], settings, snapshot=snapshot, cutting=cutting)
