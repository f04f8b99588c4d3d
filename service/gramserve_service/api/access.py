"""Who may do what: API keys, the file that grants them models and memories, and web pages."""

import contextlib
import fnmatch
import hashlib
import ipaddress
import mmap
import re
import struct
import time
import tomllib
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from gramserve.errors import quoted
from gramserve_service.api.problems import ProblemError
from gramserve_service.logs import log
from gramserve_service.settings import UsageError

_SECONDS_BETWEEN_LOOKS = 0.1
"""Also how long a file must have held still, so that one that is half written is not read."""
_MOST_BYTES = 1 << 24
_HEAD = struct.Struct("<2I")
"""A length and a checksum."""
_LISTS = "models", "read", "write"
_NO_MATCH = "(?!)"
GRANT = "gramserve.grant"
"""Where a request's grant is in its ASGI scope."""


class Grant(NamedTuple):
    """What a key may do. Each pattern matches the whole of the names that it covers."""

    models: re.Pattern[str]
    read: re.Pattern[str]
    write: re.Pattern[str]
    metrics: bool

    @classmethod
    def of(cls, models: list[str], read: list[str], write: list[str], metrics: bool) -> "Grant":
        """Take lists of a shell's patterns. A key may read the memories that it may write."""
        return cls(_any_of(models), _any_of([*read, *write]), _any_of(write), metrics)


def _any_of(patterns: list[str]) -> re.Pattern[str]:
    return re.compile("|".join(map(fnmatch.translate, patterns)) or _NO_MATCH)


EVERYTHING = Grant.of(["*"], [], ["*"], True)
NOTHING = Grant.of([], [], [], False)


class Keys:
    """`--api-key` and the keys of `--keys`. Make it before forking.

    Each process follows that file by itself. They share a copy of its last good version, so that
    one which never saw that version does not go back to an older one when the file is bad.
    """

    def __init__(self, api_key: str | None, path: Path | None) -> None:
        self.are_needed = bool(api_key or path)
        self._own = {hashlib.sha256(api_key.encode()).digest(): EVERYTHING} if api_key else {}
        self._path, self._stamp, self._next_look = path, _stamp_of(path), 0.0
        self._grants = self._own
        if path:
            self._last_good = mmap.mmap(-1, _HEAD.size + _MOST_BYTES)
            self._load(path)

    def _load(self, path: Path) -> None:
        self._grants = _parse(path, data := _read(path)) | self._own
        self._last_good[: _HEAD.size + len(data)] = _HEAD.pack(len(data), zlib.crc32(data)) + data

    def _load_last_good(self, path: Path) -> None:
        size, checksum = _HEAD.unpack_from(self._last_good)
        data = self._last_good[_HEAD.size : _HEAD.size + size]
        is_whole = zlib.crc32(data) == checksum  # as it is unless its writer was killed
        self._grants = (_parse(path, data) if is_whole else {}) | self._own

    def grant_of(self, authorization: bytes) -> Grant:
        """Only digests are compared, so the time that this takes tells nothing of a key."""
        if not self.are_needed:
            return EVERYTHING
        self.follow()
        scheme, _, token = authorization.partition(b" ")
        grant = self._grants.get(hashlib.sha256(token.strip()).digest())
        if grant is None or scheme.lower() != b"bearer":
            raise ProblemError("unauthorized", "Send the API key as `Authorization: Bearer KEY`.")
        return grant

    def follow(self) -> None:
        """Read the file again if it has changed. If it is bad, the keys stay as they were."""
        if self._path is None or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        stamp = _stamp_of(self._path)
        if stamp == self._stamp or (stamp and 0 <= time.time() - stamp[0] < _SECONDS_BETWEEN_LOOKS):
            return
        self._stamp = stamp
        try:
            self._load(self._path)
            if self._grants.keys() == self._own.keys():
                log.warning("%s now has no keys, so those that it had are refused.", self._path)
        except UsageError as error:
            self._load_last_good(self._path)
            log.error("%s The keys stay as they were.", error)


def _stamp_of(path: Path | None) -> tuple[float, ...] | None:
    with contextlib.suppress(OSError):
        if path:
            status = path.stat()
            return status.st_ctime, status.st_mtime, status.st_ino, status.st_size
    return None


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check --keys.") from None
    if len(data) > _MOST_BYTES:
        raise UsageError(f"{path} is over {_MOST_BYTES:,} bytes, so is no file of keys.")
    return data


def _parse(path: Path, data: bytes) -> dict[bytes, Grant]:
    """Give each key's grant, by the key's digest."""
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        entries = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except ValueError as error:
        raise UsageError(f"{path} is not TOML in UTF-8: {error}. Mend it.") from None
    grants: dict[bytes, Grant] = {}
    for name, entry in entries.items():
        try:
            digest, grant = _entry(entry)
            if grants.setdefault(digest, grant) is not grant:
                raise ValueError("its sha256 is an earlier key's. Give each key one table")
        except ValueError as error:
            raise UsageError(f"{path}, key {quoted(name)}: {error}.") from None
    return grants


def _entry(entry: Any) -> tuple[bytes, Grant]:
    """Check one table of the file. No message quotes a value, which might be a key."""
    if not isinstance(entry, dict):
        raise ValueError("it is not a table. Start each key with a line such as [acme]")
    for field in entry.keys() - {"sha256", "metrics", *_LISTS}:
        raise ValueError(f"{quoted(field)} is not sha256, models, read, write or metrics")
    digest = entry.get("sha256")
    if not isinstance(digest, str) or not re.fullmatch("[0-9a-fA-F]{64}", digest):
        raise ValueError('it needs a sha256: the 64 digits of `printf %s "$KEY" | sha256sum`')
    if bytes.fromhex(digest) == hashlib.sha256().digest():
        raise ValueError("its sha256 is that of an empty key. Set the key, and work it out again")
    lists = {field: entry.get(field, []) for field in _LISTS}
    for field, patterns in lists.items():
        if not isinstance(patterns, list) or not all(isinstance(each, str) for each in patterns):
            raise ValueError(f'{field} must be a list of patterns, such as ["acme-*"]')
    if not isinstance(metrics := entry.get("metrics", False), bool):
        raise ValueError("metrics must be true or false")
    return bytes.fromhex(digest), Grant.of(**lists, metrics=metrics)


def check_local(headers: dict[bytes, bytes]) -> None:
    """Keep web pages from the memories of a server that has no key.

    A browser names the page's origin in any write. A page whose own host name has been made to
    resolve to this machine has the same origin as the server, but the request then names that host.
    """
    host = headers.get(b"host", b"localhost").decode("latin-1")
    origin = headers.get(b"origin")
    is_same_origin = origin is None or origin.decode("latin-1").partition("://")[2] == host
    if not (is_same_origin and _is_loopback(host)):
        raise ProblemError(
            "forbidden",
            "This server has no key, so its memories are only for requests to localhost that come "
            "from no other web page. Start it with --api-key or --keys.",
        )


def _is_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def grant_in(scope: Mapping[str, Any]) -> Grant:
    """Give what the dispatcher has found that a request's key may do."""
    grant: Grant = scope[GRANT]
    return grant
