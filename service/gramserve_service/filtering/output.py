"""One output file, in the format of the inputs that go into it."""

import contextlib
from pathlib import Path
from typing import Any, Self

from gramserve.arrays import Array
from gramserve.errors import InputError
from gramserve.io.writing import plain_suffix, writing
from gramserve_service.filtering.formats.base import Part, RecordFile
from gramserve_service.filtering.selection import Selection

_FORMATS = {".parquet": "Parquet", ".jsonl": "JSON lines", ".csv": "a table", ".tsv": "a table"}
"""The names that would mislead if the file were in another format."""


class Output:
    """It appears whole when its `with` block ends well, and otherwise not at all."""

    def __init__(self, path: Path, selection: Selection, *, is_named: bool = False) -> None:
        """`is_named` says that the user chose its name."""
        self._path, self._selection, self._is_named = path, selection, is_named
        self._stack = contextlib.ExitStack()
        self._first: RecordFile | None = None

    def __enter__(self) -> Self:
        self._file = self._stack.enter_context(writing(self._path, sweep=self._is_named))
        return self

    def __exit__(self, *outcome: Any) -> None:
        self._stack.__exit__(*outcome)

    def begin(self, file: RecordFile) -> None:
        if self._first is None:
            named = _FORMATS.get(plain_suffix(self._path), file.kind)
            is_one_column = (file.kind, named) == ("text", "a table")
            if self._is_named and named != file.kind and not is_one_column:
                raise InputError(
                    f"{self._path} is named as {named}, but would be written as {file.name} is, "
                    f"which is {file.kind}. Give it the same suffix."
                )
            self._first = file
            self._write = self._stack.enter_context(file.writer(self._file, self._selection.added))
        elif (file.kind, file.shape) != (self._first.kind, self._first.shape):
            raise InputError(
                f"{self._first.name} and {file.name} differ in their format or columns, so cannot "
                "go into one file. Name a folder with -o, as in -o filtered/"
            )

    def write(self, file: RecordFile, part: Part, scores: Array, first: int) -> int:
        """Return how many of the records were kept. `first` of all the inputs' come before them."""
        kept, columns = self._selection.apply(scores, first)
        if kept:
            self._write(file.render(part.records, kept, columns))
        return len(kept)
