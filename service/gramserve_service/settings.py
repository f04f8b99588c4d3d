"""What an operator sets, and the defaults."""

from dataclasses import dataclass, field
from pathlib import Path


class UsageError(Exception):
    """A command cannot do as it was asked. The message says what to change."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_body_bytes: int = 16 << 20
    max_items: int = 100_000
    max_tokens: int = 2_000_000
    max_json_depth: int = 8
    max_in_flight: int = 32
    request_timeout: float = 30.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 8000
    uds: Path | None = None
    workers: int = 1
    api_key: str | None = field(default=None, repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    reload_interval: float = 1.0
    access_log: bool = False
    limits: Limits = Limits()


@dataclass(frozen=True, kw_only=True)
class ShardSettings:
    """Where a gateway's shards are, and what it calls the model that they make."""

    urls: tuple[str, ...]
    name: str = "model"
    api_key: str | None = field(default=None, repr=False)
    timeout: float = 10.0
