"""The header of a KenLM binary, and a cursor that lays the file's parts end to end after it.

0    56  the magic line, padded with zeros
56   32  test values: 0.0, 1.0, -0.5, 1, 2^32 - 1, padding and 1
88   20  the order, the probing multiplier, the type, whether the words are there, a version
108      the number of n-grams of each order, 8 bytes each, and padding to a multiple of 8
"""

import math
import re
import struct
from dataclasses import dataclass

import numpy as np

from gramserve.arrays import Bytes
from gramserve.container.reader import KENLM_MAGIC
from gramserve.errors import ModelFileError
from gramserve.stores import MAX_ORDER

TYPES = (
    "probing",
    "rest probing",
    "trie",
    "quantised trie",
    "array trie",
    "quantised array trie",
)
"""By the number that the header gives."""
REBUILD = "Make it again from its ARPA file, with a current `build_binary` or `gramserve build`."

_VERSION = 5
_FIRST_LINE = re.compile(
    re.escape(KENLM_MAGIC) + rb"/code (?:format version (\d{1,9})|incomplete)\n"
)
_MAGIC_BYTES = 56
_TEST_VALUES = 0.0, 1.0, -0.5, 1, (1 << 32) - 1, 0, 1
_LITTLE_ENDIAN = struct.pack("<3f3IQ", *_TEST_VALUES)
_BIG_ENDIAN = struct.pack(">3f3IQ", *_TEST_VALUES)
_PARAMETERS = struct.Struct("<B3xfIB3xI")
_PROBING_VERSION, _TRIE_VERSION = 0, 1
_MAX_WORDS = (1 << 31) - 3


class Cursor:
    """Hands out the parts of a file in order, and refuses one that the file does not hold."""

    def __init__(self, memory: Bytes, name: str) -> None:
        self.memory, self.name = memory, name
        self.offset = 0
        self.bytes_by_part: dict[str, int] = {}
        self.starts: dict[str, int] = {}
        """The offset at which each part starts."""

    def take(self, part: str, size: int) -> int:
        """Pass over some bytes, and return where they start."""
        start, self.offset = self.offset, self.offset + size
        if self.offset > len(self.memory):
            raise self.truncated(part)
        self.starts.setdefault(part, start)
        self.bytes_by_part[part] = self.bytes_by_part.get(part, 0) + size
        return start

    def read(self, part: str, size: int) -> bytes:
        return self.memory[self.take(part, size) : self.offset].tobytes()

    def truncated(self, part: str) -> ModelFileError:
        return ModelFileError(
            f"{self.name} is truncated, or its header is wrong: its {len(self.memory):,} bytes end "
            f"inside its {part}. Copy or download it again."
        )

    def corrupt(self, reason: str) -> ModelFileError:
        return corrupt(self.name, reason)

    def check_version(self, what: str, found: int, known: int) -> None:
        if found != known:
            raise ModelFileError(
                f"{self.name} has version {found} of KenLM's {what}, and gramserve reads version "
                f"{known}. {REBUILD}"
            )


def corrupt(name: str, reason: str) -> ModelFileError:
    return ModelFileError(f"{name} is corrupt: {reason}. Copy or download it again.")


@dataclass(frozen=True)
class Header:
    type: str
    counts: list[int]
    """Of each order. A probing file may also hold n-grams that KenLM added, and did not count."""
    multiplier: float
    has_words: bool

    @property
    def is_probing(self) -> bool:
        return "probing" in self.type

    def buckets(self, entries: int) -> int:
        """The size of a probing table. The product is of 32-bit floats, as the format has it."""
        return max(entries + 1, int(np.float32(self.multiplier) * np.float32(entries)))


def read_header(cursor: Cursor) -> Header:
    _check_format(cursor)
    fields = _PARAMETERS.unpack(cursor.read("header", _PARAMETERS.size))
    order, multiplier, type_number, has_words, search_version = fields
    if type_number >= len(TYPES):
        raise ModelFileError(
            f"{cursor.name} is a KenLM binary of type {type_number}, and the known types are 0 to "
            f"{len(TYPES) - 1}. {REBUILD}"
        )
    if not 2 <= order <= MAX_ORDER:
        raise cursor.corrupt(f"its order is {order}, and not from 2 to {MAX_ORDER}")
    counts = list(struct.unpack(f"<{order}Q", cursor.read("header", 8 * order)))
    cursor.take("header", -cursor.offset % 8)
    header = Header(TYPES[type_number], counts, multiplier, bool(has_words))
    known = _PROBING_VERSION if header.is_probing else _TRIE_VERSION
    cursor.check_version(header.type, search_version, known)
    if not 1 <= counts[0] <= _MAX_WORDS:
        raise cursor.corrupt(f"its header counts {counts[0]:,} words")
    if header.is_probing and not (math.isfinite(multiplier) and 1 <= multiplier < 1 << 32):
        raise cursor.corrupt(f"its probing multiplier is {multiplier:g}")
    return header


def _check_format(cursor: Cursor) -> None:
    line = _FIRST_LINE.match(cursor.read("header", _MAGIC_BYTES))
    if line is None:
        raise cursor.corrupt("its first line is damaged")
    if line[1] is None:
        raise ModelFileError(
            f"{cursor.name} is a KenLM binary that `build_binary` did not finish. Wait for it, or "
            "run it again."
        )
    cursor.check_version("format", int(line[1]), _VERSION)
    test_values = cursor.read("header", len(_LITTLE_ENDIAN))
    if test_values == _BIG_ENDIAN:
        raise ModelFileError(
            f"{cursor.name} was written on a big-endian machine, whose byte order neither "
            f"gramserve nor KenLM can read here. {REBUILD}"
        )
    if test_values != _LITTLE_ENDIAN:
        raise ModelFileError(
            f"{cursor.name} has the wrong test values in its header. It is damaged, or in KenLM's "
            f"old 32-bit format. {REBUILD}"
        )
