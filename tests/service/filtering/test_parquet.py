"""Parquet as Spark and others write it. Spark 4.3 wrote the files in `fixtures/spark`."""

import datetime
import io
import json
import shutil
from pathlib import Path

import pyarrow
import pyarrow.parquet
import pytest

import gramserve
from tests import writers
from tests.support import FIXTURES, model_of

SPARK = FIXTURES / "spark"
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
TIMES = [
    datetime.datetime(9999, 12, 31, 23, 59, 59, 999999),
    datetime.datetime(1, 1, 1, 12),
    datetime.datetime(1969, 12, 31, 23, 59, 59, 500000),
    None,
]
TEXTS = ["w1 w2 w3", "w8 w1 and more words", "w2 w2 w1 w4"]


def opened(data, unit="us"):
    return pyarrow.parquet.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit=unit)


def written(columns, **options):
    held = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), held, **options)
    return held.getvalue()


def test_int96_times_keep_their_values_and_type_and_sparks_schema_gains_the_columns(filtered):
    made = opened(filtered(filtered((SPARK / "int96.parquet").read_bytes()), buckets=True))
    rows = made.read().to_pylist()
    assert [row["valid_to"] for row in rows] == [row["meta"]["seen"][0] for row in rows] == TIMES
    assert [leaf.physical_type for leaf in made.schema][2:4] == ["INT96", "INT96"]
    fields = json.loads(made.metadata.metadata[SPARK_SCHEMA])["fields"]
    assert [field["name"] for field in fields] == made.schema_arrow.names
    assert [field["type"] for field in fields[-3:]] == ["decimal(8,2)", "double", "string"]


def test_beside_times_with_no_zone_int96_times_become_sparks_other_type_of_instant(filtered):
    made = opened(filtered((SPARK / "two-kinds-of-time.parquet").read_bytes()))
    leaves = {leaf.path: json.loads(leaf.logical_type.to_json()) for leaf in made.schema}
    assert {path: each["isAdjustedToUTC"] for path, each in leaves.items() if len(each) > 1} == {
        "valid_to": True,
        "local": False,
        "meta.seen.list.element": True,
        "meta.ntz": False,
    }
    for name in ("valid_to", "local"):
        assert made.read()[name].cast("timestamp[us]").to_pylist() == TIMES


def test_int96_times_keep_their_nanoseconds(filtered):
    times = pyarrow.array([1_700_000_000_123_456_789, -1, None], "timestamp[ns]")
    given = written({"text": TEXTS, "at": times}, use_deprecated_int96_timestamps=True)
    assert opened(filtered(given), "ns").read()["at"].combine_chunks() == times


OTHER_COLUMNS = {
    "nanoseconds": pyarrow.array([1, 2, 1_700_000_000_123_456_789], "timestamp[ns]"),
    "a time of day": pyarrow.array([1, 2, 3], "time64[ns]"),
    "a duration": pyarrow.array([1, 2, 3], "duration[ns]"),
    "past 9999": pyarrow.array([1, 2, 2**31 - 1], "int32").cast("date32"),
    "an unknown zone": pyarrow.array([1, 2, 3], pyarrow.timestamp("us", "Mars/Olympus")),
    "in a list": pyarrow.array([[1], [], [2**62]], pyarrow.list_(pyarrow.timestamp("us"))),
    "in a map": pyarrow.array([[("a", 1)]] * 3, pyarrow.map_("string", pyarrow.timestamp("ns"))),
    "string_view": pyarrow.array(["a", None, "longer than twelve bytes"], "string_view"),
}


@pytest.mark.parametrize("kind", OTHER_COLUMNS)
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_column_that_is_not_the_text_may_be_of_any_type(filtered, tmp_path, kind, is_nested):
    columns = {"text": pyarrow.array(TEXTS), "other": OTHER_COLUMNS[kind]}
    if is_nested:
        columns = {"page": pyarrow.StructArray.from_arrays(columns.values(), list(columns))}
    given = written(columns)
    table, made = opened(given).read(), opened(filtered(given, keep=0.6)).read()
    assert made.drop(["perplexity"]) == pyarrow.concat_tables([table[:1], table[2:]])
    assert model_of(tmp_path, given).count(["w1", "more words"]).tolist() == [3, 1]


def test_the_text_may_be_a_string_view(filtered):
    given = written({"text": pyarrow.array(TEXTS, "string_view")})
    assert opened(filtered(given)).read().drop(["perplexity"]) == opened(given).read()


def test_the_notes_and_drafts_of_spark_are_not_data(filtered, tmp_path):
    data = (SPARK / "int96.parquet").read_bytes()
    files = {
        "day=1/part-0.parquet": data,
        "_temporary/0/part-1.parquet": data,
        "_committed_1": b'{"added":["part-0.parquet"],"removed":[]}',
        "_started_1": b"",
        "_metadata": b"PAR1\x15",
        "_common_metadata": b"PAR1\x15",
    }
    for name, content in files.items():
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Path("in", name).write_bytes(content)
    for source in (Path("in"), writers.tar(files)):
        assert model_of(tmp_path, source).count(["<s>"]) == [4]
    filtered(["in"])
    assert "Kept 4 of 4" in filtered.said
    shutil.copytree("in/_temporary", "in/_delta_log")
    with pytest.warns(gramserve.BuildWarning) as warned:
        assert model_of(tmp_path, Path("in"), quiet=False).count(["<s>"]) == [4]
    assert "is a Delta table" in str(warned[0].message)
