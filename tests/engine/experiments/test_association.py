"""Pairs anywhere in a sentence, arranging words, and the curve and neural stores."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import gramserve
from gramserve.experiments.association.word_order import arrange
from gramserve.model import backend_of
from gramserve.text.batch import Text
from tests import reference
from tests.support import build, model_of

pytestmark = pytest.mark.slow

PAIRS = {"estimator": "association"}
TABLE_1 = [*range(1, 38), *range(39, 50), *range(52, 56), 58, 62, 64, 67, 69, 71, 73, 75, 77, 79]
TABLE_1 += [82, 84, 87, 93, 94, 95, 97, 108, 127, 130, 135, 220, 237, 280]
"""The frequencies of Chen and Lee's 76 classes."""
POLYNOMIAL = [-16.315, 7.8156, -0.70176, 2.7705e-2, -4.6165e-4, 2.7468e-6]

sentences = st.lists(st.sampled_from("abcde"), min_size=2, max_size=6).map(" ".join)


def pairs_of(lines):
    return Counter(pair for line in lines for pair in itertools.combinations(line.split(), 2))


def plain_score(counts, words):
    pairs = itertools.combinations(words, 2)
    return sum(
        math.log10(counts[pair] / counts.total()) if counts[pair] else -100 for pair in pairs
    )


def arranged(model, lines, adjacent=False):
    return [
        line.decode()
        for line in arrange(backend_of(model), Text.of_items(lines), adjacent=adjacent)
    ]


def test_counts_and_scores_equal_the_plain_reference(tmp_path, main_store, train, held_out):
    model, counts = model_of(tmp_path, train, **PAIRS, **main_store), pairs_of(train)
    lines = held_out[:-1]
    asked = [*counts, *pairs_of(lines), ("<s>", "w1")]
    assert model.count(asked).tolist() == [counts[pair] for pair in asked]
    expected = [plain_score(counts, line.split()) for line in lines[:60] + lines[-1:]]
    assert model.logprob(lines[:60] + lines[-1:]).log10_probs == approx(expected)
    assert model.info()["pairs"] == counts.total()
    assert model.score(["w2 w1 w8"]).log10_probs == approx(plain_score(counts, ["w1", "w8"]))


def test_the_bytes_do_not_depend_on_the_budget_or_on_a_rebuild(tmp_path, train):
    path = build(tmp_path, train, **PAIRS)
    assert build(tmp_path, train, "tight", memory="1M", **PAIRS).read_bytes() == path.read_bytes()
    direct = build(tmp_path, train, "direct", store="curve", **PAIRS)
    assert build(tmp_path, path, "again", store="curve").read_bytes() == direct.read_bytes()


def test_pruning_changes_no_score_of_a_pair_that_stays(tmp_path):
    pruned = build(tmp_path, ["a b c", "a b"], prune="0,1", **PAIRS)
    for model in (gramserve.load(pruned), model_of(tmp_path, pruned, name="again")):
        assert model.logprob(["a b", "b c"]).log10_probs == approx([math.log10(2 / 4), -100])


def test_what_an_association_model_refuses(tmp_path, model_path):
    with pytest.raises(gramserve.InputError, match=r"Sentence 2 .* over 1,000 words"):
        build(tmp_path, ["a b", "a " * 1001], **PAIRS)
    with pytest.raises(gramserve.BuildError, match="needs pairs"):
        build(tmp_path, ["a", "b"], **PAIRS)
    with pytest.raises(gramserve.BuildError, match="takes no `order`"):
        build(tmp_path, ["a b"], order=3, **PAIRS)
    with pytest.raises(gramserve.BuildError, match="needs the text"):
        build(tmp_path, model_path, **PAIRS)
    model = model_of(tmp_path, ["a b", "a " * 1000], **PAIRS)
    assert model.count(["a a"]) == [1000 * 999 // 2]
    with pytest.raises(gramserve.QueryError, match="Item 1 has over 1,000 words"):
        model.logprob(["a", "a " * 1001])
    with pytest.raises(gramserve.QueryError, match="no states"):
        model.begin()
    with pytest.raises(gramserve.QueryError, match="Item 0 has 17 words"):
        arranged(model, ["a " * 17])


@settings(max_examples=25)
@given(st.lists(sentences, min_size=1, max_size=8), sentences, st.booleans())
def test_arranging_by_pairs_finds_the_best_of_all_orders(tmp_path, corpus, bag, adjacent):
    counts, neighbours = pairs_of(corpus), reference.count_ngrams(corpus, 2)

    def merit(words):
        unseen = sum(pair not in neighbours for pair in itertools.pairwise(words))
        return plain_score(counts, words) - 1e6 * adjacent * unseen

    model = model_of(tmp_path, corpus, **PAIRS)
    found, reversed_too = arranged(model, [bag, bag[::-1]], adjacent)
    assert found == reversed_too
    assert sorted(found.split()) == sorted(bag.split())
    assert merit(found.split()) == approx(
        max(map(merit, itertools.permutations(bag.split()))), 1e-12
    )


def test_arranging_by_an_ngram_model(model_path, held_out):
    model = gramserve.load(model_path)
    bags = [line for line in held_out if len(line.split()) < 7][-25:]
    for bag, found in zip(bags, arranged(model, bags), strict=True):
        best = model.logprob(list(itertools.permutations(bag.split()))).log10_probs.max()
        assert model.logprob([found]).log10_probs[0] == approx(best)


def test_table_1_gives_the_papers_polynomial(tmp_path):
    rows = [f"a w{number}\t{count}" for number, count in enumerate(TABLE_1)]
    model = model_of(tmp_path, [*rows, "b a\t1", "b b\t2"], store="curve")
    fit = model.info()["fit"]["2"]
    assert fit["classes"] == 76
    assert fit["coefficients"] == approx(POLYNOMIAL, 1e-4)
    curve = np.polynomial.polynomial.polyval(np.arange(1, 77), fit["coefficients"])
    assert curve[0] < 0
    counts = model.count([row.partition("\t")[0] for row in rows])
    assert counts.tolist() == np.rint(curve.clip(min=1)).tolist()


def test_a_curve_of_few_classes_is_exact_and_implied_counts_stay_implied(tmp_path):
    rows = ["a b c\t5", "a b d\t9", "b c d\t700"]
    curve, exact = model_of(tmp_path, rows, store="curve"), model_of(tmp_path, rows, name="exact")
    asked = ["a b c", "a b d", "b c d", "a b", "b c", "d a"]
    assert curve.count(asked).tolist() == [5, 9, 700, 0, 0, 0]
    assert curve.score(asked).log10_probs == approx(exact.score(asked).log10_probs)


def test_the_neural_store_errs_as_much_as_it_says(tmp_path, train):
    model, counts = model_of(tmp_path, train[:7], store="neural", **PAIRS), pairs_of(train[:7])
    info, found = model.info(), model.count(list(counts))
    assert np.mean(found != list(counts.values())) == approx(info["fit"]["wrong_class_rate"])
    assert info["fit"]["wrong_class_rate"] < 0.1
    words = model.vocabulary()[1:]
    unseen = [pair for pair in itertools.product(words, words) if pair not in counts]
    assert np.mean(model.count(unseen) > 0) == approx(info["false_positive_rate"], abs=0.02)
    assert not info["exact"]
    again = build(tmp_path, train[:7], "again", store="neural", **PAIRS)
    assert gramserve.load(again).info()["version"] == info["version"]


def test_the_neural_stores_limits(tmp_path, train):
    with pytest.raises(gramserve.BuildError, match="1 to 2,000 pairs"):
        build(tmp_path, train, store="neural", **PAIRS)
    with pytest.raises(gramserve.BuildError, match="order=2"):
        build(tmp_path, train[:3], store="neural")
