"""Reading the inputs as documents, and sharing those out among segments."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import orjson

from gramserve.errors import InputError, input_error
from gramserve.indexes.origins import Origins
from gramserve.io.lines import Block, count_lines
from gramserve.io.readers import Reader, TextReader
from gramserve.io.records.base import Field
from gramserve.io.records.text_field import encoded
from gramserve.io.sources import Reading

_BATCH_BYTES = 1 << 18
"""A subword tokenizer takes about a hundred times this in each thread."""
_BATCHES_PER_SEGMENT = 8
_BYTES_PER_DOCUMENT = 8
"""What a document weighs beside its text and its fields."""


class Batch(NamedTuple):
    """Some documents of one file, a line each."""

    data: bytes
    origins: Origins

    @property
    def weight(self) -> int:
        _, lines, fields = self.origins
        return len(self.data) + _BYTES_PER_DOCUMENT * len(lines) + sum(map(len, fields))


class DocumentReader(NamedTuple):
    reading: Reading
    needs_fields: bool
    """Whether a file that lacks one of the fields to keep is at fault."""
    segment_weight: int
    longest_document: int
    """In bytes."""

    def segments(self, readers: Iterable[Reader]) -> Iterator[list[Batch]]:
        """Yield the documents of each segment. Only one with a single batch is ever overweight."""
        batches, weight = list[Batch](), 0
        for batch in (batch for reader in readers for batch in self._batches(reader)):
            if batches and weight + batch.weight > self.segment_weight:
                yield batches
                batches, weight = [], 0
            batches.append(batch)
            weight += batch.weight
        if batches:
            yield batches

    def _batches(self, reader: Reader) -> Iterator[Batch]:
        if not isinstance(reader, TextReader):
            raise InputError(
                f"{reader.name} is read as {reader.description}, which has no documents. Index the "
                "text that it was made from. If it is text, pass --format=text or --field."
            )
        size = min(_BATCH_BYTES, self.segment_weight // _BATCHES_PER_SEGMENT)
        kept, name = self._fields_to_keep(reader), _as_text(reader.name)
        blocks = reader.blocks(size, "characters")
        if reader.text:
            blocks = reader.text.documents(size, list(kept.values()))
        for block in self._whole_lines(blocks):
            block.check_text(self.reading.encoding)
            own = slice(block.first_line - 1, block.first_line - 1 + count_lines(block.data))
            lines, fields = np.arange(own.start, own.stop) + 1, []
            if block.places:
                lines = block.places.numbers[own].copy()
                rows = zip(*(column[own] for column in block.places.fields), strict=True)
                fields = [_as_json(dict(zip(kept, row, strict=True))) for row in rows]
            yield Batch(block.data, Origins(name, lines, fields))

    def _fields_to_keep(self, reader: TextReader) -> dict[str, Field]:
        found = {}
        for name in self.reading.keep_fields:
            try:
                if reader.text is None:
                    raise InputError(
                        f"{reader.name} is plain text, which has no fields. Drop --keep-fields."
                    )
                found[name] = reader.text.records.find(name, "--keep-fields")
            except InputError:
                if self.needs_fields:
                    raise
        return found

    def _whole_lines(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Put together the pieces of each long line."""
        pieces, size, most = list[Block](), 0, self.longest_document

        def joined(ending: bytes) -> Block:
            return pieces[0]._replace(data=b"".join([*(each.data for each in pieces), ending]))

        for block in blocks:
            pieces.append(block)
            size += len(block.data)
            if block.data.endswith(b"\n"):
                yield joined(b"")
                pieces, size = [], 0
            elif size > most:
                reason = f"the document is over {most:,} bytes. Split it, or raise --memory."
                raise input_error(block.name, block.number(0), reason)
        if size:
            yield joined(b"\n")


def _as_text(text: str) -> str:
    """Put U+FFFD for each lone surrogate, which JSON cannot hold."""
    return encoded(text, None)[0].decode()


def _as_json(fields: dict[str, str]) -> bytes:
    try:
        written = orjson.dumps(fields)
    except orjson.JSONEncodeError:
        written = orjson.dumps({_as_text(name): _as_text(value) for name, value in fields.items()})
    return bytes(memoryview(written))  # orjson's own object keeps a kilobyte or more
