"""Parquet files, read a few rows at a time by pyarrow."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from gramserve.errors import InputError
from gramserve.io.files import InputFile
from gramserve.io.records.base import BATCH_BYTES, SAMPLE_RECORDS, Field
from gramserve.io.records.nested import Batch, NestedRecords
from gramserve.io.records.rewriting import Rewriter
from gramserve.io.sources import Reading

_MAGIC = b"PAR1\x15"
"""The last byte starts the header of the first page, and keeps text from passing for Parquet."""
_MOST_ROWS = 1 << 13
_NOT_FOR_PYTHON = ValueError, OverflowError, KeyError
"""How pyarrow refuses a value that Python's own types cannot hold."""


class ParquetRecords(NestedRecords):
    title, unit, is_binary = "Parquet", "row", True
    suffixes: ClassVar = {".parquet": "Parquet"}

    def __init__(self, file: InputFile, reading: Reading) -> None:
        try:
            import pyarrow.parquet  # noqa: F401
        except ImportError:
            raise InputError(
                f"{file.name} is a Parquet file, which needs pyarrow. Install the extra: "
                "gramserve[parquet]."
            ) from None
        self.name = file.name
        with self._checking():
            self._raw = file.path or file.seekable("a Parquet file")
        self.file = self.reopen("us")
        first = next(self.arrow_batches(None, SAMPLE_RECORDS), None)
        super().__init__(file.name, self.title, self.as_records(*first).records if first else [])

    @staticmethod
    def sniff(source: InputFile) -> bool:
        return source.head.startswith(_MAGIC)

    def rewriter(self, field: str | None) -> Rewriter:
        from gramserve.io.formats.parquet_writer import ParquetRewriter  # which needs pyarrow

        return ParquetRewriter(self, field)

    def reopen(self, int96_unit: str) -> Any:
        """Open the file, to read the INT96 times of Spark and Hive in a unit such as "us".

        pyarrow's usual nanoseconds wrap round outside the years 1678 to 2261.
        """
        import pyarrow.parquet

        with self._checking():
            return pyarrow.parquet.ParquetFile(
                self._raw,
                buffer_size=BATCH_BYTES,  # which keeps it from reading a whole row group at once
                pre_buffer=False,
                coerce_int96_timestamp_unit=int96_unit,
            )

    def batches(self, fields: Sequence[Field]) -> Iterator[Batch]:
        columns = list({field.key.steps[0]: None for field in fields})
        return itertools.starmap(self.as_records, self.arrow_batches(columns))

    def as_records(self, numbers: range, batch: Any) -> Batch:
        with self._checking():
            try:
                return Batch(numbers, batch.to_pylist())
            except _NOT_FOR_PYTHON:
                return Batch(numbers, list(map(_as_python, batch.to_struct_array())))

    def arrow_batches(
        self, columns: list[str] | None = None, most_rows: int = _MOST_ROWS, file: Any = None
    ) -> Iterator[tuple[range, Any]]:
        """Yield the numbers of some rows, and those rows as pyarrow has them.

        `file` is one that `reopen` gave, in place of the usual one.
        """
        file = file or self.file
        with self._checking():
            metadata, first = file.metadata, 1
            for number in range(metadata.num_row_groups):
                group = metadata.row_group(number)
                rows = BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1)
                size = min(max(rows, 16), most_rows)
                for batch in file.iter_batches(size, [number], columns, use_threads=False):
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


def _as_python(scalar: Any) -> Any:
    """Convert one of pyarrow's values, giving as a number or bytes what Python has no type for.

    Those are times in nanoseconds, dates past the year 9999, and strings that are not UTF-8.
    """
    import pyarrow

    with contextlib.suppress(*_NOT_FOR_PYTHON):
        return scalar.as_py()
    if isinstance(scalar, pyarrow.StructScalar):
        return {name: _as_python(each) for name, each in scalar.items()}
    if isinstance(scalar, pyarrow.ListScalar):
        return list(map(_as_python, scalar.values))
    return scalar.as_buffer().to_pybytes() if hasattr(scalar, "as_buffer") else scalar.value


FORMAT = ParquetRecords
