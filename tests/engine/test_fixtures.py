"""Files that were written before, and names that programs use, keep working."""

import contextlib
import json
import pickle

import pytest

import gramserve
from gramserve import kenlm
from tests.fixtures.make import MODELS, answers_of
from tests.fixtures.surface import ADAPTERS, adapter_surface, lost, surface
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


def test_the_pickles_of_the_second_release_still_work(monkeypatch):
    monkeypatch.chdir(FIXTURES)
    kept = pickle.loads((FIXTURES / "v2.pickle").read_bytes())
    model, asked = kept["model"], ["the cat"]
    now = [
        model.score(asked),
        model.logprob(asked, details=True),
        model.perplexity(asked),
        model.advance(model.begin(), ["the"]),
        model.next(["the"]),
    ]
    assert repr(kept["results"]) == repr(kept["client's results"]) == repr(now)
    assert model.count(kept["batch"]) == model.count(kept["client's batch"]) == model.count(asked)
    for error in kept["errors"]:
        assert (type(error), error.code, error.item) == (gramserve.QueryError, "ngram_too_long", 1)
    assert [error.code for error in kept["other errors"][1:]] == ["unreachable", "stale_state"]
    assert kept["labels"][0] == kept["labels"][1]
    after_start = kenlm.Model("v1-trie.gslm").BaseFullScore(kept["state"], "the", kenlm.State())
    assert after_start == kept["full score"]
    client, _ = kept["clients"]
    with pytest.raises(gramserve.QueryError, match="one string"):
        client.count("the cat")


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("releases/*/surface.json")), ids=lambda path: path.parent.name
)
def test_no_name_parameter_or_flag_of_a_release_is_lost(path):
    released, present = json.loads(path.read_text()), surface()
    if any("transformers" in name for name in released):
        with contextlib.suppress(ImportError):
            present |= adapter_surface("transformers")
        released = {k: v for k, v in released.items() if k in present or "transformers" not in k}
    assert list(lost(released, present)) == []


@pytest.mark.parametrize(
    ("present", "is_kept"),
    [
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a, b=1, e=0, *, c=2)", True),
        ("(a, e=0, b=1, *, c=2)", False),
        ("(a, b=1, *, c=3)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, b=1)", False),
    ],
)
def test_what_counts_as_lost(present, is_kept):
    assert (not list(lost({"f": "(a, b=1, *, c=2)"}, {"f": present}))) == is_kept


def test_the_public_surface_changes_only_on_purpose():
    assert surface() == json.loads((FIXTURES / "surface.json").read_text())


@pytest.mark.parametrize("decoder", ADAPTERS)
def test_the_names_and_signatures_of_the_adapters(decoder):
    needs(decoder)
    assert adapter_surface(decoder) == json.loads((FIXTURES / "adapters.json").read_text())[decoder]
    for path in FIXTURES.glob("releases/*/adapters.json"):
        released = json.loads(path.read_text()).get(decoder, {})
        assert list(lost(released, adapter_surface(decoder))) == []
