"""Labelled texts in each of their forms give the classifier of `label TAB text`."""

import pytest

import gramserve
from tests.support import train_classifier
from tests.writers import json_lines, parquet, table, tar, zipped

ROWS = [
    ("bad", "a dull film"),
    ("bad", 'a long , "dull" story'),
    ("good", "a fine film"),
    ("good", "a fine and funny story"),
]
PLAIN = "".join(f"{label}\t{text}\n" for label, text in ROWS)
RECORDS = [{"id": i, "text": text, "label": label} for i, (label, text) in enumerate(ROWS)]
IN_FOLDERS = {f"{label}/{i}.txt": text.encode() for i, (label, text) in enumerate(ROWS)}
FORMS = {
    "JSON lines": (json_lines([*RECORDS, {"text": None, "label": "bad"}]), {}),
    "Parquet": (parquet(RECORDS), {}),
    "CSV": (table([("id", "text", "label"), *map(dict.values, RECORDS)]), {}),
    "CSV with no header": (table(ROWS), {}),
    "TSV with a header": ("label\ttext\n" + PLAIN, {}),
    "the label last": (
        table([("sentence", "mood"), *(row[::-1] for row in ROWS)], delimiter="\t"),
        {},
    ),
    "named": (table((row[::-1] for row in ROWS), delimiter="\t"), {"label_field": 2}),
    "an archive of folders": (zipped(IN_FOLDERS), {}),
    "inside one more": (tar({f"set/train/{name}": data for name, data in IN_FOLDERS.items()}), {}),
    "an archive of a file": (tar({"set/train.tsv": PLAIN.encode()}, "w:gz"), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_one_classifier(tmp_path, form):
    data, options = FORMS[form]
    expected = train_classifier(tmp_path, PLAIN, name="plain").read_bytes()
    assert train_classifier(tmp_path, data, **options).read_bytes() == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (json_lines([*RECORDS, {"text": "so so"}]), "line 5: field 'label' is empty"),
        (
            json_lines({"text": text, "a": label, "b": label} for label, text in ROWS),
            "`label_field`",
        ),
        (zipped(IN_FOLDERS | {"loose.txt": b"a film"}), "loose.txt is in no label's folder"),
        ("<!DOCTYPE html>\n<html>\n", "HTML page"),
    ],
    ids=range(4),
)
def test_refusals(tmp_path, data, message):
    with pytest.raises(gramserve.InputError, match=message):
        train_classifier(tmp_path, data)
