"""Corpora that are records."""

import gzip
import json
import tracemalloc

import pytest

import gramserve
from gramserve.io.queries import text_blocks
from gramserve.io.sources import Reading
from tests.support import INPUTS, build, model_of, python, shared
from tests.writers import json_lines, parquet, table

LINES = (INPUTS / "clean.txt").read_text(encoding="utf-8").splitlines()


def each(make):
    return [make(number, line) for number, line in enumerate(LINES)]


RECORDS = each(lambda i, line: {"id": i, "url": f"page/{i}", "Text": line})
TWO_TEXTS = each(lambda i, line: {"pair": {"de": f"das ist Satz {i}", "en": line}})
SAME_TEXT = {
    "any case": (json_lines(RECORDS), {}),
    "the only prose": (json_lines(each(lambda i, line: {"k": f"k{i}", "body": line})), {}),
    "a dotted path": (json_lines(TWO_TEXTS), {"field": "pair.en"}),
    "through a list": (
        json_lines(each(lambda _, line: {"a": [{"b": line}, {"b": "x"}]})),
        {"field": "a.0.b"},
    ),
    "tokens": (
        json_lines(each(lambda _, line: {"tokens": line.split(), "n": None})),
        {"field": "tokens"},
    ),
    "empty and null": (json_lines([{"Text": None}, {"Text": " "}, {}, *RECORDS]), {}),
    "Python's NaN": (json_lines([{**record, "score": float("nan")} for record in RECORDS]), {}),
    "under a comment": ("# exported today\n" + json_lines(RECORDS), {}),
    "compressed UTF-16": (gzip.compress(json_lines(RECORDS).encode("utf-16")), {}),
    "an array": (json.dumps(RECORDS), {}),
    "an indented array": (json.dumps(RECORDS, indent=2).replace("\n", "\r\n"), {}),
    "an array of strings": (json.dumps(LINES), {}),
    "indented objects": ("".join(json.dumps(record, indent=1) for record in RECORDS), {}),
    "CSV": (table([("id", "content"), *enumerate(LINES)]), {}),
    "one column": (table([["text"], *([line] for line in LINES)]), {}),
    "a line break in a cell": (table([("id", "text"), (7, "\n".join(LINES))]), {}),
    "semicolons": (table([("nr", "Satz"), *enumerate(LINES)], delimiter=";"), {}),
    "a column's number": (table(each(lambda i, line: (f"das ist Satz {i}", line))), {"field": 2}),
    "bars": ("".join(each(lambda i, line: f"LJ001-{i:04}|{line}|{line}\n")), {}),
    "Parquet": (parquet(RECORDS, row_group_size=5), {}),
    "nested Parquet": (parquet(TWO_TEXTS), {"field": "pair.en"}),
    "compressed Parquet": (gzip.compress(parquet([{"id": 0, "Text": None}, *RECORDS])), {}),
}


@pytest.mark.parametrize("name", SAME_TEXT)
def test_records_give_the_model_of_their_text(tmp_path, name):
    data, options = SAME_TEXT[name]
    clean = build(tmp_path, LINES, "clean").read_bytes()
    assert build(tmp_path, data, **options).read_bytes() == clean


LONG = json_lines(RECORDS) * 200
REFUSED = {
    r"not clear which field has the text.*'pair.de'.*'pair.en'.*`field`": (
        json_lines(TWO_TEXTS),
        {},
    ),
    r"no field 'body'.*'id'.*'url'.*'Text'": (json_lines(RECORDS), {"field": "body"}),
    r"input, line 2401: this record is not valid JSON": (LONG + '{"Text": "cut sho', {}),
    r"input, line 1: this record is not valid JSON": ('xt": "a b"}\n' + LONG, {}),
    r"line 2401: field 'Text' holds something that is not text": (LONG + '{"Text": {"a": 1}}', {}),
    r"line 2401: this record is not like the others": (LONG + "[1, 2]\n", {}),
    r"line 2401: a word is over": (LONG + json_lines([{"Text": "a\nb\n" + "x" * 70_000}]), {}),
    r"line 61: .*never closed": (json.dumps(RECORDS, indent=1)[:-2], {}),
    r"line 14: a cell starts with a quote": (
        table([("id", "text"), *enumerate(LINES)]) + '9,"a b\n',
        {},
    ),
    r"line 14: the row has 3 cells.*field='2-'": (
        table([("id", "text"), *enumerate(LINES)]) + "9,a, b\n",
        {},
    ),
    r"not a whole, sound Parquet file": (parquet(RECORDS)[:-20], {}),
    r"line 3: a word of CoNLL-U": (
        "# text = a b\n1\ta" + "\t_" * 8 + "\n2\tb\n",
        {"format": "conllu"},
    ),
    r"names no field": (LONG, {"field": 0}),
}


@pytest.mark.parametrize("message", REFUSED, ids=range(len(REFUSED)))
def test_a_refusal_names_the_place_or_the_fields(tmp_path, message):
    data, options = REFUSED[message]
    with pytest.raises(gramserve.InputError, match=message):
        build(tmp_path, data, **options)


def test_conllu_offers_its_text_and_its_columns(tmp_path):
    rows = [
        ("1-2", "zum", "_"),
        ("1", "zu", "ADP"),
        ("2", "dem", "DET"),
        ("3", "Haus", "NOUN"),
        ("3.1", "x", "X"),
    ]
    lines = [f"{number}\t{form}\t_\t{tag}" + "\t_" * 6 for number, form, tag in rows]
    for field, sentence in {
        None: "zum Haus",
        "form": "zu dem Haus",
        "upos": "ADP DET NOUN",
    }.items():
        model = model_of(tmp_path, [*lines, "", *lines], field=field)
        assert model.count([f"<s> {sentence} </s>"]).tolist() == [2]


@pytest.mark.parametrize(
    "text",
    [
        "yes, we did\nno, we did not\nwell, perhaps\nthen, at last, it came\n",
        '["quoted"] is how he wrote it\nand so on\n',
        "{ a brace } opens this line\nand { this one }\n",
        "text\ncontent\nword\nsentence\n",
        "1984 was a year\n2001 was a film about space and time\nwe saw it\n",
        "it cost 1,200 pounds\nwe had 3,400 of them\nover 10,000 came\n",
    ],
)
def test_prose_that_looks_a_little_like_records_is_prose(tmp_path, text):
    assert (
        build(tmp_path, text).read_bytes()
        == build(tmp_path, text, "text", format="text").read_bytes()
    )


@pytest.mark.parametrize(
    "name",
    ["wiki.valid.tokens.xz", "opengrm_earnest.txt", "de_gsd/dev.txt.xz", "zh_gsd/dev.txt.xz"],
)
def test_real_corpora_are_prose(tmp_path, name):
    steps = []
    build(tmp_path, shared(f"text/{name}"), order=1, progress=steps.append)
    assert any(step.endswith(" as text, in UTF-8") for step in steps)


@pytest.mark.parametrize("format", ["jsonl", "json", "csv", "parquet"])
def test_records_are_read_as_a_stream(tmp_path, format):
    records = [{"id": i, "text": f"{i} " + "a word " * 300} for i in range(30_000)]
    write = {
        "jsonl": lambda: json_lines(records).encode(),
        "json": lambda: json.dumps(records).encode(),
        "csv": lambda: table([("id", "text"), *map(dict.values, records)]).encode(),
        "parquet": lambda: parquet(records, use_dictionary=False),
    }
    (tmp_path / "file").write_bytes(write[format]())
    tracemalloc.start()
    try:
        size = sum(
            len(block.data) for block in text_blocks(str(tmp_path / "file"), Reading(format))
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert size == sum(
        len(record["text"].rstrip(" " * (format == "csv"))) + 1 for record in records
    )
    assert peak < size * 0.7


def test_parquet_without_pyarrow_names_the_extra(tmp_path):
    (tmp_path / "file").write_bytes(parquet(RECORDS))
    program = """
import sys, gramserve
sys.modules["pyarrow"] = None
try:
    gramserve.build("file", "model.gslm")
except gramserve.InputError as error:
    print(error)
"""
    assert "gramserve[parquet]" in python(program, cwd=tmp_path)
