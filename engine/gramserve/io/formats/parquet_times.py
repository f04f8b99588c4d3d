"""Passing on the INT96 times of Spark, Hive and Impala with their values, in a type that they read.

An INT96 holds any day to the nanosecond. Arrow has 64 bits, for either the range or the precision.
"""

from typing import Any, NamedTuple

import pyarrow

from gramserve.errors import warn
from gramserve.io.formats.parquet import ParquetRecords


class Times(NamedTuple):
    file: Any
    """The file, opened to read them in the unit that loses nothing."""
    schema: Any
    """What its rows are to be written as."""
    as_int96: bool


def times_of(records: ParquetRecords) -> Times:
    """pyarrow writes all times as INT96 or none. So beside other times, those become 64-bit UTC."""
    file, leaves = records.file, list(records.file.schema)
    paths = [leaf.path for leaf in leaves if leaf.physical_type == "INT96"]
    if not paths:
        return Times(file, file.schema_arrow, False)
    if _needs_nanoseconds(records, paths):
        file = records.reopen("ns")
    if not any(leaf.logical_type.type == "TIMESTAMP" for leaf in leaves):
        return Times(file, file.schema_arrow, True)
    fields = map(_in_utc, file.schema_arrow, records.reopen("ms").schema_arrow)
    return Times(file, pyarrow.schema(fields, file.schema_arrow.metadata), False)


def _needs_nanoseconds(records: ParquetRecords, paths: list[str]) -> bool:
    """Whether some time has digits below a microsecond, and all fit 64 bits of nanoseconds."""
    has_digits, all_fit = False, True
    in_both_units = (
        records.arrow_batches(paths),
        records.arrow_batches(paths, file=records.reopen("ns")),
    )
    for (_, coarse), (_, fine) in zip(*in_both_units, strict=True):
        for micro, nano in zip(coarse.columns, fine.columns, strict=True):
            has_digits |= not micro.cast(nano.type, safe=False).equals(nano)  # both wrap alike
            try:
                micro.cast(nano.type)
            except pyarrow.ArrowInvalid:
                all_fit = False
    if has_digits and not all_fit:
        warn(
            f"{records.name} has INT96 times with nanoseconds, and some outside the years 1678 to "
            "2261. They are all written to the microsecond."
        )
    return has_digits and all_fit


def _in_utc(field: Any, in_milliseconds: Any) -> Any:
    """Give a field's INT96 times the zone UTC. They are those whose unit follows the reader's."""
    kind, other = field.type, in_milliseconds.type
    if kind == other:
        return field
    if pyarrow.types.is_timestamp(kind):
        return field.with_type(pyarrow.timestamp(kind.unit, "UTC"))
    inner = [_in_utc(kind.field(i), other.field(i)) for i in range(kind.num_fields)]
    if pyarrow.types.is_struct(kind):
        return field.with_type(pyarrow.struct(inner))
    if pyarrow.types.is_map(kind):
        return field.with_type(pyarrow.map_(*inner[0].type))
    return field.with_type(pyarrow.list_(inner[0]))
