"""Files that were written before, and names that programs use, keep working."""

import json
import pickle

import pytest

import gramserve
from gramserve import kenlm
from tests.fixtures.make import MODELS, answers_of
from tests.fixtures.surface import ADAPTERS, adapter_surface, surface
from tests.support import FIXTURES, needs

ANSWERS = json.loads((FIXTURES / "answers.json").read_text())


@pytest.mark.parametrize("name", ANSWERS)
def test_a_kept_file_gives_the_answers_that_it_gave(name):
    load = gramserve.OnlineCharModel.load if name.endswith(".online") else gramserve.load
    answers = answers_of(load(FIXTURES / name))
    assert answers == {query: pytest.approx(kept, 1e-9) for query, kept in ANSWERS[name].items()}


def test_every_store_has_a_kept_file():
    assert {name.partition("-")[2].removesuffix(".gslm") for name in ANSWERS} >= set(MODELS)


def test_the_pickles_of_the_first_release_still_work(monkeypatch):
    monkeypatch.chdir(FIXTURES)  # they name the model by a relative path
    kept = pickle.loads((FIXTURES / "v1.pickle").read_bytes())
    model = gramserve.load("v1-trie.gslm")
    expected = model.logprob(["the cat sat"]).log10_probs.item()
    assert kept["model"].logprob(kept["batch"]).log10_probs.item() == expected
    assert kept["result"].log10_probs.item() == expected
    assert kept["drop-in"].score("the cat sat") == pytest.approx(expected)
    after_the = model.score(["<s> the cat"]).log10_probs.item()
    assert model.advance(kept["advanced"].states, ["cat"]).log10_probs.item() == after_the
    assert kept["drop-in"].BaseScore(kept["state"], "cat", kenlm.State()) == after_the
    assert (kept["full score"].ngram_length, kept["config"]) == (2, kenlm.Config())
    assert kept["error"].code == "ngram_too_long"


def test_the_public_names_signatures_and_flags():
    assert surface() == json.loads((FIXTURES / "surface.json").read_text())


@pytest.mark.parametrize("decoder", ADAPTERS)
def test_the_names_and_signatures_of_the_adapters(decoder):
    needs(decoder)
    assert adapter_surface(decoder) == json.loads((FIXTURES / "adapters.json").read_text())[decoder]
