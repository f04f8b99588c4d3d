"""One output file, in the format of the inputs that go into it."""

import contextlib
from pathlib import Path
from typing import Any

from gramserve.errors import InputError
from gramserve.io import Part, Rewriter, check_output_name, writing


class Output(contextlib.ExitStack):
    """A file of kept records. It appears whole if its `with` block ends well, or not at all."""

    def __init__(self, path: Path, added: dict[str, type], *, is_named: bool = False) -> None:
        """`added` has the type of each new field. `is_named` says that the user chose its name."""
        super().__init__()
        self._path, self._added, self._is_named = path, added, is_named
        self._first: Rewriter | None = None

    def __exit__(self, *exception: Any) -> bool | None:
        if self._first is None and exception[0] is None:  # every input was empty
            self.enter_context(writing(self._path, sweep=self._is_named))
        return super().__exit__(*exception)

    def begin(self, file: Rewriter) -> None:
        """Start on an input. The first sets the format, which the others must share."""
        if self._first is None:
            if self._is_named:
                check_output_name(self._path, file)
            elif file.is_another_format:
                raise InputError(
                    f"{file.name} has no place for a score, so its records are written as "
                    f"{file.kind}. Name one file for them, as in -o kept.jsonl"
                )
            self._first, by_member = file, file.compresses_each_record
            out = self.enter_context(writing(self._path, sweep=self._is_named, by_member=by_member))
            self._write = self.enter_context(file.writer(out, self._added))
        elif (file.kind, file.shape) != (self._first.kind, self._first.shape):
            raise InputError(
                f"{self._first.name} and {file.name} differ in their format or columns, so cannot "
                "go into one file. Name a folder with -o, as in -o filtered/"
            )

    def write(
        self, file: Rewriter, part: Part, kept: list[int], columns: dict[str, list[Any]]
    ) -> None:
        """Write the records at the places `kept`, each with its values of the new fields."""
        if kept:
            self._write(file.render(part.records, kept, columns))
