"""Files that were written before, and names that programs use, keep working."""

import json

import pytest

import gramserve
from tests.fixtures.make import MODELS, answers_of
from tests.fixtures.surface import surface
from tests.support import FIXTURES

ANSWERS = json.loads((FIXTURES / "answers.json").read_text())


@pytest.mark.parametrize("name", ANSWERS)
def test_a_kept_file_gives_the_answers_that_it_gave(name):
    load = gramserve.OnlineCharModel.load if name.endswith(".online") else gramserve.load
    answers = answers_of(load(FIXTURES / name))
    assert answers == {query: pytest.approx(kept, 1e-9) for query, kept in ANSWERS[name].items()}


def test_every_store_has_a_kept_file():
    assert {name.partition("-")[2].removesuffix(".gslm") for name in ANSWERS} >= set(MODELS)


def test_the_public_names_signatures_and_flags():
    assert surface() == json.loads((FIXTURES / "surface.json").read_text())
