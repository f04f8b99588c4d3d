"""JSON lines, a JSON array, and JSON values that follow one another over many lines."""

import contextlib
import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import orjson

from gramserve.errors import InputError, warn
from gramserve.io.exact_source import ExactSource
from gramserve.io.formats.json_counts import JsonCounts
from gramserve.io.formats.json_values import LENIENT, Values, not_json
from gramserve.io.lines import Block, Fault, check_line
from gramserve.io.records.base import BATCH_BYTES, Field, Records
from gramserve.io.records.nested import Batch, NestedRecords
from gramserve.io.records.rewriting import Columns, Part, Rewriter, Write
from gramserve.io.records.text_field import choose_text, encoded
from gramserve.io.sources import Reading, Source

_STARTS_AS_JSON = re.compile(
    rb'\s*(\[\s*)?(\{\s*"(?:[^"\\\n]|\\.)*+"\s*:|\[\s*["\d]|\{\s*\}|null\s*[,\n]\s*\{)|\s*\[\s*"'
    rb"|\s*\[\s*\]\s*\Z"
)
_STARTS_AS_ARRAY = re.compile(rb"\s*\[")
_OBJECT_LINE = re.compile(rb'\s*\{\s*"[^"]*"\s*:.*\},?')
_COMMENT = re.compile(rb"\s*(#|//|```)")
_LINES, _ARRAY, _VALUES = "JSON lines", "a JSON array", "JSON"


class JsonRecords(NestedRecords):
    title, needs_sample = "JSON", False
    suffixes: ClassVar = {".jsonl": _LINES}

    def __init__(self, source: Source, reading: Reading) -> None:
        self.name, self.source, self._warned_of_comments = source.name, source, False
        shape = _shape_of(source)
        pieces = source.pieces(BATCH_BYTES) if shape == _LINES else Values(source).batches()
        start, first = list[Batch | Fault](), Batch([], [])
        while not first.records and (piece := next(pieces, None)):
            start.append(piece if isinstance(piece, Fault) else (first := self.parse(piece)))
        sample = [each for each in first.records if not isinstance(each, InputError)]
        if first.records and not sample:  # with no field to go by, this says best what is wrong
            raise first.records[0]
        self.pieces: Iterator[Any] = itertools.chain(start, pieces)
        super().__init__(source.name, shape, sample)

    @staticmethod
    def sniff(source: Source) -> bool:
        """Tell JSON from prose, which may also start with a bracket and a quote."""
        if not _STARTS_AS_JSON.match(source.head):
            return _has_object_lines(source) or JsonCounts.sniff(source)
        if source.head.lstrip().startswith(b"{") or source.suffix in (".json", ".jsonl"):
            return True
        start = source.head.decode(errors="ignore").strip()
        try:
            LENIENT.raw_decode(start)
        except json.JSONDecodeError as error:
            return "," in start[: error.pos] or ":" in start[: error.pos]
        except (ValueError, RecursionError):
            return False
        return all(_parses(line) or line.strip() == b"[" for line in source.sample[:1])

    @classmethod
    def open(cls, source: Source, reading: Reading) -> Records:
        return (JsonCounts if JsonCounts.sniff(source) else cls)(source, reading)

    def rewriter(self, field: str | None) -> Rewriter:
        return _JsonRewriter(self, field)

    def batches(self, fields: Sequence[Field]) -> Iterator[Batch]:
        for batch in map(self.parse, self.pieces):
            for record in () if batch.is_strict else batch.records:
                if isinstance(record, InputError):
                    raise record
            yield batch

    def parse(self, piece: Block | Batch) -> Batch:
        """Parse a block of JSON lines. A bad line's record is its error. Other JSON comes ready."""
        if isinstance(piece, Batch):
            return piece
        lines = piece.data.split(b"\n")[:-1]
        numbers = range(piece.first_line, piece.first_line + len(lines))
        with contextlib.suppress(orjson.JSONDecodeError):
            return Batch(numbers, list(map(orjson.loads, lines)), lines, is_strict=True)
        filled = {n: line for n, line in zip(numbers, lines, strict=True) if line.strip()}
        for number in [number for number, line in filled.items() if _COMMENT.match(line)]:
            del filled[number]
            if not self._warned_of_comments:
                warn(str(self.error(number, "this comment, and any others, are skipped.")))
                self._warned_of_comments = True
        records = list(itertools.starmap(self._parse_line, filled.items()))
        return Batch(list(filled), records, list(filled.values()))

    def _parse_line(self, number: int, line: bytes) -> Any:
        """Give the record, or the error that says why there is none."""
        with contextlib.suppress(orjson.JSONDecodeError):
            return orjson.loads(line)
        try:
            check_line(self.name, number, line, self.source.encoding)
            return LENIENT.decode(line.decode(errors="surrogateescape"))
        except InputError as error:
            return error
        except (ValueError, RecursionError) as error:
            return not_json(self.name, number, error)


def _shape_of(source: Source) -> str:
    """Tell JSON lines from an array, and from values that run over lines or share one."""
    is_array = bool(_STARTS_AS_ARRAY.match(source.head))
    if is_array and source.eager:
        source.wait_for_sample()
    first, *rest = source.sample[:2] or [b""]
    is_under_a_line = not _STARTS_AS_JSON.match(source.head) and _has_object_lines(source)
    if is_under_a_line or (_parses(first) and (rest or not is_array)):
        return _LINES
    if isinstance(source, ExactSource) and not is_array and first != b"{":
        has_lines = bool(rest) and _has_object_lines(source)
        if has_lines or not _parses(source.head, LENIENT.raw_decode):
            return _LINES  # whose first is broken or very long, and may have to be set aside
    return _ARRAY if is_array else _VALUES


def _has_object_lines(source: Source) -> bool:
    """Whether it is JSON lines under a comment, or after a first line that is broken."""
    lines = [line for line in source.sample if not _COMMENT.match(line)]
    return 2 * sum(_OBJECT_LINE.fullmatch(line) is not None for line in lines) > len(lines)


def _parses(data: bytes, decode: Callable[[str], Any] = LENIENT.decode) -> bool:
    """Whether these bytes are one JSON value or, with `raw_decode`, start with one."""
    try:
        decode(data.decode(errors="replace").lstrip(" \t\r\n"))
    except (ValueError, RecursionError):
        return False
    return True


class _JsonRewriter(Rewriter):
    """An added field is written into the record's own bytes, so the rest stays as it was."""

    def __init__(self, records: JsonRecords, field: str | None) -> None:
        self._records, self.kind, codec = records, records.description, records.source.codec_name
        self._field = choose_text(records, field) if records.sample else None
        description = f"{self.kind}, {self._field or 'with no records'}, in {codec}"
        super().__init__(records.name, description, records.pieces)

    def parse(self, piece: Block | Batch) -> Part:
        numbers, records, written, is_strict = self._records.parse(piece)
        if is_strict and self._field and self._field.name:
            with contextlib.suppress(LookupError, TypeError):
                texts = records
                for step in self._field.key.steps:
                    texts = [each[step] for each in texts]
                if set(map(type, texts)) <= {str}:
                    return Part(numbers, texts, (written, records), [])
        sound, texts, faults = [], [], []
        for place, record in enumerate(records):
            try:
                texts.append(self._text_of(numbers[place], record))
                sound.append(place)
            except InputError as error:
                faults.append(Fault(error, [written[place], b"\n"]))
        own = [written[place] for place in sound], [records[place] for place in sound]
        return Part([numbers[place] for place in sound], texts, own, faults)

    def _text_of(self, number: int, record: Any) -> bytes:
        records, field = self._records, self._field
        assert field
        if isinstance(record, InputError):
            raise record
        if field.name is not None:
            root = str(field.key.steps[0])
            if type(record) is not dict or root not in record:
                raise records.error(number, f"the record has no {field}. Mend or remove it.")
            if isinstance(record[root], int | float) and record[root] == record[root]:
                raise records.error(number, f"{field} is not text. Mend the record.")
        return encoded(records.value_of(number, record, field), records.source.encoding)[0]

    def render(self, records: Any, kept: list[int], columns: Columns) -> bytes:
        (written, parsed), end = records, b",\n" if self.kind == _ARRAY else b"\n"
        if not columns:
            return end.join([*map(written.__getitem__, kept), b""])
        pieces, names, is_lines = list[bytes](), columns.keys(), self.kind == _LINES
        for place, values in zip(kept, zip(*columns.values(), strict=True), strict=True):
            record, added = parsed[place], dict(zip(names, values, strict=True))
            if is_lines and type(record) is dict and names.isdisjoint(record):
                pieces += written[place].rstrip()[:-1], b",", orjson.dumps(added)[1:], end
            else:
                pieces += _with_fields(written[place].strip(), record, added), end
        return b"".join(pieces)

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        if self.kind != _ARRAY:
            yield out.write
            return
        separators = itertools.chain([b"\n"], itertools.repeat(b",\n"))
        out.write(b"[")
        yield lambda items: out.write(next(separators) + items.removesuffix(b",\n"))
        out.write(b"\n]\n")


def _with_fields(written: bytes, record: Any, added: dict[str, Any]) -> bytes:
    """Add fields to an object, or cells to a row. A bare string becomes an object's `text`."""
    if not isinstance(record, dict | list):
        return b'{"text":%b,%b' % (written, orjson.dumps(added)[1:])
    if isinstance(record, list) or added.keys().isdisjoint(record):
        more = orjson.dumps(added if isinstance(record, dict) else list(added.values()))[1:-1]
        start = written[:-1].rstrip()
        return start + b"," * bool(record) + more + written[len(start) :]
    # The standard library keeps whole numbers of any size, which orjson does not.
    replaced = LENIENT.decode(written.decode(errors="surrogateescape")) | added
    try:
        return json.dumps(replaced, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        return json.dumps(replaced).encode()


FORMAT = JsonRecords
