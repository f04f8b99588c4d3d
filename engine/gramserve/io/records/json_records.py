"""JSON lines, a JSON array, and JSON values that follow one another over many lines."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import orjson

from gramserve.errors import InputError, warn
from gramserve.io.lines import MAX_LINE, Block
from gramserve.io.records.base import BATCH_BYTES, Field
from gramserve.io.records.nested import Batch, NestedRecords
from gramserve.io.sources import Source

_STARTS_AS_JSON = re.compile(
    rb'\s*(\[\s*)?(\{\s*"(?:[^"\\\n]|\\.)*+"\s*:|\[\s*["\d]|\{\s*\}|null\s*[,\n]\s*\{)|\s*\[\s*"'
)
_STARTS_AS_ARRAY = re.compile(rb"\s*\[")
_OBJECT_LINE = re.compile(rb'\s*\{\s*"[^"]*"\s*:.*\},?')
_COMMENT = re.compile(rb"\s*(#|//|```)")
_BLANKS = re.compile(r"[ \t\r\n]*")
_LENIENT = json.JSONDecoder(strict=False)
"""Python's own writer gives NaN and halves of surrogate pairs, which orjson refuses."""


def is_json(source: Source) -> bool:
    """Prose may start with a bracket and a quote, but does not go on as JSON does."""
    if not _STARTS_AS_JSON.match(source.head):
        return _has_object_lines(source)
    if source.head.lstrip().startswith(b"{") or source.suffix in (".json", ".jsonl"):
        return True
    start = source.head.decode(errors="ignore").strip()
    try:
        _LENIENT.raw_decode(start)
    except json.JSONDecodeError as error:
        return "," in start[: error.pos] or ":" in start[: error.pos]
    except (ValueError, RecursionError):
        return False
    return not source.sample or _is_one_value(source.sample[0]) or source.sample[0].strip() == b"["


def _has_object_lines(source: Source) -> bool:
    """Whether it is JSON lines under a comment, or after a first line that is broken."""
    lines = [line for line in source.sample if not _COMMENT.match(line)]
    return 2 * sum(_OBJECT_LINE.fullmatch(line) is not None for line in lines) > len(lines)


def _is_one_value(line: bytes) -> bool:
    try:
        _LENIENT.decode(line.decode(errors="replace"))
    except (ValueError, RecursionError):
        return False
    return True


class JsonRecords(NestedRecords):
    def __init__(self, source: Source) -> None:
        is_array = bool(_STARTS_AS_ARRAY.match(source.head))
        if is_array and source.eager:
            source.wait_for_sample()
        first, *rest = source.sample[:2] or [b""]
        is_under_a_line = not _STARTS_AS_JSON.match(source.head) and _has_object_lines(source)
        if is_under_a_line or (_is_one_value(first) and (rest or not is_array)):
            description, batches = "JSON lines", _lines(source)
        else:
            description = "a JSON array" if is_array else "JSON"
            batches = _Values(source).batches()
        batches = (batch for batch in batches if batch.records)
        head = list(itertools.islice(batches, 1))
        self._batches = itertools.chain(head, batches)
        super().__init__(source.name, description, head[0].records if head else [])

    def batches(self, fields: Sequence[Field]) -> Iterator[Batch]:
        return self._batches


def _broken(place: str, error: Exception) -> InputError:
    problem = error.msg if isinstance(error, json.JSONDecodeError) else "too deep or too long"
    return InputError(
        f"{place}: this record is not valid JSON ({problem}). Mend or remove it. If the file is "
        "plain text, pass --format text."
    )


def _lines(source: Source) -> Iterator[Batch]:
    warned = False
    for block in source.blocks(0 if source.eager else BATCH_BYTES):
        lines = block.data.split(b"\n")[:-1]
        try:
            records = list(map(orjson.loads, lines))
        except orjson.JSONDecodeError:
            block.check_text(source.encoding)
            filled = [place for place, line in enumerate(lines) if line.strip()]
            comments = {place for place in filled if _COMMENT.match(lines[place])}
            if comments and not warned:
                warn(f"{block.place(min(comments))}: this comment, and any others, are skipped.")
                warned = True
            filled = [place for place in filled if place not in comments]
            records = [parse_line(block, place, lines[place]) for place in filled]
            yield Batch([block.first_line + place for place in filled], records)
        else:
            yield Batch(range(block.first_line, block.first_line + len(lines)), records)


def parse_line(block: Block, place: int, line: bytes) -> Any:
    with contextlib.suppress(orjson.JSONDecodeError):
        return orjson.loads(line)
    try:
        return _LENIENT.decode(line.decode(errors="surrogateescape"))
    except (ValueError, RecursionError) as error:
        raise _broken(block.place(place), error) from None


class _Values:
    """Parses one record at a time from a window on the file, wherever its lines break."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._blocks = source.blocks(BATCH_BYTES, split="characters")
        self._window, self._position = "", 0
        self._line, self._counted_to = 1, 0
        self._blocks_read = 0

    def batches(self) -> Iterator[Batch]:
        """Each has the records that end in one block."""
        for _, own in itertools.groupby(self._records(), lambda _: self._blocks_read):
            numbers, records = zip(*own, strict=True)
            yield Batch(numbers, list(records))

    def _records(self) -> Iterator[tuple[int, Any]]:
        while mark := self._next_mark():
            if mark == "[":
                self._position += 1
                yield from self._items()
            else:
                yield self._record()

    def _items(self) -> Iterator[tuple[int, Any]]:
        while self._next_mark() != "]":
            yield self._record()
            if (mark := self._next_mark()) == ",":
                self._position += 1
            elif mark != "]":
                problem = "Expecting ',' or ']'" if mark else "The array is never closed"
                raise self._broken(json.JSONDecodeError(problem, "", 0), self._position)
        self._position += 1

    def _next_mark(self) -> str:
        """Skip blanks, and return the character after them. At the end there is none."""
        while True:
            self._position = _BLANKS.match(self._window, self._position).end()  # type: ignore[union-attr]
            if self._position < len(self._window) or not self._read_more():
                return self._window[self._position : self._position + 1]

    def _record(self) -> tuple[int, Any]:
        while True:
            try:
                record, end = _LENIENT.raw_decode(self._window, self._position)
            except json.JSONDecodeError as error:
                near_end = error.pos > len(self._window) - 16 or error.msg.startswith(
                    "Unterminated"
                )
                if near_end and len(self._window) - self._position > MAX_LINE:
                    raise self._too_long() from None
                if not (near_end and self._read_more()):
                    raise self._broken(error, error.pos) from None
            except (ValueError, RecursionError) as error:
                raise self._broken(error, self._position) from None
            else:
                if end < len(self._window) or not self._read_more():  # or a number may go on
                    line, self._position = self._line_at(self._position), end
                    return line, record

    def _read_more(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
        block.check_text(self._source.encoding)
        self._line_at(self._position)
        self._window = self._window[self._position :] + block.data.decode(errors="surrogateescape")
        self._position = self._counted_to = 0
        self._blocks_read += 1
        return True

    def _line_at(self, position: int) -> int:
        self._line += self._window.count("\n", self._counted_to, position)
        self._counted_to = position
        return self._line

    def _broken(self, error: Exception, position: int) -> InputError:
        return _broken(f"{self._source.name}, line {self._line_at(position)}", error)

    def _too_long(self) -> InputError:
        return InputError(
            f"{self._source.name}, line {self._line_at(self._position)}: the record is over "
            f"{MAX_LINE:,} bytes. If it holds a list of records, write those as JSON lines, as "
            "with `jq -c '.data[]'`."
        )
