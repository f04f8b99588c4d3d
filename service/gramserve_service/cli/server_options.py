"""The flags that `serve` and `gateway` share. Each is also a GRAMSERVE_* variable."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from gramserve_service import logs
from gramserve_service.settings import Limits, Settings, UsageError

_TRUE = ("1", "true", "t", "yes", "y", "on")
_FALSE = ("", "0", "false", "f", "no", "n", "off")


def option(name: str, help: str, *flags: str, **bounds: Any) -> Any:
    return typer.Option(*flags, envvar=f"GRAMSERVE_{name}", help=help, **bounds)


def variable_is_true(name: str) -> bool:
    """Read a variable as Typer reads that of a switch."""
    value = os.environ.get(name, "").strip().lower()
    if value not in (*_TRUE, *_FALSE):
        raise UsageError(f"{name} is {value!r}, but must be true or false.")
    return value in _TRUE


def checked_key(key: str | None) -> str | None:
    if key is not None and not (key.isascii() and key.isprintable() and key.strip()):
        raise UsageError("The API key must be printable ASCII, and not empty.")
    return key and key.strip()


def _settings(
    host: Annotated[str, option("HOST", "The address to listen on.")] = Settings.host,
    port: Annotated[int, option("PORT", "0 takes a free one.", min=0, max=65535)] = Settings.port,
    uds: Annotated[Path | None, option("UDS", "Listen on this Unix socket instead.")] = None,
    workers: Annotated[
        int, option("WORKERS", "Processes. They share each model.", min=1, max=256)
    ] = Settings.workers,
    api_key: Annotated[str | None, option("API_KEY", "Require this Bearer token.")] = None,
    tls_cert: Annotated[Path | None, option("TLS_CERT", "Serve HTTPS with this PEM file.")] = None,
    tls_key: Annotated[Path | None, option("TLS_KEY", "The certificate's key.")] = None,
    max_body_bytes: Annotated[
        int, option("MAX_BODY_BYTES", "In a request.", min=1, max=(1 << 32) - 1)
    ] = Limits.max_body_bytes,
    max_items: Annotated[int, option("MAX_ITEMS", "In a request.", min=1)] = Limits.max_items,
    max_tokens: Annotated[int, option("MAX_TOKENS", "In a request.", min=1)] = Limits.max_tokens,
    max_json_depth: Annotated[
        int, option("MAX_JSON_DEPTH", "Levels of nesting in a body.", min=2)
    ] = Limits.max_json_depth,
    max_in_flight: Annotated[
        int, option("MAX_IN_FLIGHT", "Large requests at once in a worker.", min=1)
    ] = Limits.max_in_flight,
    request_timeout: Annotated[
        float, option("REQUEST_TIMEOUT", "Seconds to send a request in.", min=0.01, max=86400)
    ] = Limits.request_timeout,
    reload_interval: Annotated[
        float,
        option("RELOAD_INTERVAL", "Seconds between looks for changes; 0: never.", min=0, max=86400),
    ] = Settings.reload_interval,
    access_log: Annotated[
        bool, option("ACCESS_LOG", "Log each request, without its text.", "--access-log")
    ] = False,
    json_logs: Annotated[bool, option("JSON_LOGS", "Log JSON lines.", "--json-logs")] = False,
) -> Settings:
    given = dict(locals())
    logs.configure(as_json=json_logs)
    if api_key is None and os.environ.get("GRAMSERVE_API_KEY") == "":  # Typer takes it as unset
        raise UsageError(
            "GRAMSERVE_API_KEY is empty, as it is when a secret is missing. Set it to the key, or "
            "unset it to serve with none."
        )
    given["api_key"] = checked_key(api_key)
    given["limits"] = Limits(
        **{field.name: given[field.name] for field in dataclasses.fields(Limits)}
    )
    return Settings(**{field.name: given[field.name] for field in dataclasses.fields(Settings)})


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Offer these flags in place of a command's first parameter, and pass it what they set."""
    shared = inspect.signature(_settings).parameters
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(_settings(**{name: given.pop(name) for name in shared}), **given)

    parameters = [*own, *shared.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
