"""The filter, run in this process, against `Model.perplexity` and each format's own library."""

import csv
import gzip
import io
import json
import math
from pathlib import Path

import pyarrow.parquet
import pytest
from pytest import approx

import gramserve
from gramserve_service.settings import UsageError
from tests import reference, writers
from tests.support import build

LINES = reference.make_corpus(seed=5, sentences=200, vocabulary=330)
TEXTS = [f"{LINES[i]} w1 w2\n{LINES[i + 1]}" for i in range(0, 180, 2)] + ["w1 w8 w3"] * 10
RECORDS = [
    {"id": i, "text": text, "meta": {"big": 2**70, "é": [None]}} for i, text in enumerate(TEXTS)
]


@pytest.fixture(scope="module")
def perplexities(model_path):
    return gramserve.load(model_path).perplexity(TEXTS).perplexities.tolist()


def records_of(data):
    return list(map(json.loads, data.splitlines()))


def best(values, count):
    return sorted(sorted(range(len(values)), key=values.__getitem__)[:count])


def test_json_lines_keep_their_bytes_and_gain_a_field(filtered, perplexities):
    given = writers.json_lines(RECORDS)
    made = gzip.decompress(filtered(gzip.compress(given.encode("utf-16")), "out.jsonl.gz"))
    expected = [
        {**record, "perplexity": own} for record, own in zip(RECORDS, perplexities, strict=True)
    ]
    assert records_of(made) == expected
    assert all(
        map(str.startswith, made.decode().splitlines(), (each[:-1] for each in given.splitlines()))
    )
    again = filtered(made)
    assert records_of(again) == expected and again.count(b"perplexity") == len(RECORDS)
    assert filtered(given, bare=True) == given.encode()


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_table_gains_a_column(filtered, perplexities, delimiter):
    rows = [[str(i), text, 'say "so", then' * (i % 2)] for i, text in enumerate(TEXTS)]
    made = filtered(writers.table([["id", "text", "note"], *rows], delimiter=delimiter))
    expected = [["id", "text", "note", "perplexity"]]
    expected += [[*row, repr(own)] for row, own in zip(rows, perplexities, strict=True)]
    for data in (made, filtered(made)):
        assert list(csv.reader(io.StringIO(data.decode()), delimiter=delimiter)) == expected


def test_parquet_keeps_its_types(filtered, perplexities):
    records = [
        {"id": i, "text": text, "meta": {"tags": ["a"] * (i % 3)}} for i, text in enumerate(TEXTS)
    ]
    given = writers.parquet(records, row_group_size=30)
    made = filtered(
        filtered(given), "out.parquet", max_perplexity=sorted(perplexities)[40], buckets=True
    )
    table = pyarrow.parquet.read_table(io.BytesIO(made))
    kept = [i for i, own in enumerate(perplexities) if own <= sorted(perplexities)[40]]
    assert table.drop(["perplexity", "bucket"]).equals(
        pyarrow.parquet.read_table(io.BytesIO(given)).take(kept)
    )
    assert table["perplexity"].to_pylist() == [perplexities[i] for i in kept]
    assert pyarrow.parquet.read_table(io.BytesIO(filtered(given, keep=0))).shape == (0, 4)


def test_plain_lines_gain_a_cell_and_blank_ones_are_kept(filtered, model_path):
    lines = [*LINES[:5], "", "w1"]
    expected = gramserve.load(model_path).logprob(lines).perplexities.tolist()
    assert filtered("\r\n".join(lines)).decode() == "".join(
        map("{}\t{!r}\n".format, lines, expected)
    )
    assert "Scored 1 record with no text" in filtered.said


@pytest.mark.parametrize("share", [0, 0.05, 0.3, 0.337, 1])
def test_keep_is_exact_even_among_equals(filtered, perplexities, share):
    kept = records_of(filtered(writers.json_lines(RECORDS), keep=share))
    assert [record["id"] for record in kept] == best(perplexities, round(100 * share))
    same = records_of(
        filtered(writers.json_lines({"id": i, "text": "w1"} for i in range(100)), keep=share)
    )
    assert [record["id"] for record in same] == list(range(round(100 * share)))


def test_thresholds_buckets_and_the_summary(filtered, perplexities):
    ordered = sorted(perplexities)
    made = filtered(
        writers.json_lines(RECORDS),
        buckets=True,
        min_perplexity=ordered[20],
        max_perplexity=ordered[80],
    )
    head, middle = best(perplexities, 30), best(perplexities, 60)
    assert {record["id"]: record["bucket"] for record in records_of(made)} == {
        i: "head" if i in head else "middle" if i in middle else "tail"
        for i, own in enumerate(perplexities)
        if ordered[20] <= own <= ordered[80]
    }
    assert f"Kept {made.count(b'bucket')} of 100 records" in filtered.said
    percentiles, _, _, *bins = filtered.said.partition("percentile")[2].splitlines()[1:]
    shown = list(map(float, percentiles.split()[1:]))
    assert shown == approx([ordered[each - 1] for each in (1, 10, 30, 50, 60, 90, 99)], 1e-3)
    for _, _, edge, _, so_far, *_ in map(str.split, bins[:-1]):
        assert float(so_far[:-1]) == sum(own <= float(edge) for own in perplexities)


def test_against_ranks_by_the_difference_in_cross_entropy(filtered, tmp_path, server, perplexities):
    general = build(tmp_path, LINES[:60], "general", order=2)
    others = gramserve.load(general).perplexity(TEXTS).perplexities
    differences = [math.log2(own / other) for own, other in zip(perplexities, others, strict=True)]
    kept = records_of(
        filtered(writers.json_lines(RECORDS), target=server.url, against=str(general), keep=0.25)
    )
    assert [record["id"] for record in kept] == best(differences, 25) != best(perplexities, 25)
    assert [record["cross_entropy_difference"] for record in kept] == approx(
        [differences[r["id"]] for r in kept]
    )


def test_many_parts_on_many_threads_stay_in_order(filtered, perplexities):
    made = filtered(
        writers.json_lines({"n": i, **RECORDS[i % 100]} for i in range(30_000)), threads=3, keep=0.5
    )
    assert [record["n"] for record in records_of(made)] == best(perplexities * 300, 15_000)


BAD = {
    "JSON": (
        writers.json_lines(RECORDS[:4]),
        [b'{"text": "cut', b'{"id": 1}', b"[1]", b'{"text": 5}', b'{"text": "\xe9"}'],
    ),
    "CSV": (
        "id,text\n1,w1 w2 w3\n2,w1 w8\n3,w4 w4 w1\n",
        [b"4,a,b", b"4", b'4,"w1" w2', b'4,"w1', b"4,\xe9"],
    ),
    "text": ("w1\nw2\nw3\nw4\n", [b"caf\xe9"]),
}


@pytest.mark.parametrize(
    ("sound", "bad"),
    [(sound, each) for sound, own in BAD.values() for each in own],
    ids=lambda each: repr(each)[:16],
)
def test_a_bad_record_stops_it_or_is_set_aside(filtered, sound, bad):
    rest = sound.partition("\n")[2]
    expected, data = filtered(sound + rest), sound.encode() + bad + b"\n" + rest.encode()
    with pytest.raises(gramserve.InputError, match=r"input, line 5: .*To set bad records aside"):
        filtered(data)
    assert Path("out").read_bytes() == expected
    assert sorted(path.name for path in Path().iterdir()) == ["input", "out"]
    assert filtered(data, rejects="bad", keep=1) == expected
    assert Path("bad").read_bytes() == bad + b"\n"
    assert "Set 1 bad record aside in bad. The first is input, line 5" in filtered.said


def test_a_folder_goes_on_where_it_stopped(filtered, perplexities):
    parts = {
        "a.jsonl": RECORDS[:30],
        "b/c.jsonl": RECORDS[30:70],
        "d.jsonl": RECORDS[70:],
        "e.jsonl": [],
    }
    for name, records in parts.items():
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Path("in", name).write_text(writers.json_lines(records) + "broken\n" * (name == "d.jsonl"))

    def stamps():
        return {
            name: Path("out", name).stat().st_ino for name in parts if Path("out", name).exists()
        }

    def ids():
        return [each["id"] for name in parts for each in records_of(Path("out", name).read_bytes())]

    with pytest.raises(gramserve.InputError, match=r"d\.jsonl, line 31"):
        filtered(["in"])
    before = stamps()
    assert list(before) == ["a.jsonl", "b/c.jsonl"]
    Path("in/d.jsonl").write_text(writers.json_lines(parts["d.jsonl"]))
    filtered(["in"])
    assert before.items() < stamps().items() and ids() == list(range(100))
    assert (
        "2 files had been written by an earlier run" in filtered.said
        and "Kept 100 of" in filtered.said
    )
    filtered(["in"], keep=0.3)
    assert ids() == best(perplexities, 30)
    assert [each["id"] for each in records_of(filtered(["in"], "all.jsonl", keep=0.3))] == ids()
    filtered(["in"], target=build(Path(), LINES[:9], order=1), keep=0.3)
    assert ids() != best(perplexities, 30)


@pytest.mark.parametrize(
    ("inputs", "output", "options", "message"),
    [
        (["in/a"], "in/a", {}, "is also an input"),
        (["in"], "in/out", {}, "is inside the input"),
        (["in/a"], "out", {"rejects": "out"}, "or another output"),
        (["in/a", "in/b/a"], "out/", {}, "would both be written"),
        (["in/a", "in/b/a"], "out", {}, "differ in their format"),
        (["in/a"], "out.parquet", {}, "is named as Parquet"),
        (["in/a"], "no/out", {}, "Cannot write"),
        (["in/array", "in/a"], "out", {}, "differ in their format"),
        (["in/a"], "out", {"field": "body"}, "no field 'body'"),
        (["in/a"], "out", {"keep": 30}, "`keep` is 30"),
        (["in/a"], "out", {"max_perplexity": math.nan}, "positive number"),
    ],
)
def test_refusals_touch_nothing(filtered, inputs, output, options, message):
    Path("in/b").mkdir(parents=True)
    Path("in/a").write_text(writers.json_lines(RECORDS))
    Path("in/array").write_text(json.dumps(RECORDS))
    Path("in/b/a").write_text("w1 w2\n")
    before = sorted(Path().rglob("*"))
    with pytest.raises((gramserve.GramserveError, UsageError), match=message):
        filtered(inputs, output, **options)
    assert sorted(Path().rglob("*")) == before


def test_a_mismatch_is_named(filtered):
    filtered(writers.json_lines({"text": text.upper()} for text in TEXTS))
    assert filtered.said.count("the model's words are in lower case") == 1
