import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gramserve
from tests import adapting, reference
from tests.adapting import check_same, check_sound, closure, listed, read_arpa
from tests.support import build, shared

TEXT = reference.make_corpus(seed=6, sentences=120, vocabulary=30)


def test_it_keeps_what_opengrm_keeps(tmp_path):
    ours = listed(build(tmp_path, shared("mixing/witten_bell.arpa.gz"), prune_entropy=0.00015))
    check_same(ours, read_arpa(shared("mixing/witten_bell.pruned.arpa.gz")))


@pytest.mark.parametrize("has_counts", [False, True])
def test_it_drops_what_the_definition_says(tmp_path, has_counts):
    whole = build(tmp_path, TEXT, "whole", order=3, values="both" if has_counts else "probs")
    plain = listed(whole)
    rises = adapting.rises(plain, reference.count_ngrams(TEXT, 3) if has_counts else None)
    for threshold in (1e-4, 1e-3):
        ours = listed(build(tmp_path, whole, prune_entropy=threshold))
        kept = closure(g for g in plain.entries if rises.get(g, 1) >= threshold)
        assert 50 < len(kept) < 0.9 * len(plain.entries)
        check_same(ours, adapting.with_backoffs({g: 10 ** plain.entries[g][0] for g in kept}, 3))


def test_counts_are_used_even_if_they_are_not_stored(tmp_path):
    gramserve.build(build(tmp_path, TEXT, "whole"), tmp_path / "a.arpa", prune_entropy=1e-3)
    direct = listed(build(tmp_path, TEXT, prune_entropy=1e-3, values="probs"))
    check_same(direct, read_arpa(tmp_path / "a.arpa"), 0)


@pytest.mark.parametrize("most", [310, 2000, 9000])
def test_the_threshold_for_a_size_is_the_lowest_that_fits(tmp_path, model_path, most):
    steps = []
    sized = build(tmp_path, model_path, "sized", max_ngrams=most, progress=steps.append)
    threshold = float(re.search(r"--prune-entropy (\S+)", "\n".join(steps))[1])
    assert 0.99 * most - 3 <= gramserve.load(sized).info()["ngrams"] <= most
    assert build(tmp_path, model_path, prune_entropy=threshold).read_bytes() == sized.read_bytes()
    lower = build(tmp_path, model_path, prune_entropy=threshold * (1 - 1e-6))
    assert gramserve.load(lower).info()["ngrams"] > most


def test_a_model_that_fits_keeps_all_and_the_harder_limit_wins(tmp_path, model_path):
    def size(**options):
        return gramserve.load(build(tmp_path, model_path, **options)).info()["ngrams"]

    assert size(max_ngrams=10**9) == size()
    assert size(max_ngrams=10**9, prune_entropy=1e-4) == size(prune_entropy=1e-4) < size()
    assert size(max_ngrams=500, prune_entropy=1e-9) == size(max_ngrams=500)


@settings(max_examples=25)
@given(
    st.lists(st.text("abc ", min_size=1, max_size=12).filter(str.strip), min_size=1, max_size=12),
    st.integers(1, 5),
    st.sampled_from([0, 1e-4, 1e-2, 1]),
    st.sampled_from(["kneser-ney", "witten-bell"]),
)
def test_any_result_is_closed_and_sums_to_one(tmp_path_factory, lines, order, theta, estimator):
    options = {"order": order, "estimator": estimator, "prune_entropy": theta, "format": "text"}
    check_sound(listed(build(tmp_path_factory.mktemp("any"), lines, **options)))


def test_a_pruned_model_keeps_its_counts_and_cannot_be_smoothed_again(tmp_path):
    for options in ({}, {"unit": "char", "process": True}):
        pruned = build(tmp_path, TEXT, "pruned", prune_entropy=1e-3, **options)
        with pytest.raises(gramserve.BuildError, match="counts of a whole corpus"):
            build(tmp_path, build(tmp_path, pruned, "copy"), estimator="dirichlet")
    model = gramserve.load(build(tmp_path, TEXT, prune_entropy=1e-3))
    assert model.count(["w1"])[0] == reference.count_ngrams(TEXT, 1)["w1",]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (TEXT, {"prune_entropy": -1e-8}, "must be a number from 0 to 1"),
        (TEXT, {"prune_entropy": float("nan")}, "must be a number from 0 to 1"),
        (TEXT, {"max_ngrams": 10}, "has 33 words, which all stay. Raise it"),
        (TEXT, {"max_ngrams": 100, "values": "counts"}, "needs probabilities"),
        ("a\t3\nb\t2\na b\t1\n", {"prune_entropy": 1e-8}, "Add estimator='kneser-ney'"),
    ],
)
def test_refusals(tmp_path, source, options, message):
    with pytest.raises(gramserve.BuildError, match=message):
        build(tmp_path, source, **options)
    assert not (tmp_path / "model.gslm").exists()
