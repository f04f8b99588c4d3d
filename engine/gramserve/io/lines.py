"""Turning a file as people save it into clean blocks of UTF-8 lines. All readers start here."""

import codecs
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from gramserve.arrays import Ints
from gramserve.container import signatures
from gramserve.container.reader import KENLM_MAGIC, MAGIC
from gramserve.errors import WRONG_ENCODING, InputError, input_error, warn
from gramserve.io import RAW_ENCODING, check_encoding
from gramserve.text.batch import Text

MAX_LINE = 1 << 24
MAX_WORD = (1 << 16) - 1

_BOMS = (  # UTF-32 first: its little-endian mark starts as UTF-16's does
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BOM_STARTING_A_LINE = re.compile(b"^(?:" + codecs.BOM_UTF8 + b")+", re.MULTILINE)
_SNIFFED = 4096
_NOT_TEXT = {
    re.escape(MAGIC): "a compiled gramserve model, not text. Serve or query it as it is, or give "
    "it to `gramserve build` alone, uncompressed and with no --format.",
    re.escape(KENLM_MAGIC): "a KenLM binary, not text. Serve or query it as it is, or give it to "
    "`gramserve build` alone, as a file that is not compressed.",
    **signatures.BINARY,
}
_NUL_INSIDE_A_WORD = re.compile(rb"(?<=[^\s\0])\0+(?=[^\s\0])")
_STRAY_NULS = 4
"""More than this, and than 1% of a file's start, make it binary."""
_BINARY = (
    "there is a NUL byte, so this is binary, or UTF-16 with no byte-order mark. For the latter, "
    "pass --encoding=utf-16-le or utf-16-be."
)

LINE_TOO_LONG = f"the line is over {MAX_LINE:,} bytes. Split it."

Split = Literal["lines", "words", "characters"]
StandIn = Callable[[int, Iterator[bytes]], bytes]
"""Takes the number and the bytes of a line that is too long, and gives a line to read instead."""


class Places(NamedTuple):
    """For text that was taken out of records: where each of its lines was in the file."""

    unit: str
    numbers: Ints
    first_split: int | None = None
    """The number of the first of those records that became several lines."""
    fields: Sequence[list[str]] = ()
    """Each line's value of any other fields that were asked for."""


class Block(NamedTuple):
    """Some lines of a file. Each ends in a line feed, but for the last of a block of text."""

    name: str
    first_line: int
    data: bytes
    places: Places | None = None

    def number(self, line: int) -> int:
        """Give the file's number for a line, counted from 0 within the block."""
        number = self.first_line + line
        return number if self.places is None else int(self.places.numbers[number - 1])

    def place(self, line: int) -> str:
        return f"{self.name}, {self.places.unit if self.places else 'line'} {self.number(line)}"

    def error(self, line: int, problem: str) -> InputError:
        unit = self.places.unit if self.places else "line"
        return input_error(self.name, self.number(line), problem, unit)

    def part(self, start: int, end: int | None = None) -> "Block":
        first_line = self.first_line + count_lines(self.data, start)
        return self._replace(first_line=first_line, data=self.data[start:end])

    def text(self, encoding: str | None) -> Text:
        """Return the lines as items, after `check_text`."""
        self.check_text(encoding)
        return Text.of_lines(self.data)

    def check_text(self, encoding: str | None) -> None:
        """Refuse bytes that are not text, unless asked to keep them."""
        if encoding != RAW_ENCODING:
            if (position := self.data.find(0)) >= 0:
                error = self.error(count_lines(self.data, position), _BINARY)
                raise error.with_fields(code=WRONG_ENCODING)
            try:
                if not self.data.isascii():
                    self.data.decode()
            except UnicodeDecodeError as fault:
                raise self.error(
                    count_lines(self.data, fault.start),
                    f"byte 0x{self.data[fault.start]:02x} is not UTF-8. Name the encoding, as in "
                    f"--encoding=cp1252, or keep the bytes with --encoding={RAW_ENCODING}.",
                ).with_fields(code=WRONG_ENCODING) from None


class Fault(NamedTuple):
    """A bad record, which `filter` may set aside."""

    error: InputError
    record: Iterable[bytes]
    """As it was in its file, in pieces, with its line feed."""


def check_line(name: str, number: int, line: bytes, encoding: str | None) -> None:
    """Refuse a record's line that is not text. A NUL is left to the model, as any character is."""
    if not line.isascii():
        Block(name, number, line.replace(b"\0", b"")).check_text(encoding)


def count_lines(data: bytes, end: int | None = None, start: int = 0) -> int:
    """Count the line feeds, faster than `bytes.count` does."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8)[start:end] == ord("\n")))


class Decoded(NamedTuple):
    codec: str
    """What the file was in."""
    chunks: Iterator[bytes]


def decode(name: str, chunks: Iterable[bytes], encoding: str | None) -> Decoded:
    """Convert to UTF-8 with line feeds. A byte-order mark overrules `encoding`."""
    check_encoding(encoding)
    chunks = iter(chunks)
    head = next(chunks, b"")
    if what := signatures.identify(head, _NOT_TEXT):
        raise InputError(f"{name} is {what}")
    marked = next((codec for bom, codec in _BOMS if head.startswith(bom)), None)
    codec = marked or encoding or _unmarked_utf16(head[:_SNIFFED]) or "utf-8"
    chunks = itertools.chain([head], chunks)
    if codec != RAW_ENCODING and codecs.lookup(codec).name not in ("utf-8", "utf-8-sig"):
        chunks = transcode(name, chunks, codec)
    head = next(chunks, b"")
    chunks = itertools.chain([head], chunks)
    # Lines end in a lone carriage return only if none ends otherwise. Else it is just a blank.
    if b"\n" not in head and b"\r" in head[:-1]:
        chunks = _with_line_feeds(chunks)
    return Decoded(codec, chunks)


def refuse_binary(name: str, head: bytes) -> None:
    """Tell a binary file from text with a few stray NULs, by its decoded start."""
    head = head[:_SNIFFED]
    if head.count(0) > max(_STRAY_NULS, len(head) // 100):
        raise Block(name, 1, head).error(count_lines(head, head.find(0)), _BINARY)


def without_nuls(blocks: Iterable[Block]) -> Iterator[Block]:
    """A NUL separates words, as it does for `lmplz`. The first in a file gets a warning."""
    warned = False
    for block in blocks:
        if (position := block.data.find(0)) >= 0:
            if not warned:
                place = block.place(count_lines(block.data, position))
                warn(f"{place}: there is a NUL byte. It and any others are read as blanks.")
            warned = True
            block = block._replace(
                data=_NUL_INSIDE_A_WORD.sub(b" ", block.data).replace(b"\0", b"")
            )
        yield block


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 64:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def transcode(name: str, chunks: Iterator[bytes], codec: str) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(codec)(), 1
    for chunk in itertools.chain(chunks, [None]):
        try:
            converted = decoder.decode(chunk or b"", chunk is None).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(codec, "replace").count("\n")
            reason = f"this is not {codec}. Name its encoding with --encoding."
            raise input_error(name, line, reason).with_fields(code=WRONG_ENCODING) from None
        line += count_lines(converted)
        yield converted


def _with_line_feeds(chunks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in chunks:
        rest = chunk.removeprefix(b"\n") if after_return else chunk
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        after_return = chunk.endswith(b"\r")


def blocks(
    name: str,
    chunks: Iterable[bytes],
    size: int,
    *,
    split: Split = "lines",
    places: Places | None = None,
    stand_in: StandIn | None = None,
) -> Iterator[Block]:
    """Cut decoded chunks into blocks of about `size` bytes; with size 0, as they come.

    A long line has no limit if it may be split between words or characters. The last line gets a
    line feed if it has none, except among characters, where that would be one more.
    """
    line, pending, chunks = 1, bytearray(), iter(chunks)

    def take(end: int) -> Block:
        nonlocal line
        data = bytes(memoryview(pending)[:end])
        del pending[:end]
        if b"\xef" in data:  # joined files bring their byte-order marks with them
            data = _BOM_STARTING_A_LINE.sub(b"", data)
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n")
        block, line = Block(name, line, data, places), line + count_lines(data)
        return block

    for chunk in chunks:
        pending += chunk
        while len(pending) > size:
            end = pending.rfind(b"\n", 0, size or None) + 1
            if not end and split == "characters":
                end = _character_boundary(pending, size)
            if not end and split == "words":
                reach = size + MAX_WORD + 1
                end = max(pending.rfind(blank, 0, reach) for blank in b" \t\r\n") + 1
                if not end and len(pending) > MAX_WORD:
                    raise take(0).error(0, word_too_long())
            end = end or pending.find(b"\n") + 1
            if (end or len(pending)) > MAX_LINE and pending.find(b"\n", 0, MAX_LINE + 1) < 0:
                if not stand_in:
                    raise take(0).error(0, LINE_TOO_LONG)
                pending[:0] = stand_in(line, _first_line(pending, chunks))
                continue
            if not end:
                break
            yield take(end)
    if pending and pending != codecs.BOM_UTF8:
        pending += b"" if pending.endswith(b"\n") or split == "characters" else b"\n"
        yield take(len(pending))


def _first_line(pending: bytearray, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield a line in pieces, with no line feed, and leave in `pending` what was read after it."""
    while (end := pending.find(b"\n")) < 0:
        yield bytes(pending)
        pending.clear()
        if (chunk := next(chunks, None)) is None:
            return
        pending += chunk
    yield bytes(pending[:end])
    del pending[: end + 1]


def _character_boundary(data: bytearray, most: int) -> int:
    """Find where to cut a long line: if possible before ASCII, which is never a combining mark."""
    near = [end for end in range(most, max(most - _SNIFFED, 0), -1) if data[end] != ord("\n")]
    before_ascii = (end for end in near if data[end] < 0x80)
    before_any = (end for end in near if data[end] & 0xC0 != 0x80)
    return next(itertools.chain(before_ascii, before_any), most)


def word_too_long() -> str:
    return f"a word is over {MAX_WORD:,} bytes. Separate words with spaces, or remove the line."
