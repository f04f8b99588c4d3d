"""`gramserve gateway`."""

from typing import Annotated

import typer

from gramserve_service.cli.server_options import checked_key, option, with_settings
from gramserve_service.settings import Settings, ShardSettings, UsageError


@with_settings
def gateway(
    settings: Settings,
    urls: Annotated[
        list[str],
        typer.Argument(
            metavar="URL",
            envvar="GRAMSERVE_SHARDS",
            help="The servers of the shards and their replicas, in any order.",
        ),
    ],
    name: Annotated[str, option("NAME", "What to call the model.")] = ShardSettings.name,
    shard_api_key: Annotated[
        str | None, option("SHARD_API_KEY", "The shards' key.  [default: --api-key]")
    ] = None,
    shard_timeout: Annotated[
        float, option("SHARD_TIMEOUT", "Seconds to wait for a replica.", min=0.01, max=86400)
    ] = ShardSettings.timeout,
) -> None:
    """Serve one model from shards that are served elsewhere."""
    if not name.isprintable() or "/" in name or not 0 < len(name) <= 255:
        raise UsageError("--name must be 1 to 255 printable characters, with no slash.")
    from gramserve_service.server import start

    key = checked_key(shard_api_key) or settings.api_key
    start.gateway(
        ShardSettings(urls=tuple(urls), name=name, api_key=key, timeout=shard_timeout), settings
    )
