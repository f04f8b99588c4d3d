"""Parsing JSON whose records do not take a line each: an array, or values over many lines."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from gramserve.errors import InputError, input_error
from gramserve.io.lines import MAX_LINE
from gramserve.io.records.base import BATCH_BYTES
from gramserve.io.records.nested import Batch
from gramserve.io.sources import Source

LENIENT = json.JSONDecoder(strict=False)
"""Python's own writer gives NaN and halves of surrogate pairs, which orjson refuses."""

_BLANKS = re.compile(r"[ \t\r\n]*")


def not_json(file: str, line: int, error: Exception) -> InputError:
    problem = error.msg if isinstance(error, json.JSONDecodeError) else "too deep or too long"
    reason = (
        f"this record is not valid JSON ({problem}). Mend or remove it. If the file is "
        "plain text, pass --format=text."
    )
    return input_error(file, line, reason)


class Values:
    """Parses one record at a time from a window on the file, wherever its lines break."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._blocks = source.text_blocks(BATCH_BYTES, split="characters")
        self._window, self._position = "", 0
        self._line, self._counted_to = 1, 0
        self._blocks_read = 0

    def batches(self) -> Iterator[Batch]:
        """Yield together the records that end in one block."""
        for _, own in itertools.groupby(self._records(), lambda _: self._blocks_read):
            numbers, records, written = zip(*own, strict=True)
            yield Batch(numbers, list(records), written)

    def _records(self) -> Iterator[tuple[int, Any, bytes]]:
        while mark := self._next_mark():
            if mark == "[":
                self._position += 1
                yield from self._items()
            else:
                yield self._record()

    def _items(self) -> Iterator[tuple[int, Any, bytes]]:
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

    def _record(self) -> tuple[int, Any, bytes]:
        while True:
            try:
                record, end = LENIENT.raw_decode(self._window, self._position)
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
                    start, self._position = self._position, end
                    written = self._window[start:end].encode(errors="surrogateescape")
                    return self._line_at(start), record, written

    def _read_more(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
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
        return not_json(self._source.name, self._line_at(position), error)

    def _too_long(self) -> InputError:
        reason = (
            f"the record is over {MAX_LINE:,} bytes. If it holds a list of records, write those "
            "as JSON lines, as with `jq -c '.data[]'`."
        )
        return input_error(self._source.name, self._line_at(self._position), reason)
