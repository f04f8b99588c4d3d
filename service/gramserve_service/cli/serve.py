"""`gramserve serve`. Each flag is also a GRAMSERVE_* variable."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from gramserve_service import logs
from gramserve_service.settings import Limits, Settings, UsageError


def _option(name: str, help: str, *flags: str, **bounds: Any) -> Any:
    return typer.Option(*flags, envvar=f"GRAMSERVE_{name}", help=help, **bounds)


def serve(
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[[NAME=]PATH ...]",
            envvar="GRAMSERVE_MODELS",
            help="Model files, folders of them, or ARPA or text files. With none, a demo.",
        ),
    ] = None,
    host: Annotated[str, _option("HOST", "The address to listen on.")] = Settings.host,
    port: Annotated[int, _option("PORT", "0 takes a free one.", min=0, max=65535)] = Settings.port,
    uds: Annotated[Path | None, _option("UDS", "Listen on this Unix socket instead.")] = None,
    workers: Annotated[
        int, _option("WORKERS", "Processes. They share each model.", min=1, max=256)
    ] = Settings.workers,
    api_key: Annotated[str | None, _option("API_KEY", "Require this Bearer token.")] = None,
    tls_cert: Annotated[Path | None, _option("TLS_CERT", "Serve HTTPS with this PEM file.")] = None,
    tls_key: Annotated[Path | None, _option("TLS_KEY", "The certificate's key.")] = None,
    max_body_bytes: Annotated[
        int, _option("MAX_BODY_BYTES", "In a request.", min=1, max=(1 << 32) - 1)
    ] = Limits.max_body_bytes,
    max_items: Annotated[int, _option("MAX_ITEMS", "In a request.", min=1)] = Limits.max_items,
    max_tokens: Annotated[int, _option("MAX_TOKENS", "In a request.", min=1)] = Limits.max_tokens,
    max_json_depth: Annotated[
        int, _option("MAX_JSON_DEPTH", "Levels of nesting in a body.", min=2)
    ] = Limits.max_json_depth,
    max_in_flight: Annotated[
        int, _option("MAX_IN_FLIGHT", "Large requests at once in a worker.", min=1)
    ] = Limits.max_in_flight,
    request_timeout: Annotated[
        float, _option("REQUEST_TIMEOUT", "Seconds to send a request in.", min=0.01, max=86400)
    ] = Limits.request_timeout,
    reload_interval: Annotated[
        float,
        _option(
            "RELOAD_INTERVAL", "Seconds between looks at the files; 0: never.", min=0, max=86400
        ),
    ] = Settings.reload_interval,
    snapshot: Annotated[
        bool, _option("SNAPSHOT", "Serve private copies, so that files may be overwritten.")
    ] = Settings.snapshot,
    access_log: Annotated[
        bool, _option("ACCESS_LOG", "Log each request, without its text.", "--access-log")
    ] = False,
    json_logs: Annotated[bool, _option("JSON_LOGS", "Log JSON lines.", "--json-logs")] = False,
) -> None:
    """Serve models over HTTP."""
    given = dict(locals())
    logs.configure(as_json=json_logs)
    if api_key is not None and not (
        api_key.isascii() and api_key.isprintable() and api_key.strip()
    ):
        raise UsageError("The API key must be printable ASCII, and not empty.")
    given["api_key"] = api_key and api_key.strip()
    given["limits"] = Limits(
        **{field.name: given[field.name] for field in dataclasses.fields(Limits)}
    )
    settings = Settings(**{field.name: given[field.name] for field in dataclasses.fields(Settings)})
    from gramserve_service.running import start

    start.serve(models or [], settings)
