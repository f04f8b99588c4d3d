"""Each second copy of the backoff rule gives what the scorer's passes do."""

import numpy as np
import pytest

import gramserve
from tests.support import model_of


def by_the_passes(model, sentences):
    """`advance` never takes the walk, and a phrase never takes the quick path."""
    inside = model.advance(model.begin(), sentences)
    end = gramserve.Batch(
        np.full(len(sentences), 2), np.arange(len(sentences) + 1), model.info()["vocabulary_id"]
    )
    return inside.log10_probs + model.advance(inside.states, end).log10_probs


def test_the_walk_over_characters(tmp_path, train, held_out):
    model = model_of(tmp_path, train, unit="char", order=7)
    assert model.logprob(held_out).log10_probs == pytest.approx(by_the_passes(model, held_out))


def test_the_words_after_a_context(model_path, held_out):
    model = gramserve.load(model_path)
    words = np.arange(2, model.info()["ngrams_by_order"][0])
    for state in model.advance(model.begin(), held_out[:40]).states.reshape(-1, 1):
        scored = model.advance(state, words).log10_probs
        assert model.distribution(state)[0, words] == pytest.approx(scored)


def test_the_scorer_of_a_builds_table(tmp_path, model_path, train):
    (tmp_path / "tune.txt").write_text("\n".join(train[:200]))
    report = gramserve.mix([model_path] * 2, tmp_path / "mixed.gslm", tune=tmp_path / "tune.txt")
    scored = gramserve.load(model_path).perplexity(["\n".join(train[:200])])
    assert report["parts"][0]["perplexity"] == pytest.approx(scored.perplexities[0], rel=1e-5)
