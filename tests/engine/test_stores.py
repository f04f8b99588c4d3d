"""What every store must do."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import gramserve
from gramserve.stores import keys
from gramserve.stores.tiers import best_tiers, first_ranks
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


def test_short_fingerprints_err_only_on_absent_ngrams_and_at_their_rate(tmp_path):
    lines = reference.make_corpus(seed=5, sentences=12_000, vocabulary=2000)
    model = model_of(tmp_path, lines, order=3, values="counts", store="tmphr", fingerprint_bits=8)
    counts = reference.count_ngrams(lines, 3)
    assert model.count(list(counts)).tolist() == list(counts.values())
    words = np.array(model.vocabulary()[3:])
    drawn = set(map(tuple, np.random.default_rng(0).choice(words, (100_000, 3)).tolist()))
    absent = list(drawn - counts.keys())
    expected = len(absent) / 256
    assert abs(np.count_nonzero(model.count(absent)) - expected) < 4 * math.sqrt(expected)
    assert model.info()["false_positive_rate"] == 1 / 256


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
