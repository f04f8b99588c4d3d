"""The stores that trade accuracy for size: their errors are those that `info` states."""

import math

import numpy as np
import pytest
from pytest import approx

import gramserve
from gramserve.model import backend_of
from gramserve.stores import STORES
from gramserve.text.batch import Text
from gramserve.tools.compare import Comparison
from tests import reference
from tests.support import EXACT_STORES, LOSSY_STORES, build, model_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lines():
    return reference.make_corpus(seed=5, sentences=25_000, vocabulary=3000)


@pytest.fixture(scope="module")
def counts(lines):
    return reference.count_ngrams(lines, 3)


@pytest.fixture(scope="module")
def source(tmp_path_factory, lines):
    return build(tmp_path_factory.mktemp("source"), lines, order=3)


@pytest.fixture(scope="module")
def absent(counts):
    """Bigrams, which no store can screen by their parts."""
    words = np.array([ngram[0] for ngram in counts if len(ngram) == 1])
    return list(
        set(map(tuple, np.random.default_rng(0).choice(words, (150_000, 2)).tolist()))
        - counts.keys()
    )


def test_every_store_is_tested():
    assert {
        options.get("store", "trie") for options in (EXACT_STORES | LOSSY_STORES).values()
    } == set(STORES) - {"neural"}  # which holds only pairs, and is tested with those


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"store": store, "fingerprint_bits": 8}
            for store in ("tmphr", "smphr", "cmphr", "entropy", "bloomier")
        ),
        {"store": "tmphr", "fingerprint_bits": 8, "hash": "compact"},
        {"store": "tmphr", "fingerprint_bits": 12, "rare_fingerprint_bits": 3},
        {"store": "lossy", "fingerprint_bits": 8, "quantize": 12},
        {"store": "bloom"},
        {"store": "bloomdict", "tables": 2},
        {"store": "bloomdict"},
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_errors_come_at_the_stated_rates(tmp_path, source, counts, absent, options):
    model = model_of(tmp_path, source, values="counts", **options)
    info, got, true = model.info(), model.count(list(counts)), np.array(list(counts.values()))
    rate = info["false_positive_rates_by_order"][1]
    expected = len(absent) * rate
    assert abs(np.count_nonzero(model.count(absent)) - expected) < 4 * math.sqrt(expected)
    assert not info["exact"]
    assert np.mean(got == 0) == approx(
        info["false_negative_rate"], abs=2 * rate * ("quantize" in options)
    )
    if options["store"] == "lossy":
        assert np.mean((got != true) & (got > 0)) < rate
        assert (got[true > 5] > 0).mean() > 0.99 > (got > 0).mean()
    elif options["store"] in ("bloom", "bloomdict"):
        too_high = np.log2(got).astype(int) - np.log2(true).astype(int)
        assert too_high.min() == 0
        assert np.mean(too_high > 0) < 1.1 * info["false_positive_rate"]
    else:
        assert (got == true).all()
        assert rate == 2**-8 or "rare_fingerprint_bits" in options


@pytest.mark.parametrize("store", ["bloom", "bloomdict", "lossy"])
@pytest.mark.parametrize("bits", [8, 20])
def test_bits_per_ngram_is_the_size(tmp_path, source, store, bits):
    info = model_of(tmp_path, source, store=store, bits_per_ngram=bits).info()
    assert 8 * (info["bytes"] - info["vocabulary_bytes"]) / info["ngrams"] == approx(bits, abs=0.2)
    assert sum(info["bytes_by_part"].values()) == info["bytes"]


def test_a_bloom_filter_reads_back_expected_counts_and_screens_by_subsequences(tmp_path):
    text = "".join(f"w{c}\t999\nw{c} w{c}\t{c}\n" for c in (1, 2, 3, 8, 9, 26, 27))
    model = model_of(tmp_path, text, store="bloom", count_base=3, bits_per_ngram=256)
    # The thesis's (b^(j-1) + b^j - 1) / 2, with halves rounded up.
    assert model.count([f"w{c} w{c}" for c in (1, 2, 3, 8, 9, 26, 27)]).tolist() == [
        2,
        2,
        6,
        6,
        18,
        18,
        54,
    ]
    crowded = model_of(tmp_path, ["a b c", "b c d"] * 9 + ["e"], store="bloom", bits_per_ngram=1)
    words = crowded.vocabulary()[1:]
    for a, b, c in ((a, b, c) for a in words for b in words for c in words):
        whole, context, suffix = crowded.count([(a, b, c), (a, b), (b, c)])
        assert whole <= min(context, suffix)
    assert crowded.score([(word, "unknown") for word in words]).ngram_lengths.max() == 1


def test_rare_fingerprints_make_false_positives_look_rare(tmp_path, source, absent):
    options = {"store": "tmphr", "values": "counts", "fingerprint_bits": 12}
    model = model_of(tmp_path, source, rare_fingerprint_bits=3, **options)
    assert np.mean(model.count(absent) > 0) > 0.1
    assert np.mean(model.count(absent) > 8) < 2**-12
    assert model.info()["bytes"] < 0.7 * model_of(tmp_path, source, **options).info()["bytes"]


def test_a_lossy_dictionary_of_probabilities_keeps_the_likely_ngrams(tmp_path, source, lines):
    exact = gramserve.load(source).logprob(lines).log10_probs.sum()
    totals = [
        model_of(tmp_path, source, store="lossy", values="probs", bits_per_ngram=bits)
        .logprob(lines)
        .log10_probs.sum()
        for bits in (5, 15, 100)
    ]
    assert totals == sorted(totals)
    assert totals[-1] == approx(exact, rel=0.01)


def test_the_two_binnings_of_counts(tmp_path):
    text = "".join(f"a w{count}\t{count}\n" for count in range(1, 1025))
    ngrams, true = [f"a w{count}" for count in range(1, 1025)], np.arange(1, 1025)
    equal = model_of(tmp_path, text, quantize=6).count(ngrams)
    assert np.unique(equal, return_counts=True)[1].tolist() == [16] * 64
    logarithmic = model_of(tmp_path, text, quantize=6, binning="log").count(ngrams)
    assert len(set(logarithmic)) <= 64
    assert logarithmic[:10].tolist() == true[:10].tolist()
    assert np.abs(logarithmic / true - 1).max() < 0.07


def test_the_entropy_store_nears_the_entropy(tmp_path, source, counts):
    parts = model_of(tmp_path, source, store="entropy", values="counts", fingerprint_bits=8).info()[
        "bytes_by_part"
    ]
    longer = [count for ngram, count in counts.items() if len(ngram) > 1]
    shares = np.unique(longer, return_counts=True)[1] / len(longer)
    floor = 8 - shares @ np.log2(shares)
    assert floor < 8 * parts["cells"] / len(longer) < 1.17 * floor


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"store": "tmphr", "values": "probs"},
        {"values": "counts"},
        {"prune": "0,1"},
        {"order": 3},
    ],
)
def test_an_exact_model_builds_the_same_bytes_as_its_text(tmp_path, train, options):
    text = [*train, "A <unk>, b"]
    exact = build(tmp_path, text, "exact", tokenizer="basic")
    direct = build(tmp_path, text, "direct", tokenizer="basic", **options)
    assert build(tmp_path, exact, memory="1M", **options).read_bytes() == direct.read_bytes()


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"store": "tmphr"}, {}, "keeps only hashes"),
        ({"quantize": 4}, {}, "is quantised"),
        ({"values": "probs"}, {"store": "bloom"}, "holds counts alone"),
        ({"values": "probs"}, {"values": "both"}, "needs counts"),
        ({"values": "probs"}, {"store": "tmphr", "rare_fingerprint_bits": 2}, "by their counts"),
        ({}, {"lowercase": True}, "keeps its tokenizer"),
        ({}, {"store": "bloom", "values": "probs"}, "holds counts alone"),
        ({}, {"store": "bloom", "quantize": 8}, "`quantize` means nothing to the bloom store"),
        ({}, {"store": "entropy", "hash": "compact"}, "tmphr, smphr, cmphr"),
        ({}, {"store": "tmphr", "rare_fingerprint_bits": 16}, "must be fewer"),
        ({}, {"binning": "log"}, "how `quantize`"),
        ({}, {"max_size": "1M", "store": "tmphr"}, "Leave `store` out"),
        ({}, {"max_size": "100"}, "too few"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, first, second, message):
    with pytest.raises(gramserve.BuildError, match=message):
        build(tmp_path, build(tmp_path, ["a b c"], "first", **first), **second)


@pytest.mark.parametrize("values", ["probs", "counts"])
def test_max_size_fits_and_more_room_is_more_faithful(tmp_path, source, values):
    exact, errors = model_of(tmp_path, source, values=values), []
    text = Text.of_items(reference.make_corpus(seed=6, sentences=1000, vocabulary=3000))
    comparison = Comparison(backend_of(exact), text)
    compact = build(tmp_path, source, values=values, store="compact-trie").stat().st_size
    for limit in (exact.info()["bytes"], compact, int(0.9 * compact), int(0.7 * compact)):
        said = []
        model = model_of(tmp_path, source, values=values, max_size=limit, progress=said.append)
        assert 0.7 * limit < model.info()["bytes"] <= limit
        assert said[-1].startswith(f"Picked --store {model.info()['store']}")
        errors.append(comparison.measure(backend_of(model))["mse"])
    assert 0 == errors[0] == errors[1] < errors[2] < errors[3]


def test_max_size_rounds_values_before_it_accepts_false_positives(tmp_path, source):
    rounded = build(tmp_path, source, "rounded", values="probs", store="compact-trie", quantize=8)
    info = model_of(tmp_path, source, values="probs", max_size=rounded.stat().st_size + 64).info()
    assert (info["store"], info["false_positive_rate"]) == ("compact-trie", 0)
    assert info["settings"]["quantize"] == 8


def test_compare_measures_what_a_plain_loop_does(tmp_path, source, counts):
    model = model_of(tmp_path, source, store="lossy", fingerprint_bits=6)
    exact = gramserve.load(source)
    lines = reference.make_corpus(seed=6, sentences=3000, vocabulary=3000)
    measured = Comparison(backend_of(exact), Text.of_items(lines)).measure(backend_of(model))
    differences = model.logprob(lines).log10_probs - exact.logprob(lines).log10_probs
    assert measured["mse"] == approx(np.mean(differences**2))
    assert measured["mse_shuffled"] != measured["mse"]
    assert measured["false_positive_rate"] == approx(model.info()["false_positive_rate"], rel=0.15)
    assert 0 < measured["false_negative_rate"] < model.info()["false_negative_rate"]


@pytest.mark.parametrize("record_bits", [56, 57, 58])
def test_records_on_both_sides_of_one_load(tmp_path, lines, record_bits):
    exact = model_of(tmp_path, lines[:8000], name="exact", order=3)
    bigrams = backend_of(exact).file.metadata["parameters"]["orders"][1]
    left = record_bits - sum(bigrams[value]["bits"] for value in ("prob", "backoff", "count"))
    model = model_of(tmp_path, tmp_path / "exact.gslm", store="smphr", fingerprint_bits=left)
    pairs = [line.split()[:2] for line in lines[:2000]]
    assert model.count(pairs).tolist() == exact.count(pairs).tolist()
    assert model.score(pairs).log10_probs.tolist() == exact.score(pairs).log10_probs.tolist()
