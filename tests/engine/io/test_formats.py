"""The list of formats: a new one takes a module and a line, and every command then has it."""

import json
from pathlib import Path

import pytest

import gramserve.io
from tests.support import INPUTS, build, python, run

CLEAN = INPUTS / "clean.txt"
WITH_TOY = f"""
import inspect, sys
from gramserve.io import formats
sys.path.append({str(Path(__file__).parent)!r})
exec(inspect.getsource(formats).replace("}}", "'play': 'toy_format'}}"), vars(formats))
"""
"""Runs the list's own source with one more line in it."""


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    said = (f'<say who="ann">{line}</say>' for line in CLEAN.read_text("utf-8").splitlines())
    path = tmp_path_factory.mktemp("play") / "play.xml"
    path.write_text("\n".join(['<?xml version="1.0"?>', "<play>", *said, "</play>"]), "utf-8")
    return path


def test_a_build_recognises_a_new_format(tmp_path, play):
    run("build", play, "-o", tmp_path / "play.gslm", "--order", 2, prelude=WITH_TOY)
    assert (tmp_path / "play.gslm").read_bytes() == build(tmp_path, CLEAN, order=2).read_bytes()


def test_a_query_command_takes_a_new_format_by_name(model_path, play):
    answers = run("logprob", model_path, play, "--format", "play", prelude=WITH_TOY)
    assert answers == run("logprob", model_path, CLEAN)


def test_the_filter_writes_a_format_with_no_writer_as_json_lines(model_path, play):
    written = run("filter", model_path, play, "-o", "-", "--format", "play", prelude=WITH_TOY)
    records = list(map(json.loads, written.splitlines()))
    assert [each["text"] for each in records] == CLEAN.read_text(encoding="utf-8").splitlines()
    assert list(records[0]) == ["who", "text", "perplexity"]


def test_the_list_loads_without_numpy(tmp_path):
    program = "import sys; from gramserve.io import TEXT_FORMATS; print('numpy' in sys.modules)"
    assert python(program, cwd=tmp_path).strip() == "False"


def test_every_exported_name_loads_and_no_other():
    assert all(hasattr(gramserve.io, name) for name in dir(gramserve.io))
    assert "text_blocks" in dir(gramserve.io)
    assert not hasattr(gramserve.io, "Source")
