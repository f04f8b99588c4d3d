"""A corpus index's folder: a manifest, and the head and segments that it lists.

The name of each of those has its checksum, so a file never changes. Replacing the manifest is the
one step that changes an index.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import xxhash

from gramserve.container.reader import is_index_manifest
from gramserve.container.shards import MANIFEST
from gramserve.errors import ModelFileError

Result = TypeVar("Result")

KIND = "gramserve index"
FORMAT = 1
PART_NAME = re.compile(r"(head|segment-\d+)-[0-9a-f]{16}\.gslm")


class Share(NamedTuple):
    """One of several servers' part of an index. Segment i is in shard i modulo `shards`."""

    number: int = 0
    shards: int = 1

    def of(self, segments: list[Any]) -> list[Any]:
        return segments[self.number :: self.shards]


class Entry(NamedTuple):
    """What a manifest says of a segment."""

    checksum: str
    documents: int
    tokens: int
    weight: int
    """About the bytes that it was built from, which decide when it is merged."""
    bytes_by_part: dict[str, int]


def segment_name(number: int, checksum: str) -> str:
    return f"segment-{number:04}-{checksum}.gslm"


def head_name(checksum: str) -> str:
    return f"head-{checksum}.gslm"


class Manifest(NamedTuple):
    head: str
    """The checksum of the file that holds the tokenizer."""
    head_bytes: int
    keep_fields: list[str]
    segments: list[Entry]
    """In the order of their documents."""

    @property
    def version(self) -> str:
        return xxhash.xxh3_64_hexdigest(json.dumps(self, sort_keys=True).encode())

    def names(self, share: Share | None = None) -> list[str]:
        """List the files of the head and of all the segments, or of a share of them."""
        segments = [segment_name(i, each.checksum) for i, each in enumerate(self.segments)]
        return [head_name(self.head), *(share or Share()).of(segments)]

    def dumps(self) -> bytes:
        fields = self._asdict() | {"segments": [each._asdict() for each in self.segments]}
        start = {"kind": KIND, "format": FORMAT, "version": self.version}
        return json.dumps(start | fields, indent=1).encode() + b"\n"

    @classmethod
    def loads(cls, data: bytes, name: str) -> Self:
        try:
            fields = json.loads(data)
            if fields["format"] > FORMAT:
                raise ModelFileError(
                    f"{name} has index format {fields['format']}, which is newer than this release "
                    f"reads ({FORMAT}). Upgrade gramserve."
                )
            segments = [Entry(**each) for each in fields["segments"]]
            manifest = cls(fields["head"], fields["head_bytes"], fields["keep_fields"], segments)
            is_sound = manifest.version == fields["version"]
            if is_sound and all(map(PART_NAME.fullmatch, manifest.names())):
                return manifest
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise ModelFileError(f"{name} is missing or damaged. Copy or build the index again.")

    @classmethod
    def of_folder(cls, folder: Path) -> Self:
        return cls.loads(_read_manifest(folder), str(folder / MANIFEST))


def _read_manifest(folder: Path) -> bytes:
    try:
        return (folder / MANIFEST).read_bytes()
    except (OSError, ValueError):
        return b""


def is_index(path: Path) -> bool:
    """Whether a path is the folder of an index, even one whose manifest is damaged or missing."""
    try:
        heads = (PART_NAME.fullmatch(each.name) for each in path.glob("head-*"))
        return is_index_manifest(path / MANIFEST) or any(heads)
    except (OSError, ValueError):
        return False


def index_files(folder: Path, share: Share | None = None) -> list[Path]:
    """List an index's manifest, its head and its segments."""
    return [folder / name for name in (MANIFEST, *Manifest.of_folder(folder).names(share))]


def despite_appends(folder: Path, load: Callable[[], Result]) -> Result:
    """Call `load` again if it fails and the index has changed, as a merge removes segments."""
    while True:
        before = _read_manifest(folder)
        try:
            return load()
        except ModelFileError:
            if _read_manifest(folder) == before:
                raise
