"""The fixed start of a model file.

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

import struct

MAGIC = b"\x89GSLM\r\n\x1a"
KENLM_MAGIC = b"mmap lm http://kheafield.com"
"""How a KenLM binary starts. It is only told apart, to be refused by name."""
VERSION = 1
HEADER = struct.Struct("<8sI4xQQQ24x")
_ALIGNMENT = 64
_SLACK = 8


def padded(size: int) -> int:
    """The bytes that a section takes in the file."""
    return -(-(size + _SLACK) // _ALIGNMENT) * _ALIGNMENT
