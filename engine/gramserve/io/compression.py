"""Undoing gzip, bzip2, xz and zstd, so that every byte is either read or the cause of an error.

A file may hold several streams end to end, as `cat` and the parallel compressors write them. The
standard library's readers of bzip2 and xz take a later stream that they cannot start as the end of
the file, and so lose the rest in silence. Those two are therefore read here, stream by stream.
"""

import bz2
import functools
import io
import lzma
import re
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, Literal

from xopen import xopen

Compression = Literal["gz", "bz2", "xz", "zst"]

_MAGIC: dict[Compression, re.Pattern[bytes]] = {
    "gz": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "zst": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
}
_DECOMPRESSORS: dict[Compression, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "xz": functools.partial(lzma.LZMADecompressor, lzma.FORMAT_XZ),
}
_XZ_PADDING_UNIT = 4
_CHUNK = 1 << 20


def compression_of(head: bytes) -> Compression | None:
    """Tell a file's compression from its first bytes."""
    return next((kind for kind, magic in _MAGIC.items() if magic.match(head)), None)


def decompressed(file: BinaryIO, kind: Compression) -> BinaryIO:
    """Wrap a compressed file. Reading damaged data raises whatever its decompressor raises."""
    if kind in _DECOMPRESSORS:
        return joined(_read_streams(file, kind))
    return xopen(file, "rb", format=kind, threads=0)


def _read_streams(file: BinaryIO, kind: Compression) -> Iterator[bytes]:
    pending = file.read(_CHUNK)
    while pending:
        stream = _DECOMPRESSORS[kind]()
        while not stream.eof:
            if stream.needs_input and not (pending := pending or file.read(_CHUNK)):
                raise EOFError("it ends in the middle of a stream")
            yield stream.decompress(pending, _CHUNK)
            pending = b""
        zeros, pending = _skip_zeros(stream.unused_data, file)
        # xz allows padding after any stream. bzip2 has none, but tapes add zeros at the very end.
        if zeros % _XZ_PADDING_UNIT if kind == "xz" else zeros and pending:
            raise ValueError(f"{zeros:,} zero bytes follow a stream")


def _skip_zeros(pending: bytes, file: BinaryIO) -> tuple[int, bytes]:
    """Return how many zero bytes come next, and some of what follows them."""
    zeros = 0
    while pending := pending or file.read(_CHUNK):
        rest = pending.lstrip(b"\0")
        zeros += len(pending) - len(rest)
        if pending := rest:
            break
    return zeros, pending


def joined(pieces: Iterator[bytes]) -> BinaryIO:
    """Present pieces of bytes as a file."""
    return io.BufferedReader(_Pieces(pieces), _CHUNK)


class _Pieces(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = filter(None, pieces)
        self._current = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := self._current.readinto(buffer):
            return size
        self._current = io.BytesIO(next(self._pieces, b""))
        return self._current.readinto(buffer)
