"""What every store must do."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import gramserve
from gramserve.building.stores import keys
from gramserve.building.stores.tiers import best_tiers
from gramserve.stores.tmphr import first_ranks
from tests import reference
from tests.support import build, model_of

sentences = st.lists(st.sampled_from("abcd"), min_size=1, max_size=7).map(" ".join)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_scores_and_counts_equal_the_plain_reference(tmp_path, exact, train, held_out, order):
    model = model_of(tmp_path, train, order=order, **exact)
    expected, counts = reference.kneser_ney(train, order), reference.count_ngrams(train, order)
    for bos, eos in ((True, True), (False, True), (True, False)):
        wanted = [expected.sentence(line, bos, eos) for line in held_out]
        assert model.logprob(held_out, bos=bos, eos=eos).log10_probs == approx(wanted, 1e-6, 1e-5)
    asked = list(counts | reference.count_ngrams(held_out, order))
    assert model.count(asked).tolist() == [counts[ngram] for ngram in asked]
    assert model.info()["ngrams"] == len(counts) + 1


def test_counts_alone_score_by_stupid_backoff(tmp_path, exact, train, held_out):
    model = model_of(tmp_path, train, order=4, values="counts", **exact)
    expected = reference.StupidBackoff(reference.count_ngrams(train, 4), 4)
    assert model.logprob(held_out).log10_probs == approx(list(map(expected.sentence, held_out)))
    assert model.info()["normalised"] is False


@settings(max_examples=25)
@given(
    corpus=st.lists(sentences, min_size=1, max_size=8),
    queries=st.lists(sentences | st.just("a z b"), max_size=6),
    order=st.integers(1, 9),
)
def test_any_tiny_corpus(tmp_path, exact, corpus, queries, order):
    model = model_of(tmp_path, corpus, order=order, **exact)
    expected, counts = reference.kneser_ney(corpus, order), reference.count_ngrams(corpus, order)
    wanted = list(map(expected.sentence, queries))
    assert model.logprob(queries).log10_probs == approx(wanted, abs=1e-4)
    ngrams = [tuple(query.split()[:order]) for query in queries]
    assert model.count(ngrams).tolist() == [counts[ngram] for ngram in ngrams]


def test_order_32(tmp_path, exact, train):
    lines = [" ".join(train[i : i + 8]) for i in range(0, 160, 4)]
    model, counts = model_of(tmp_path, lines, order=32, **exact), reference.count_ngrams(lines, 32)
    assert model.count(list(counts)).tolist() == list(counts.values())
    assert model.score([lines[0]]).ngram_lengths.tolist() == [32]
    expected = reference.kneser_ney(lines, 32).sentence(" ".join(train[:200]))
    assert model.logprob([" ".join(train[:200])]).log10_probs[0] == approx(expected, 1e-6)


def test_the_bytes_do_not_depend_on_the_budget(tmp_path, any_store, train):
    tight = build(tmp_path, train, "tight", memory="1M", **any_store)
    assert tight.read_bytes() == build(tmp_path, train, **any_store).read_bytes()


@pytest.mark.parametrize("order", [1, 2, 6])
def test_tiny_models_empty_orders_and_empty_batches(tmp_path, any_store, order):
    model = model_of(tmp_path, ["a b"], order=order, **any_store)
    assert (
        len(model.logprob([]).log10_probs) == len(model.score([]).oov) == len(model.count([])) == 0
    )
    assert model.count(["", "a", " ", "z", ""]).tolist() == [0, 1, 0, 0, 0]
    assert model.score(["", "a", ""]).log10_probs[::2].tolist() == [0, 0]
    assert model.logprob([""], eos=False).perplexities.tolist() == [1]
    assert np.isfinite(model.logprob(["a b", "b a b a b a b z"]).log10_probs).all()


def test_an_answer_does_not_depend_on_the_rest_of_its_batch(tmp_path, any_store, train, held_out):
    model = model_of(tmp_path, train, **any_store)
    together = model.logprob(held_out).log10_probs
    assert together.tolist() == [model.logprob([line]).log10_probs[0] for line in held_out]
    ngrams = list(reference.count_ngrams(held_out, 5))[::9]
    assert model.count(ngrams).tolist() == [model.count([ngram])[0] for ngram in ngrams]


def test_quantising_shrinks_the_model_and_keeps_its_perplexity(tmp_path, exact, train, held_out):
    whole = model_of(tmp_path, train, values="probs", **exact)
    binned = model_of(tmp_path, train, values="probs", quantize=6, **exact)
    totals = [model.logprob(held_out).log10_probs.sum() for model in (whole, binned)]
    assert totals[1] != totals[0]
    assert totals[1] == approx(totals[0], rel=1e-3)
    assert binned.info()["bytes"] < whole.info()["bytes"]
    trigrams = [ngram for ngram in reference.count_ngrams(train, 3) if len(ngram) == 3]
    assert 32 < len(set(binned.score(trigrams).log10_probs)) <= 64


def test_colliding_keys_are_hashed_again_and_never_merged(tmp_path, train, monkeypatch):
    extend_all = keys._extend_all

    def collide_under_the_first_seed(nodes, words, seed):
        extend_all(nodes, words, seed)
        if seed == keys._SEEDS[0]:
            nodes[1] = nodes[0]

    monkeypatch.setattr(keys, "_extend_all", collide_under_the_first_seed)
    counts = reference.count_ngrams(train, 2)
    model = model_of(tmp_path, train, order=2, store="tmphr")
    assert model.count(list(counts)).tolist() == list(counts.values())
    monkeypatch.setattr(keys, "_SEEDS", keys._SEEDS[:1])
    with pytest.raises(gramserve.BuildError, match="64-bit keys"):
        build(tmp_path, train, order=2, store="tmphr")


def test_the_ranks_of_the_papers_example_configuration():
    assert first_ranks((8, 10, 20))[:3] == [0, 254, 1278]


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=40))
def test_no_configuration_is_cheaper_than_the_one_found(frequencies):
    frequencies = sorted(frequencies, reverse=True)

    def cost(tiers):
        firsts = first_ranks(tiers)
        if firsts[1] < 0 or firsts[-1] < len(frequencies):
            return math.inf
        shares = [sum(frequencies[a:b]) for a, b in itertools.pairwise(firsts[1:])]
        secondary = sum(n * (bits + 2.5) + 50 for n, bits in zip(shares, tiers[1:], strict=True))
        return sum(frequencies) * tiers[0] + secondary

    widths = range(1, 7)
    others = [(a,) for a in range(7)] + [(a, b) for a in widths for b in widths]
    others += [(a, b, c) for a in widths for b in widths for c in widths if b <= c]
    assert cost(best_tiers(np.array(frequencies), 2.5, 50)) <= min(map(cost, others))
