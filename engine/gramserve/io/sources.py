"""One input as decoded text, with a sample of its start to tell its format by."""

import codecs
import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

from gramserve.io import RAW_ENCODING
from gramserve.io.files import InputFile
from gramserve.io.lines import (
    Block,
    Fault,
    Split,
    StandIn,
    blocks,
    decode,
    refuse_binary,
    transcode,
    without_nuls,
)

SAMPLE_LINES = 1000

_HEAD = 1 << 20
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst)$")


class Reading(NamedTuple):
    """What the user said about how to read the inputs. These are the options of the same names."""

    format: str = "auto"
    encoding: str | None = None
    field: str | None = None
    count_field: str | None = None
    label_field: str | None = None
    thousands: str | None = None
    language: str | None = None
    keep_fields: tuple[str, ...] = ()

    @property
    def asks_for_records(self) -> bool:
        return bool(self.field or self.label_field or self.language) or self.format not in (
            "auto",
            "text",
        )


class Source:
    """A file's text, as UTF-8 bytes. `head` is its start, and `sample` the head's filled lines."""

    def __init__(self, file: InputFile, encoding: str | None, *, eager: bool = False) -> None:
        """If `eager`, the head may be a single line, so that a pipe's lines are not held up."""
        self.name, self.encoding, self.eager = file.name, encoding, eager
        self.suffix = PurePath(_COMPRESSED.sub("", file.name.lower())).suffix
        self.codec, self._chunks = decode(file.name, file.chunks, encoding)
        self._read = b""
        self.is_whole = False
        """Whether the sample has every line."""
        self.read_head()

    def read_head(self) -> None:
        ended = False
        while len(self._read) < _HEAD and not (ended or (self.eager and b"\n" in self._read)):
            chunk = next(self._chunks, None)
            self._read += chunk or b""
            ended = chunk is None
        self.head = self._read.removeprefix(codecs.BOM_UTF8)
        self.lines = self.head.split(b"\n", SAMPLE_LINES)
        """The sample's lines as they are, blank ones too."""
        self.is_whole = ended and len(self.lines) <= SAMPLE_LINES
        if not self.is_whole:
            self.lines.pop()
        self.sample = [line.rstrip(b" \t\r") for line in self.lines if line.strip(b" \t\r")]

    @property
    def codec_name(self) -> str:
        return self.codec if self.codec == RAW_ENCODING else self.codec.upper()

    def wait_for_sample(self) -> None:
        """Read a whole sample, even if that means waiting on a pipe."""
        self.eager = False
        self.read_head()

    @property
    def mark(self) -> bytes:
        """UTF-8's byte-order mark if the file had any. Excel needs it to read a table as UTF-8."""
        is_marked = self._read.startswith(codecs.BOM_UTF8) or self.codec in ("utf-16", "utf-32")
        return codecs.BOM_UTF8 if is_marked else b""

    def declare(self, codec: str) -> None:
        """Take the encoding that a file states, unless a byte-order mark or the user has said.

        A file that an editor has saved again keeps its old statement. So it is taken as UTF-8 if it
        plainly is that, or if it states UTF-16 in ASCII, or an encoding that is not known.
        """
        is_settled = self.encoding or self.codec != "utf-8" or self.mark or _is_utf8(self.head)
        with contextlib.suppress(LookupError, UnicodeError):
            is_wide = "a".encode(codec) != b"a"
            if not (is_settled or is_wide or codecs.lookup(codec).name in ("utf-8", "ascii")):
                self.codec, self._chunks = codec, transcode(self.name, self.chunks(), codec)
                self._read = b""
                self.read_head()

    def chunks(self) -> Iterator[bytes]:
        """All the bytes, once, with their line endings and in pieces of any size."""
        return itertools.chain([self._read], self._chunks)

    def raw_blocks(
        self, size: int, *, split: Split = "lines", stand_in: StandIn | None = None
    ) -> Iterator[Block]:
        return blocks(self.name, self.chunks(), size, split=split, stand_in=stand_in)

    def blocks(self, size: int, *, split: Split = "lines") -> Iterator[Block]:
        """Like `raw_blocks`, but with no NUL in them unless all bytes are to be kept."""
        if self.encoding == RAW_ENCODING:
            return self.raw_blocks(size, split=split)
        refuse_binary(self.name, self.head)
        return without_nuls(self.raw_blocks(size, split=split))

    def text_blocks(self, size: int, *, split: Split = "lines") -> Iterator[Block]:
        """Like `blocks`, but refuse bytes that are not text in the file's encoding."""
        for block in self.blocks(size, split=split):
            block.check_text(self.encoding)
            yield block

    def pieces(self, size: int) -> Iterator[Block | Fault]:
        """Yield blocks of records that take a line each. Only an `ExactSource` yields faults."""
        return self.blocks(0 if self.eager else size)

    def mostly(self, pattern: re.Pattern[bytes]) -> bool:
        """Whether most lines match. The first is left out if it may be a header."""
        lines = self.sample[1:] or self.sample
        return 2 * sum(pattern.fullmatch(line) is not None for line in lines) > len(lines)


def _is_utf8(head: bytes) -> bool:
    """Whether a file's start is UTF-8 and not only ASCII, which a code page hardly ever is."""
    try:
        return not codecs.utf_8_decode(head)[0].isascii()
    except UnicodeDecodeError:
        return False
