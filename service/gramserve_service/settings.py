"""What an operator sets. Each field is a flag, and also a GRAMSERVE_* variable."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from gramserve.internal.options import parse_size


class UsageError(Exception):
    """A command cannot do as it was asked. The message says what to change."""


class Flags(NamedTuple):
    """Annotates a command's parameter that `make` gives, from flags that are its own parameters."""

    make: Callable[..., Any]


def option(name: str, help: str, *flags: str, **bounds: Any) -> Any:
    """Declare a flag that the variable GRAMSERVE_`name` sets too."""
    return typer.Option(*flags, envvar=f"GRAMSERVE_{name}", help=help, **bounds)


def checked_key(key: str | None) -> str | None:
    if key is not None and not (key.isascii() and key.isprintable() and key.strip()):
        raise UsageError("The API key must be printable ASCII, and not empty.")
    return key and key.strip()


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_body_bytes: Annotated[
        int, option("MAX_BODY_BYTES", "In a request.", min=1, max=(1 << 32) - 1)
    ] = 16 << 20
    max_items: Annotated[int, option("MAX_ITEMS", "In a request.", min=1)] = 100_000
    max_tokens: Annotated[int, option("MAX_TOKENS", "In a request.", min=1)] = 2_000_000
    max_json_depth: Annotated[int, option("MAX_JSON_DEPTH", "Of nesting in a body.", min=2)] = 8
    max_in_flight: Annotated[
        int, option("MAX_IN_FLIGHT", "Large requests at once in a worker.", min=1)
    ] = 32
    request_timeout: Annotated[
        float, option("REQUEST_TIMEOUT", "Seconds to send a request in.", min=0.01, max=86400)
    ] = 30.0


@dataclass(frozen=True, kw_only=True, repr=False)
class MemorySettings:
    memories: Annotated[
        str | None,
        option("MEMORIES", "Keep memories in this SQLite file or postgresql://...", metavar="DB"),
    ] = None
    memories_ram: Annotated[
        str, option("MEMORIES_RAM", "For their counts, in each worker.", metavar="SIZE")
    ] = "1G"
    max_memories: Annotated[int, option("MAX_MEMORIES", "In the database.", min=1)] = 10_000
    max_memory_size: Annotated[
        str, option("MAX_MEMORY_SIZE", "Of one memory's text and ids.", metavar="SIZE")
    ] = "256M"

    @property
    def sizes(self) -> tuple[int, int]:
        """The bytes of RAM for all the counts, and the most that one memory may hold."""
        ram = parse_size(self.memories_ram, "--memories-ram")
        return ram, parse_size(self.max_memory_size, "--max-memory-size")


@dataclass(kw_only=True, repr=False)
class Settings:
    """Those that `serve` and `gateway` share."""

    host: Annotated[str, option("HOST", "The address to listen on.")] = "127.0.0.1"
    port: Annotated[int, option("PORT", "0 takes a free one.", min=0, max=65535)] = 8000
    uds: Annotated[Path | None, option("UDS", "Listen on this Unix socket instead.")] = None
    workers: Annotated[
        int, option("WORKERS", "Processes. They share each model.", min=1, max=256)
    ] = 1
    api_key: Annotated[str | None, option("API_KEY", "Require this Bearer token.")] = None
    keys: Annotated[
        Path | None, option("KEYS", "Keys, each with its models and memories.", metavar="FILE")
    ] = None
    memories: Annotated[MemorySettings, Flags(MemorySettings)] = MemorySettings()
    tls_cert: Annotated[Path | None, option("TLS_CERT", "Serve HTTPS with this PEM file.")] = None
    tls_key: Annotated[Path | None, option("TLS_KEY", "The certificate's key.")] = None
    limits: Annotated[Limits, Flags(Limits)] = Limits()
    reload_interval: Annotated[
        float,
        option("RELOAD_INTERVAL", "Seconds between looks for changes; 0: never.", min=0, max=86400),
    ] = 1.0
    keep_old: Annotated[
        float,
        option("KEEP_OLD", "Seconds that a replaced model goes on answering.", min=0, max=86400),
    ] = 60.0
    access_log: Annotated[
        bool, option("ACCESS_LOG", "Log each request, without its text.", "--access-log")
    ] = False
    json_logs: Annotated[bool, option("JSON_LOGS", "Log JSON lines.", "--json-logs")] = False

    def __post_init__(self) -> None:
        if self.api_key is None and os.environ.get("GRAMSERVE_API_KEY") == "":  # unset, to Typer
            raise UsageError(
                "GRAMSERVE_API_KEY is empty, as it is when a secret is missing. Set it to the key, "
                "or unset it to serve with none."
            )
        if self.keys is None and os.environ.get("GRAMSERVE_KEYS") == "":
            raise UsageError("GRAMSERVE_KEYS is empty. Set it to the file of keys, or unset it.")
        self.api_key = checked_key(self.api_key)
        self.memories.sizes  # noqa: B018 (which checks them)


@dataclass(kw_only=True, repr=False)
class ShardSettings:
    """Where a gateway's shards are, and what it calls the model that they make."""

    urls: Annotated[
        list[str],
        typer.Argument(
            metavar="URL",
            envvar="GRAMSERVE_SHARDS",
            help="The servers of the shards and their replicas, in any order.",
        ),
    ]
    name: Annotated[str, option("NAME", "What to call the model.")] = "model"
    shard_api_key: Annotated[
        str | None, option("SHARD_API_KEY", "The shards' key.  [default: --api-key]")
    ] = None
    shard_timeout: Annotated[
        float, option("SHARD_TIMEOUT", "Seconds to wait for a replica.", min=0.01, max=86400)
    ] = 10.0

    def __post_init__(self) -> None:
        if not self.name.isprintable() or "/" in self.name or not 0 < len(self.name) <= 255:
            raise UsageError("--name must be 1 to 255 printable characters, with no slash.")
        self.shard_api_key = checked_key(self.shard_api_key)
