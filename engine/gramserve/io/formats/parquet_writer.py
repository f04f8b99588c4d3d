"""Writing Parquet back with more columns. The other columns pass through, with their types."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet

from gramserve.io.formats.parquet import ParquetRecords
from gramserve.io.formats.parquet_times import times_of
from gramserve.io.records.rewriting import Columns, Part, Rewriter, Write
from gramserve.io.records.text_field import choose_text

_ROW_GROUP_BYTES = 1 << 25
_TYPES = {int: pyarrow.int64(), float: pyarrow.float64(), str: pyarrow.string()}
_SPARK_TYPES = {int: "long", float: "double", str: "string"}
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_OTHER_SCHEMAS = b"huggingface", b"parquet.avro.schema", b"avro.schema", b"iceberg.schema"
"""Lists of the columns that programs keep in the footer, and trust over the file's own."""
_CODECS = ("snappy", "gzip", "brotli", "zstd", "lz4")


class ParquetRewriter(Rewriter):
    kind = "Parquet"
    unit = "row"

    def __init__(self, records: ParquetRecords, field: str | None) -> None:
        self._records, self._times = records, times_of(records)
        self.shape = self._schema = self._times.schema
        self._field = choose_text(records, field) if records.fields else None
        pieces = records.arrow_batches(file=self._times.file)
        super().__init__(records.name, f"Parquet, {self._field or 'with no rows'}", pieces)

    def parse(self, piece: tuple[range, Any]) -> Part:
        numbers, batch = piece
        assert self._field
        own = self._records.as_records(numbers, batch.select([self._field.key.steps[0]]))
        return Part(numbers, self._records.values_in(own, self._field), batch, [])

    def render(self, records: Any, kept: list[int], columns: Columns) -> list[Any]:
        named = zip(records.schema.names, records.columns, strict=True)
        own = [_take(column, kept) for name, column in named if name not in columns]
        return own + list(columns.values())

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        fields = [each for each in self._schema if each.name not in added]
        fields += [pyarrow.field(name, _TYPES[kind]) for name, kind in added.items()]
        schema, held, size = pyarrow.schema(fields, self._metadata(added)), list[Any](), 0

        def write(arrays: list[Any]) -> None:
            nonlocal size
            held.append(pyarrow.record_batch(arrays, schema=schema))
            if (size := size + held[-1].get_total_buffer_size()) > _ROW_GROUP_BYTES:
                flush()

        def flush() -> None:
            nonlocal size
            file.write_table(pyarrow.Table.from_batches(held, schema))
            held.clear()
            size = 0

        with pyarrow.parquet.ParquetWriter(
            out,
            schema,
            compression=self._codec(),
            use_deprecated_int96_timestamps=self._times.as_int96,
        ) as file:
            yield write
            flush()

    def _metadata(self, added: dict[str, type]) -> dict[bytes, bytes]:
        """Give the footer's notes, with the added columns in Spark's schema and no other schema."""
        notes: dict[bytes, bytes] = dict(self._schema.metadata or {})
        if not added:
            return notes
        for key in _OTHER_SCHEMAS:
            notes.pop(key, None)
        with contextlib.suppress(KeyError, ValueError, TypeError):
            notes[_SPARK_SCHEMA] = _with_columns(notes.pop(_SPARK_SCHEMA), added)
        return notes

    def _codec(self) -> str:
        metadata = self._records.file.metadata
        used = metadata.num_row_groups and metadata.row_group(0).column(0).compression.lower()
        return str(used) if used in _CODECS else "none" if used == "uncompressed" else _CODECS[0]


def _take(column: Any, places: list[int]) -> Any:
    try:
        return column.take(pyarrow.array(places, pyarrow.int64()))
    except pyarrow.ArrowNotImplementedError:  # as for string_view, which can still be sliced
        runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
        return pyarrow.concat_arrays([column.slice(run[0], len(run)) for run in runs])


def _with_columns(spark_schema: bytes, added: dict[str, type]) -> bytes:
    schema = json.loads(spark_schema)
    schema["fields"] = [each for each in schema["fields"] if each["name"] not in added] + [
        {"name": name, "type": _SPARK_TYPES[kind], "nullable": True, "metadata": {}}
        for name, kind in added.items()
    ]
    return json.dumps(schema).encode()
