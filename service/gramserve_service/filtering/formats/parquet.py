"""Parquet. The other columns pass through as Arrow arrays, with their types."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyarrow
import pyarrow.parquet

from gramserve.building.formats.records.parquet import ParquetRecords
from gramserve.building.formats.records.text_field import choose_text
from gramserve_service.filtering.formats.base import Columns, Part, RecordFile, Write

_ROW_GROUP_BYTES = 1 << 25
_TYPES = {float: pyarrow.float64(), str: pyarrow.string()}
_CODECS = ("snappy", "gzip", "brotli", "zstd", "lz4")


class Parquet(RecordFile):
    kind = "Parquet"
    unit = "row"

    def __init__(self, records: ParquetRecords, field: str | None) -> None:
        self._records, self._schema = records, records.file.schema_arrow
        self._field = choose_text(records, field) if records.fields else None
        super().__init__(records.name, f"Parquet, {self._field or 'with no rows'}", self._schema)

    def read(self) -> Iterator[tuple[range, Any]]:
        return self._records.arrow_batches()

    def parse(self, piece: tuple[range, Any]) -> Part:
        numbers, batch = piece
        assert self._field
        own = self._records.as_records(numbers, batch.select([self._field.key.steps[0]]))
        return Part(numbers, self._records.values_in(own, self._field), batch, [])

    def render(self, records: Any, kept: list[int], columns: Columns) -> list[Any]:
        batch = records.take(pyarrow.array(kept, pyarrow.int64()))
        named = zip(batch.schema.names, batch.columns, strict=True)
        return [column for name, column in named if name not in columns] + list(columns.values())

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        fields = [each for each in self._schema if each.name not in added]
        fields += [pyarrow.field(name, _TYPES[kind]) for name, kind in added.items()]
        schema, held, size = pyarrow.schema(fields, self._metadata(added)), list[Any](), 0

        def write(arrays: list[Any]) -> None:
            nonlocal size
            held.append(pyarrow.record_batch(arrays, schema=schema))
            if (size := size + held[-1].nbytes) > _ROW_GROUP_BYTES:
                flush()

        def flush() -> None:
            nonlocal size
            file.write_table(pyarrow.Table.from_batches(held, schema))
            held.clear()
            size = 0

        with pyarrow.parquet.ParquetWriter(out, schema, compression=self._codec()) as file:
            yield write
            flush()

    def _metadata(self, added: dict[str, type]) -> dict[bytes, bytes]:
        """Hugging Face's list of the columns would no longer be true."""
        own = self._schema.metadata or {}
        return {key: value for key, value in own.items() if not (added and key == b"huggingface")}

    def _codec(self) -> str:
        metadata = self._records.file.metadata
        used = metadata.num_row_groups and metadata.row_group(0).column(0).compression.lower()
        return str(used) if used in _CODECS else "none" if used == "uncompressed" else _CODECS[0]
