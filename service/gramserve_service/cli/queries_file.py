"""A command's file of queries: its flags, its lines, and whether they suit the model."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve.internal.options import check_field
from gramserve.io import TEXT_FORMATS
from gramserve_service.logs import log
from gramserve_service.settings import Flags, UsageError

if TYPE_CHECKING:
    from gramserve.io import Block, Reading

QueryFile = Annotated[
    str,
    typer.Argument(
        metavar="[FILE]", help="One item a line; a folder or archive; or - for standard input."
    ),
]
Format = Annotated[
    str,
    typer.Option(metavar="NAME", help=f"What the input is. One of {', '.join(TEXT_FORMATS)}."),
]
Field = Annotated[
    str | None,
    typer.Option(metavar="NAME|N|N-", help="Read records, and take the text from this field."),
]
Language = Annotated[
    str | None,
    typer.Option(metavar="CODE", help="Read a translation file, and take this language's side."),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The input's encoding if not UTF-8; `bytes` keeps any bytes."
    ),
]

_SAMPLE_LINES = 400
_SAMPLE_LINE_BYTES = 400
_ENOUGH_TO_JUDGE = 1 << 18


def reading_of(
    format: Format = "auto",
    field: Field = None,
    encoding: Encoding = None,
    language: Language = None,
) -> "Reading":
    from gramserve.io import Reading

    if format not in TEXT_FORMATS:
        raise UsageError(f"--format is {format!r}, but must be one of {', '.join(TEXT_FORMATS)}.")
    if field is not None:
        check_field(field)
    return Reading(format, encoding, field, language=language)


ReadingFlags = Annotated["Reading", Flags(reading_of)]


class MismatchWatch:
    """Warns, once, if the model does not know the words of the text that passes by."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._sample: list[bytes] = []
        self._stride = 1
        """The sample has one line in so many."""
        self._lines = self._bytes = 0
        self._warned = False

    def following(self, blocks: Iterable["Block"]) -> Iterator["Block"]:
        """Pass the blocks on. Judge when there is enough text, and again at the end."""
        for block in blocks:
            yield block
            before = self._bytes
            self.see(block.data)
            if before < _ENOUGH_TO_JUDGE <= self._bytes:
                self.judge()
        self.judge()

    def see(self, data: bytes) -> None:
        """Keep an even sample of all the lines so far, at a cost that falls as they grow."""
        import numpy as np

        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        while (self._lines + len(ends)) // self._stride > _SAMPLE_LINES:
            self._sample, self._stride = self._sample[::2], 2 * self._stride
        for line in range(-self._lines % self._stride, len(ends), self._stride):
            start = ends[line - 1] + 1 if line else 0
            self._sample.append(_start_of(data[start : ends[line]]))
        self._lines += len(ends)
        self._bytes += len(data)

    def judge(self, share: float | None = None) -> None:
        """`share` is that of unknown words in all the text, if they have been counted."""
        import gramserve
        import gramserve_client
        from gramserve.tools.mismatch import TOO_MANY, explain

        if self._warned or not self._sample or (share is not None and share <= TOO_MANY):
            return
        lines = [line.decode(errors="surrogateescape") for line in self._sample]
        # The answers stand even if a server's limits leave no room for these questions.
        with contextlib.suppress(gramserve.QueryError, gramserve_client.ClientError):
            if warning := explain(self._model, lines, share):
                self._warned = True
                log.warning("%s", warning)


def _start_of(line: bytes) -> bytes:
    """Cut a long line, between words if it has any."""
    if len(line) <= _SAMPLE_LINE_BYTES:
        return line
    start = line[:_SAMPLE_LINE_BYTES]
    return start.rpartition(b" ")[0] or start.decode(errors="ignore").encode()
