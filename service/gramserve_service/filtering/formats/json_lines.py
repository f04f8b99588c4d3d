"""JSON lines. A field is written into the line, so the rest of it stays byte for byte."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import orjson

from gramserve.errors import InputError
from gramserve.io import RAW_ENCODING
from gramserve.io.lines import Block
from gramserve.io.records.base import SAMPLE_RECORDS, Field
from gramserve.io.records.json_records import parse_line
from gramserve.io.records.nested import Batch, NestedRecords
from gramserve.io.records.text_field import choose_text
from gramserve.io.sources import Source
from gramserve_service.filtering.formats.base import (
    Columns,
    Fault,
    Part,
    RecordFile,
    text_fault,
)
from gramserve_service.filtering.formats.line_reader import LineReader

_SURROGATE = re.compile("[\ud800-\udfff]")


class _Sample(NestedRecords):
    """The first records, which the field is chosen by."""

    def batches(self, fields: Sequence[Field]) -> Iterator[Batch]:
        yield Batch(range(len(self._sample)), self._sample)


class JsonLines(RecordFile):
    kind = "JSON lines"

    def __init__(self, source: Source, lines: LineReader, field: str | None) -> None:
        pieces, start = lines.pieces(), list[Block | Fault]()
        first = Block(source.name, 1, b"\n")
        for piece in pieces:
            if isinstance(piece, Fault):
                start.append(piece)
            elif piece.data.strip():
                start.append(first := piece)
                break
        self._pieces, self._encoding = itertools.chain(start, pieces), source.encoding
        sample = []
        for line in first.data.split(b"\n", SAMPLE_RECORDS)[:-1]:
            with contextlib.suppress(InputError):
                sample.append(parse_line(first, 0, line))
        objects = [record for record in sample if type(record) is dict]
        if source.head.lstrip().startswith(b"[") or source.sample[:1] == [b"{"]:
            raise InputError(
                f"{source.name} is JSON, but not an object on each line. Make it so, as with "
                "`jq -c '.[]'`."
            )
        if not objects:  # then its first line says best what is wrong
            parse_line(first, 0, first.data.partition(b"\n")[0])
        self._sample = _Sample(source.name, "JSON lines", objects)
        self._field = choose_text(self._sample, field)
        super().__init__(source.name, f"JSON lines, {self._field}, in {source.codec_name}")

    def read(self) -> Iterator[Block | Fault]:
        return self._pieces

    def parse(self, piece: Block) -> Part:
        lines = piece.data.split(b"\n")[:-1]
        with contextlib.suppress(ValueError, LookupError, TypeError):
            texts = records = list(map(orjson.loads, lines))
            for step in self._field.key.steps:
                texts = [each[step] for each in texts]
            if set(map(type, texts)) <= {str}:
                numbers = range(piece.first_line, piece.first_line + len(lines))
                return Part(numbers, texts, list(zip(lines, records, strict=True)), [])
        return self._parse_each(piece, lines)

    def _parse_each(self, block: Block, lines: list[bytes]) -> Part:
        numbers, texts, records, faults = [], [], [], []
        for place, line in itertools.compress(enumerate(lines), map(bytes.strip, lines)):
            if fault := text_fault(block, place, line, self._encoding):
                faults.append(fault)
            else:
                try:
                    record = parse_line(block, place, line)
                    texts.append(self._text_of(block.number(place), record))
                except InputError as error:
                    faults.append(Fault(error, [line, b"\n"]))
                else:
                    numbers.append(block.number(place))
                    records.append((line, record))
        return Part(numbers, texts, records, faults)

    def _text_of(self, number: int, record: Any) -> str | bytes:
        root = str(self._field.key.steps[0])
        if type(record) is not dict or root not in record:
            raise self._sample.error(number, f"the record has no {self._field}. Mend or remove it.")
        if isinstance(record[root], int | float) and record[root] == record[root]:
            raise self._sample.error(number, f"{self._field} is not text. Mend the record.")
        text = self._sample.value_of(number, record, self._field)
        with contextlib.suppress(UnicodeEncodeError):
            return text.encode(
                errors="surrogateescape" if self._encoding == RAW_ENCODING else "strict"
            )
        return _SURROGATE.sub("\ufffd", text)

    def render(self, records: list[tuple[bytes, Any]], kept: list[int], columns: Columns) -> bytes:
        if not columns:
            return b"".join([records[place][0] + b"\n" for place in kept])
        lines, names = list[bytes](), columns.keys()
        for place, values in zip(kept, zip(*columns.values(), strict=True), strict=True):
            line, record = records[place]
            added = dict(zip(names, values, strict=True))
            if names.isdisjoint(record):
                lines += line.rstrip()[:-1], b",", orjson.dumps(added)[1:], b"\n"
            else:
                lines += _with_replaced(line, added), b"\n"
        return b"".join(lines)


def _with_replaced(line: bytes, added: dict[str, Any]) -> bytes:
    """The standard library keeps whole numbers of any size, which orjson does not."""
    record = json.loads(line.decode(errors="surrogateescape"), strict=False) | added
    try:
        return json.dumps(record, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        return json.dumps(record).encode()
