"""Writing a model file."""

import json
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import xxhash

from gramserve.arrays import Array
from gramserve.container.header import HEADER, MAGIC, VERSION, padded
from gramserve.workspace import Column

Sections = dict[str, Column | Array]

_HUGE_PAGE = 1 << 21


def write_container(file: BinaryIO, metadata: Mapping[str, Any], sections: Sections) -> None:
    """Write named arrays and their description. The same arguments give the same bytes."""
    entries, offset = {}, HEADER.size
    for name, section in sections.items():
        checksum = xxhash.xxh3_64()
        data, padding = _bytes_of(section)
        checksum.update(data)
        checksum.update(padding)
        entries[name] = {"offset": offset, "size": len(data), "xxh3": checksum.hexdigest()}
        offset += len(data) + len(padding)
    directory = json.dumps({"metadata": metadata, "sections": entries}, sort_keys=True).encode()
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


def _bytes_of(section: Column | Array) -> tuple[memoryview, memoryview]:
    array = section.array if isinstance(section, Column) else np.ascontiguousarray(section)
    return array.view(np.uint8).data, memoryview(bytes(padded(array.nbytes) - array.nbytes))
