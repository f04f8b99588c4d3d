"""Mapping a model file, and refusing one that is not whole. Its fixed header is:

    0   8  magic
    8   4  format version
    12  4  zero
    16  8  offset of the directory, a JSON object that runs to the end of the file
    24  8  size of the file
    32  8  XXH3-64 of the directory
    40 24  zero

Sections follow. Each is padded with at least 8 zeros to a multiple of 64 bytes, so that it starts
on a cache line and a kernel may load 8 bytes at any of its offsets.
"""

import contextlib
import json
import mmap
import os
import stat
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import DTypeLike

from gramserve.arrays import Array, Bytes
from gramserve.container import changes
from gramserve.errors import ModelFileError

HEAD_BYTES = 1024
"""How much of a file's start it takes to tell what it is."""
MAGIC = b"\x89GSLM\r\n\x1a"
KENLM_MAGIC = b"mmap lm http://kheafield.com"
"""How a KenLM binary starts. `stores.kenlm` reads those."""
INDEX_MAGIC = b'{\n "kind": "gramserve index"'
"""How the manifest of an index starts. `segments` reads those."""
VERSION = 1
HEADER = struct.Struct("<8sI4xQQQ24x")
_ALIGNMENT = 64
_SLACK = 8


def padded(size: int) -> int:
    """The bytes that a section takes in the file."""
    return -(-(size + _SLACK) // _ALIGNMENT) * _ALIGNMENT


class Section(NamedTuple):
    offset: int
    size: int
    xxh3: str


def is_model_file(source: Path | int) -> bool:
    """Whether a file starts as gramserve's own do."""
    return _starts_with(source, MAGIC)


def is_kenlm_binary(source: Path | int) -> bool:
    return _starts_with(source, KENLM_MAGIC)


def is_index_manifest(source: Path | int) -> bool:
    return _starts_with(source, INDEX_MAGIC) or _starts_with(
        source, INDEX_MAGIC.replace(b"\n", b"\r\n")
    )


def is_compiled(path: Path) -> bool:
    """Whether a file is a model that is queried as it is."""
    return is_model_file(path) or is_kenlm_binary(path)


def _starts_with(source: Path | int, magic: bytes) -> bool:
    """A pipe is not looked into, as that would take its first bytes."""
    with contextlib.suppress(ModelFileError):
        if isinstance(source, int):  # other processes share a descriptor's position
            return map_file(source, "")[: len(magic)] == magic
        with contextlib.suppress(OSError, ValueError):
            if source.is_file():
                with source.open("rb") as file:
                    return file.read(len(magic)) == magic
    return False


def map_file(source: Path | int, name: str) -> mmap.mmap | bytes:
    """Map a path, or the descriptor of an open file, which is left as it is."""
    try:
        mode = os.stat(source).st_mode  # noqa: PTH116
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "not a regular file"
            raise ModelFileError(f"{name} is {kind}. Name a .gslm model file.")
        with open(source, "rb", closefd=isinstance(source, Path)) as file:
            status = os.fstat(file.fileno())
            if status.st_size == 0:
                return b""  # which cannot be mapped
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        remedy = "For a server, use gramserve_client." if "://" in name else "Check the path."
        raise ModelFileError(f"Cannot open {name}: {error.strerror}. {remedy}") from None
    if isinstance(source, Path):
        changes.note(changes.MappedFile(source.absolute(), name, status), mapped)
    with contextlib.suppress(AttributeError, OSError):
        mapped.madvise(mmap.MADV_HUGEPAGE)
    return mapped


class Container:
    """A mapped file whose header and directory are sound. `name` is what messages call it."""

    def __init__(self, source: Path | int, name: str, verify: bool = False) -> None:
        """`source` is a path, or the descriptor of an open file, which is left as it is."""
        self.source = source.absolute() if isinstance(source, Path) else source
        self.name = name
        self._mapped = mapped = map_file(source, name)
        start, digest = self._check_header(mapped[:HEAD_BYTES], len(mapped))
        self.memory: Bytes = np.frombuffer(mapped, np.uint8)
        self.checksum = f"{digest:016x}"
        """It covers the sections' checksums, so it identifies the file's whole content."""
        if xxhash.xxh3_64_intdigest(self.memory[start:].data) != digest:
            raise self.corrupt("its directory fails its checksum")
        try:
            directory = json.loads(self.memory[start:].tobytes())
            self.metadata: dict[str, Any] = dict(directory["metadata"])
            self.sections = {key: Section(**entry) for key, entry in directory["sections"].items()}
            end = HEADER.size
            for section in sorted(self.sections.values()):
                if section.offset != end or section.size < 0:
                    raise ValueError
                end += padded(section.size.__index__())
            if end != start:
                raise ValueError
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise self.corrupt("its directory does not describe it") from None
        if verify:
            self._verify()

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's worker maps the file for itself."""
        return Container, (self.source, self.name)

    def _check_header(self, head: bytes, actual_size: int) -> tuple[int, int]:
        header = head[: HEADER.size]
        if header.startswith(KENLM_MAGIC):
            raise ModelFileError(
                f"{self.name} is a KenLM binary, and a gramserve model is needed here. Convert it "
                "with `gramserve build FILE -o MODEL.gslm`."
            )
        if not header or not MAGIC.startswith(header[: len(MAGIC)]):
            from gramserve.container import signatures

            if what := signatures.identify(head, signatures.BINARY | signatures.TEXT):
                raise ModelFileError(f"{self.name} is {what}")
            raise ModelFileError(
                f"{self.name} is {'not a gramserve model' if header else 'empty'}. To make a model "
                "from ARPA, counts or text, run `gramserve build FILE -o MODEL.gslm`."
            )
        again = "Copy or build it again."
        if len(header) < HEADER.size:
            raise ModelFileError(f"{self.name} is truncated inside its header. {again}")
        _, version, start, size, digest = fields = HEADER.unpack(header)
        if version > VERSION:
            raise ModelFileError(
                f"{self.name} has format version {version}, which is newer than this release "
                f"reads ({VERSION}). Upgrade gramserve."
            )
        if version < 1 or HEADER.pack(*fields) != header or not HEADER.size <= start < size:
            raise self.corrupt("its header is damaged")
        if actual_size < size:
            raise ModelFileError(
                f"{self.name} is truncated: it has {actual_size:,} of {size:,} bytes. {again}"
            )
        if actual_size > size:
            raise self.corrupt(f"{actual_size - size:,} bytes follow its end")
        return start, digest

    def within(self, prefix: str) -> "Container":
        """The same file, with only the sections that have a prefix, and those without it."""
        part, sections = object.__new__(Container), self.sections.items()
        vars(part).update(vars(self))
        part.sections = {k.removeprefix(prefix): v for k, v in sections if k.startswith(prefix)}
        return part

    def expect_random_reads(self) -> None:
        """Have a read of a page that is not in memory fetch only that page from the disk."""
        for advice in ("MADV_RANDOM", "MADV_NOHUGEPAGE"):
            with contextlib.suppress(AttributeError, OSError):
                self._mapped.madvise(getattr(mmap, advice))  # type: ignore[union-attr]

    def corrupt(self, reason: str) -> ModelFileError:
        return ModelFileError(f"{self.name} is corrupt: {reason}. Copy or build it again.")

    def _verify(self) -> None:
        """Read every section and compare its checksum."""
        for key, (offset, size, xxh3) in self.sections.items():
            if xxhash.xxh3_64_hexdigest(self.memory[offset : offset + padded(size)].data) != xxh3:
                raise self.corrupt(f"section {key!r} fails its checksum")

    def offset(self, key: str, size: int) -> int:
        """Return where a section starts, after checking that it is as large as its user thinks."""
        if key not in self.sections or self.sections[key].size != size:
            raise self.corrupt(f"section {key!r} is missing or of the wrong size")
        return self.sections[key].offset

    def array(self, key: str, dtype: DTypeLike) -> Array:
        offset, size, _ = self.sections[key]
        return self.memory[offset : offset + size].view(dtype)
