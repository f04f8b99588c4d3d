"""`gramserve serve` and `gramserve gateway`."""

import os
from typing import Annotated

import typer

from gramserve_service.settings import Flags, Settings, ShardSettings, UsageError, option
from gramserve_service.target import NORMALIZE_HELP, TOKENIZER_HELP

_TRUE = ("1", "true", "t", "yes", "y", "on")
_FALSE = ("", "0", "false", "f", "no", "n", "off")


def serve(
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[[NAME=]PATH ...]",
            envvar="GRAMSERVE_MODELS",
            help="Models, indexes, folders of those or of shards, ARPA or text. With none, a demo.",
        ),
    ] = None,
    snapshot: Annotated[
        bool | None,
        option("SNAPSHOT", "Serve copies, so that files may be overwritten.  [default: on]"),
    ] = None,
    tokenizer: Annotated[str | None, option("TOKENIZER", TOKENIZER_HELP, metavar="FILE")] = None,
    normalize: Annotated[str | None, option("NORMALIZE", NORMALIZE_HELP, metavar="NAME")] = None,
    shard: Annotated[
        str | None,
        option("SHARD", "Serve only this part of an index, for a gateway.", metavar="I/N"),
    ] = None,
    *,
    settings: Annotated[Settings, Flags(Settings)],
) -> None:
    """Serve models over HTTP."""
    from gramserve_service.server import start

    if snapshot is None:
        snapshot = not _variable_is_true("GRAMSERVE_NO_SNAPSHOT")
    cutting = {"tokenizer": tokenizer, "normalize": normalize}
    start.serve(models or [], settings, snapshot=snapshot, cutting=cutting, shard=shard)


def gateway(
    shards: Annotated[ShardSettings, Flags(ShardSettings)],
    settings: Annotated[Settings, Flags(Settings)],
) -> None:
    """Serve one model from shards that are served elsewhere."""
    from gramserve_service.server import start

    shards.shard_api_key = shards.shard_api_key or settings.api_key
    start.gateway(shards, settings)


def _variable_is_true(name: str) -> bool:
    """Read a variable as Typer reads that of a switch."""
    value = os.environ.get(name, "").strip().lower()
    if value not in (*_TRUE, *_FALSE):
        raise UsageError(f"{name} is {value!r}, but must be true or false.")
    return value in _TRUE
