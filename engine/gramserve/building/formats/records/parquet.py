"""Parquet files, read a few rows at a time by pyarrow."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from gramserve.building.formats.files import InputFile
from gramserve.building.formats.records.base import BATCH_BYTES, SAMPLE_RECORDS, Field
from gramserve.building.formats.records.nested import Batch, NestedRecords
from gramserve.errors import InputError

_MAGIC = b"PAR1\x15"
"""The last byte starts the header of the first page, and keeps text from passing for Parquet."""
_MOST_ROWS = 1 << 13


def is_parquet(file: InputFile) -> bool:
    return file.head.startswith(_MAGIC)


class ParquetRecords(NestedRecords):
    unit = "row"

    def __init__(self, file: InputFile) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise InputError(
                f"{file.name} is a Parquet file, which needs pyarrow. Install the extra: "
                "gramserve[parquet]."
            ) from None
        self.name = file.name
        # The small buffer keeps pyarrow from reading a whole row group at once.
        with self._checking():
            raw = file.path or file.seekable("a Parquet file")
            self.file = pyarrow.parquet.ParquetFile(raw, buffer_size=BATCH_BYTES, pre_buffer=False)
        first = itertools.islice(self._read(None, SAMPLE_RECORDS), 1)
        super().__init__(file.name, "Parquet", [row for batch in first for row in batch.records])

    def batches(self, fields: Sequence[Field]) -> Iterator[Batch]:
        return self._read(list({field.key.steps[0]: None for field in fields}), _MOST_ROWS)

    def _read(self, columns: list[str] | None, most_rows: int) -> Iterator[Batch]:
        for numbers, batch in self.arrow_batches(columns, most_rows):
            yield self.as_records(numbers, batch)

    def as_records(self, numbers: range, batch: Any) -> Batch:
        with self._checking():
            return Batch(numbers, batch.to_pylist())

    def arrow_batches(
        self, columns: list[str] | None = None, most_rows: int = _MOST_ROWS
    ) -> Iterator[tuple[range, Any]]:
        """Yield the numbers of some rows, and those rows as pyarrow has them."""
        with self._checking():
            metadata, first = self.file.metadata, 1
            for number in range(metadata.num_row_groups):
                group = metadata.row_group(number)
                rows = BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1)
                size = min(max(rows, 16), most_rows)
                for batch in self.file.iter_batches(size, [number], columns, use_threads=False):
                    yield range(first, first + len(batch)), batch
                    first += len(batch)

    @contextlib.contextmanager
    def _checking(self) -> Iterator[None]:
        import pyarrow

        try:
            yield
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            reason = str(error).strip().partition("\n")[0]
            raise InputError(
                f"{self.name} is not a whole, sound Parquet file ({reason}). Copy it again."
            ) from None
