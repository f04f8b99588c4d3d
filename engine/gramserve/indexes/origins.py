"""Where each document of a segment came from, and the fields that were kept with it.

A *run* is some documents on consecutive lines of one file, so plain text has one for each file.
Files' names and documents' fields are JSON values, in compressed blocks.
"""

import bisect
import functools
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from gramserve.arrays import Array, Ints, offsets_of
from gramserve.container.reader import Container

_VALUES_PER_BLOCK = 32
_RUN = np.dtype([("document", np.uint32), ("file", np.uint32), ("line", np.int64)])


class Origins(NamedTuple):
    """Those of some documents of one file."""

    file: str
    lines: Ints
    fields: Sequence[bytes]
    """Each document's as a JSON object, or none at all."""


def origin_sections(origins: Sequence[Origins]) -> dict[str, Array]:
    """Give the sections that hold the origins of a segment's documents."""
    names = {name: number for number, name in enumerate(dict.fromkeys(o.file for o in origins))}
    sizes = [len(each.lines) for each in origins]
    files = np.repeat(np.array([names[each.file] for each in origins], np.int32), sizes)
    lines = np.concatenate([each.lines for each in origins])
    firsts = np.flatnonzero(np.append(True, (np.diff(lines) != 1) | (np.diff(files) != 0)))
    runs = np.empty(len(firsts), _RUN)
    runs["document"], runs["file"], runs["line"] = firsts, files[firsts], lines[firsts]
    fields: list[bytes] = []
    if any(each.fields for each in origins):
        fields = [own for each in origins for own in each.fields or [b"{}"] * len(each.lines)]
    sections = {f"runs.{name}": runs[name].copy() for name in ("document", "file", "line")}
    return (
        sections | _in_blocks("files", [*map(orjson.dumps, names)]) | _in_blocks("fields", fields)
    )


def _in_blocks(name: str, values: list[bytes]) -> dict[str, Array]:
    blocks = [
        zlib.compress(b"\n".join(values[first : first + _VALUES_PER_BLOCK]))
        for first in range(0, len(values), _VALUES_PER_BLOCK)
    ]
    starts = offsets_of(np.array(list(map(len, blocks)), np.int64))
    return {f"{name}.blocks": np.frombuffer(b"".join(blocks), np.uint8), f"{name}.starts": starts}


class _Values:
    """The JSON values that `_in_blocks` wrote. The latest block is kept."""

    def __init__(self, container: Container, name: str) -> None:
        data = container.array(f"{name}.blocks", np.uint8).data
        starts = container.array(f"{name}.starts", np.int64)
        self.blocks = len(starts) - 1

        @functools.lru_cache(maxsize=1)
        def block(number: int) -> list[bytes]:
            return zlib.decompress(data[starts[number] : starts[number + 1]]).split(b"\n")

        self._block = block

    def __getitem__(self, index: int) -> bytes:
        return self._block(index // _VALUES_PER_BLOCK)[index % _VALUES_PER_BLOCK]

    def all(self) -> list[bytes]:
        return [value for number in range(self.blocks) for value in self._block(number)]


class StoredOrigins:
    def __init__(self, container: Container) -> None:
        self._container = container
        self._firsts, self._files, self._lines = (
            container.array(f"runs.{name}", _RUN[name]) for name in ("document", "file", "line")
        )
        self._names, self._fields = _Values(container, "files"), _Values(container, "fields")

    def of(self, document: int) -> list[Any]:
        """Give a document's file as JSON, its line, and its fields as JSON."""
        run = bisect.bisect_right(self._firsts.data, document) - 1
        try:
            line = self._lines.item(run) + document - self._firsts.item(run)
            fields = self._fields[document] if self._fields.blocks else b"{}"
            return [self._names[self._files.item(run)], line, fields]
        except (zlib.error, IndexError):
            raise self._container.corrupt("its documents' origins are damaged") from None

    def files(self) -> list[str]:
        return list(map(orjson.loads, self._names.all()))

    def all(self, documents: int) -> list[Origins]:
        """Give those of all the segment's documents, as `origin_sections` takes them."""
        edges = np.append(self._firsts.astype(np.int64), documents)
        lines = np.repeat(self._lines - edges[:-1], np.diff(edges)) + np.arange(documents)
        runs = np.flatnonzero(np.diff(self._files.astype(np.int64), prepend=-1))
        names, fields = self.files(), self._fields.all()
        spans = map(slice, edges[runs].tolist(), [*edges[runs[1:]].tolist(), documents])
        return [
            Origins(names[file], lines[span], fields[span])
            for file, span in zip(self._files[runs].tolist(), spans, strict=True)
        ]
