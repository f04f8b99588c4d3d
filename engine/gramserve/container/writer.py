"""Writing a model file."""

import json
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO, Protocol

import numpy as np
import xxhash

from gramserve.arrays import Array
from gramserve.container.reader import HEADER, MAGIC, VERSION, padded


class Column(Protocol):
    """An array that need not be in memory until it is asked for."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def array(self) -> Array: ...

    def __len__(self) -> int: ...


Sections = dict[str, Column | Array]

_HUGE_PAGE = 1 << 21


def write_container(file: BinaryIO, metadata: Mapping[str, Any], sections: Sections) -> None:
    """Write named arrays and their description. The same arguments give the same bytes."""
    directory, offset = _directory(metadata, sections, _checksum)
    digest = xxhash.xxh3_64_intdigest(directory)

    # Whole, aligned huge pages let the page cache hold the file, and map it, in huge pages.
    pending = bytearray(HEADER.pack(MAGIC, VERSION, offset, offset + len(directory), digest))
    for section in sections.values():
        for data in _bytes_of(section):
            while len(data) >= (room := _HUGE_PAGE - len(pending)):
                file.write(pending + data[:room])
                pending, data = bytearray(), data[room:]
            pending += data
    file.write(pending + directory)


def container_size(metadata: Mapping[str, Any], sections: Sections) -> int:
    """The bytes that `write_container` would write."""
    directory, offset = _directory(metadata, sections, lambda _: xxhash.xxh3_64_hexdigest(b""))
    return offset + len(directory)


def container_checksum(metadata: Mapping[str, Any], sections: Sections) -> str:
    """The checksum of what `write_container` would write."""
    return xxhash.xxh3_64_hexdigest(_directory(metadata, sections, _checksum)[0])


def _directory(
    metadata: Mapping[str, Any], sections: Sections, checksum: Callable[[Column | Array], str]
) -> tuple[bytes, int]:
    """Return the directory and its offset."""
    entries, offset = {}, HEADER.size
    for name, section in sections.items():
        size = len(section) * section.dtype.itemsize
        entries[name] = {"offset": offset, "size": size, "xxh3": checksum(section)}
        offset += padded(size)
    return json.dumps({"metadata": metadata, "sections": entries}, sort_keys=True).encode(), offset


def _checksum(section: Column | Array) -> str:
    checksum = xxhash.xxh3_64()
    for data in _bytes_of(section):
        checksum.update(data)
    return checksum.hexdigest()


def _bytes_of(section: Column | Array) -> tuple[memoryview, memoryview]:
    array = np.ascontiguousarray(section) if isinstance(section, np.ndarray) else section.array
    return array.view(np.uint8).data, memoryview(bytes(padded(array.nbytes) - array.nbytes))
