"""JSON that is not an object on each line is written back in the shape that it had."""

import json
from pathlib import Path

import pytest

import gramserve
from tests import writers

TEXTS = ["w1 w2 w3", "w8 é\nw1", "w4 w4", "w2 w1 w8 w3"]
RECORDS = [{"id": 2**70 + i, "text": text, "tags": [{}]} for i, text in enumerate(TEXTS)]


@pytest.fixture(scope="module")
def perplexities(model_path):
    return gramserve.load(model_path).perplexity(TEXTS).perplexities.tolist()


@pytest.fixture
def scored(perplexities):
    return [each | {"perplexity": own} for each, own in zip(RECORDS, perplexities, strict=True)]


@pytest.mark.parametrize("indent", [None, 2])
def test_an_array_stays_an_array(filtered, scored, indent):
    given = json.dumps(RECORDS, indent=indent)
    made = filtered(given, "out.json")
    assert "as a JSON array, field 'text'" in filtered.said
    assert json.loads(made) == scored == json.loads(filtered(made))
    assert json.loads(filtered(given, bare=True, format="json")) == RECORDS


def test_an_array_may_be_left_empty_and_be_read_again(filtered):
    made = filtered(json.dumps(RECORDS), keep=0)
    assert json.loads(made) == [] == json.loads(filtered(made))


def test_long_arrays_go_into_one(filtered, scored):
    Path("a").write_text(json.dumps(RECORDS * 15_000))
    Path("b").write_text(json.dumps(RECORDS, indent=1))
    assert json.loads(filtered(["a", "b"], threads=2)) == scored * 15_001
    with pytest.raises(gramserve.InputError, match=r"named as JSON lines.*is a JSON array"):
        filtered(["b"], "out.jsonl")


def test_a_string_becomes_an_object_and_a_row_gains_a_cell(filtered, perplexities):
    pairs = list(zip(TEXTS, perplexities, strict=True))
    made = json.loads(filtered(json.dumps(TEXTS)))
    assert made == [{"text": text, "perplexity": own} for text, own in pairs]
    made = json.loads(filtered(json.dumps([[7, text] for text in TEXTS]), field="2"))
    assert made == [[7, text, own] for text, own in pairs]


def test_values_over_many_lines_follow_one_another(filtered, scored):
    made = filtered("".join(json.dumps(each, indent=1) for each in RECORDS)).decode()
    assert json.loads("[" + made.replace("}\n{", "},{") + "]") == scored


def test_an_item_without_text_is_set_aside_but_broken_json_stops_an_array(filtered, scored):
    given = json.dumps([RECORDS[0], {"id": 1}, *RECORDS[1:]])
    assert json.loads(filtered(given, rejects="bad")) == scored
    assert Path("bad").read_text() == '{"id": 1}\n'
    with pytest.raises(gramserve.InputError, match="never closed"):
        filtered(given[:-1], rejects="bad")


def test_json_lines_may_start_with_a_comment_or_a_broken_line(filtered):
    given = writers.json_lines(RECORDS)
    expected = filtered(given)
    assert filtered("# exported today\n" + given) == expected
    assert "this comment, and any others, are skipped" in filtered.said
    for broken in ('{"text": "cut\n', '{"text": "w1"} and more\n'):
        assert filtered(broken + given, rejects="bad") == expected
