"""Character models, online and compiled, beside the paper and a plain reference."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import gramserve
from gramserve import OnlineCharModel
from gramserve.building.parsers.model import table_of
from gramserve.building.workspace import Workspace
from gramserve.model import backend_of
from gramserve.stores.protocol import Value
from tests import reference
from tests.support import build, model_of

pytestmark = pytest.mark.filterwarnings("ignore::gramserve.BuildWarning")

# Carpenter's figure 9, from row 1: n-gram, suffix, log2 probability, log2 backoff, first child.
FIGURE_9 = """a 0 -2.60 -0.41 6; b 0 -3.89 -0.58 9; c 0 -4.84 -0.32 10; d 0 -4.84 -0.32 11;
r 0 -3.89 -0.58 12; ab 2 -2.51 -0.58 13; ac 3 -3.49 -0.32 14; ad 4 -3.49 -0.32 15;
br 5 -1.40 -0.58 16; ca 1 -1.59 -0.32 17; da 1 -1.59 -0.32 18; ra 1 -1.17 -0.32 19; abr 9 -0.77;
aca 10 -1.10; ada 11 -1.10; bra 12 -0.67; cad 8 -1.88; dab 6 -1.55; rac 7 -1.88"""
ABRACADABRA = {"order": 3, "process": True, "smoothing_parameter": 4, "alphabet_size": 256}


def compiled(online, tmp_path, **options):
    online.compile(tmp_path / "compiled.gslm", **options)
    return gramserve.load(tmp_path / "compiled.gslm")


def test_figure_9_of_the_paper(tmp_path):
    online = OnlineCharModel(**ABRACADABRA)
    online.train("abracadabra")
    model, rows = compiled(online, tmp_path), [row.split() for row in FIGURE_9.split(";")]
    with Workspace(1 << 24) as work:
        levels = table_of(work, backend_of(model).file).levels
    firsts = [0, -2, 6, 13]  # the figure's index of each order's row 0; we also hold 3 markers
    for index, (ngram, suffix, prob, *rest) in enumerate(rows, 1):
        n, level = len(ngram), levels[len(ngram) - 1]
        row = index - firsts[n]
        assert model.vocabulary()[level.words.array[row]] == ngram[-1]
        assert level.suffixes.array[row] + firsts[n - 1] == int(suffix)
        assert level.values[Value.PROB].array[row] * math.log2(10) == approx(float(prob), abs=0.011)
        if rest:
            assert level.values[Value.BACKOFF].array[row] * math.log2(10) == approx(
                float(rest[0]), abs=0.011
            )
            assert levels[n].contexts.array.searchsorted(row) + firsts[n + 1] == int(rest[1])
    for each in (model, model_of(tmp_path, "abracadabra", unit="char", **ABRACADABRA)):
        bits = each.score([row[0] for row in rows] + ["z", "aba"]).log10_probs * math.log2(10)
        assert bits[:-1] == approx([float(row[2]) for row in rows] + [-0.63 - 8], abs=0.011)
        assert bits[-1] == approx(-0.58 - 0.58 - 2.60, abs=0.03)
    assert online.count(["a", "bra"]).tolist() == [5, 2]
    assert online.extension_counts(["a", "br", ""]).tolist() == [4, 2, 11]
    assert online.extensions("a") == {"b": 2, "c": 1, "d": 1}


texts = st.text(st.sampled_from("aab \n\té𝄞<"), max_size=40)


@settings(max_examples=40)
@given(
    pieces=st.lists(texts, min_size=1, max_size=5),
    queries=st.lists(texts | st.just("zaz"), max_size=4),
    order=st.integers(1, 7),
    process=st.booleans(),
    estimator=st.sampled_from(["witten-bell", "dirichlet"]),
)
def test_online_compiled_and_built_all_equal_the_reference(
    tmp_path, pieces, queries, order, process, estimator
):
    options = {"order": order, "process": process, "estimator": estimator}
    options |= {"smoothing_parameter": 1.5, "alphabet_size": 50}
    pieces = ["ab\n"] + [piece + "\n" * (not process) for piece in pieces]
    online = OnlineCharModel(**options)
    for done, piece in enumerate(pieces, 1):
        online.train(piece)
        expected = reference.Interpolated("".join(pieces[:done]), **options)
        assert online.logprob(queries).log10_probs == approx(list(map(expected.sentence, queries)))
    ngrams = ["".join(gram) for gram in expected.counts if not {"<s>", "</s>"} & set(gram)]
    built = model_of(tmp_path, "".join(pieces), format="text", unit="char", **options)
    for model in (online, built, compiled(online, tmp_path)):
        result = model.logprob(queries)
        assert result.log10_probs == approx(list(map(expected.sentence, queries)), 1e-5)
        assert result.token_counts.tolist() == [len(query) + (not process) for query in queries]
        assert result.oov_counts.tolist() == [
            sum((c,) not in expected.counts for c in q) for q in queries
        ]
        assert model.count(ngrams).tolist() == [expected.counts[tuple(ngram)] for ngram in ngrams]


@pytest.mark.parametrize("process", [False, True])
@pytest.mark.parametrize("estimator", ["witten-bell", "dirichlet", "kneser-ney"])
def test_probabilities_sum_to_one_over_the_alphabet(tmp_path, train, held_out, estimator, process):
    options = {"order": 6, "process": process, "estimator": estimator, "alphabet_size": 300}
    online = OnlineCharModel(**options)
    online.train("\n".join(train[:300]))
    pruned = model_of(tmp_path, train[:300], unit="char", prune="0,1,2", **options)
    for model in (compiled(online, tmp_path), pruned):
        rows = 10.0 ** model.distribution(
            ["", "?", *(line[:9] for line in held_out[:30])], bos=True
        )
        seen, unseen, end = rows[:, 3:], rows[:, 0], rows[:, 2] * (not process)
        assert seen.sum(axis=1) + end + unseen * (300 - seen.shape[1]) == approx(1, 1e-5)
    assert online.logprob(held_out).log10_probs == approx(
        compiled(online, tmp_path).logprob(held_out).log10_probs, 1e-5
    )


@pytest.mark.parametrize("estimator", ["witten-bell", "dirichlet"])
def test_word_models_sum_to_one_too(tmp_path, train, estimator):
    model = model_of(tmp_path, train, estimator=estimator, order=3)
    assert (10.0 ** model.distribution(train[:20])).sum(axis=1) == approx(1, 1e-5)


@pytest.mark.parametrize("order", [1, 3, 32])
def test_walking_suffix_pointers_equals_matching_order_by_order(tmp_path, train, held_out, order):
    walked = model_of(tmp_path, train[:200], unit="char", order=order)
    hashed = model_of(
        tmp_path, train[:200], unit="char", order=order, store="tmphr", fingerprint_bits=32
    )
    results = [model.logprob([*held_out, "☃ w1☃"], details=True) for model in (walked, hashed)]
    for field in ("token_log10_probs", "token_ngram_lengths"):
        ours, theirs = (np.concatenate(getattr(result, field)) for result in results)
        assert np.allclose(ours, theirs, 1e-9)
    by_state = walked.advance(walked.advance(walked.begin(), ["w1 "]).states, [["w", "8", "</s>"]])
    assert by_state.log10_probs[0] == approx(
        walked.logprob(["w1 w8"], details=True).token_log10_probs[0][3:].sum()
    )


@pytest.mark.parametrize("estimator", ["witten-bell", "dirichlet"])
def test_the_tuned_parameter_is_nearly_the_best(tmp_path, estimator):
    lines, test = reference.make_corpus(7, 6000), reference.make_corpus(8, 1500)

    def bits(model):
        result = model.logprob(test)
        return -result.log10_probs.sum() / result.token_counts.sum() * math.log2(10)

    built = build(tmp_path, lines, "built", unit="char", order=7, estimator=estimator)
    fixed = [bits(model_of(tmp_path, built, smoothing_parameter=2**k)) for k in range(-2, 8)]
    online = OnlineCharModel(7, estimator=estimator)
    online.train(lines)
    assert max(bits(online), bits(gramserve.load(built))) < min(fixed) + 0.01 < max(fixed) - 0.1


def test_counters_widen_to_64_bits_and_chains_and_leaves_are_small():
    model = OnlineCharModel(4)
    for weight in (1, 255, 2**16, 2**32, 2**58):
        model.train("abc", weight=weight)
    model.train("abd")
    total = 256 + 2**16 + 2**32 + 2**58
    assert model.count(["abc", "ab", "bd"]).tolist() == [total, total + 1, 1]
    with pytest.raises(gramserve.QueryError, match=r"2\^63"):
        model.train("abc", weight=2**62)
    model = OnlineCharModel(20, process=True)
    text = "".join(map(chr, np.random.default_rng(0).integers(97, 123, 20_000)))
    model.train(text)
    assert model.nbytes < 3 * len({text[i : i + n] for i in range(len(text)) for n in range(1, 21)})


@pytest.mark.parametrize("process", [False, True])
def test_pruning_saving_and_resuming(tmp_path, train, process):
    model, text = OnlineCharModel(5, process=process), "\n".join(train[:300]) + "\n"
    model.train(text)
    counts = reference.Interpolated(text, 5, process).counts
    counts = {"".join(g): c for g, c in counts.items() if not {"<s>", "</s>"} & set(g)}
    before = model.nbytes
    model.prune(3)
    assert model.count(list(counts)).tolist() == [count * (count >= 3) for count in counts.values()]
    assert model.nbytes < 0.7 * before
    model.train("w1 w")
    model.save(tmp_path / "saved")
    resumed = OnlineCharModel.load(tmp_path / "saved")
    for each, name in ((model, "one"), (resumed, "other")):
        each.train(train[300:600])
        each.compile(tmp_path / name)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "other").read_bytes()
    assert gramserve.load(tmp_path / "one").logprob(train).log10_probs == approx(
        model.logprob(train).log10_probs, 1e-5
    )
    with pytest.raises(gramserve.ModelFileError, match="saved online model"):
        gramserve.load(tmp_path / "saved")
    with pytest.raises(gramserve.ModelFileError, match="cannot be trained"):
        OnlineCharModel.load(tmp_path / "one")


def test_any_text_is_characters(tmp_path):
    text = "a <s>\tb\n\n 𝄞\n" + "字" * 3000 + "\n"
    clean = build(tmp_path, text, "clean", unit="char", order=4)
    messy = text.replace("\n", "\r\n").rstrip().encode("utf-16")
    assert (
        build(tmp_path, messy, unit="char", order=4, memory="1M").read_bytes() == clean.read_bytes()
    )
    model = gramserve.load(clean)
    assert model.count(["<s>", ["<s>"], ["<s>", " "], "字字", "\n"]).tolist() == [1, 3, 1, 2999, 0]
    assert model.logprob(["\t\n"], details=True).tokens == [["\t", "\n", "</s>"]]
    assert model.next(["a"], k=1).words == model.next([""], prefix=" ").words == [[" "]]
    gramserve.export(clean, tmp_path / "out.arpa")
    again = model_of(tmp_path, tmp_path / "out.arpa", unit="char")
    assert again.logprob([text]).log10_probs == model.logprob([text]).log10_probs


def test_the_learning_curve_falls_and_is_plotted(tmp_path, train):
    build(tmp_path, train, unit="char", order=4, learning_curve=tmp_path / "curve.svg")
    drawn = (
        r'<path d="([^"]*)" clip-path="[^"]*" style="fill: none; stroke: #\w+; stroke-width: 1.5'
    )
    lines = re.findall(drawn, (tmp_path / "curve.svg").read_text())
    depths = [list(map(float, line.split()[2::3])) for line in lines]  # y grows downwards
    assert len(depths) == 4
    assert [each[-1] for each in depths] == sorted(each[-1] for each in depths)
    assert depths[-1][-1] > depths[-1][1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": True}, "Add unit='char'"),
        ({"unit": "char", "tokenizer": "basic"}, "Drop `tokenizer`"),
        ({"unit": "char", "alphabet_size": 2}, "3 distinct tokens"),
        ({"smoothing_parameter": 2}, "is for estimator="),
        ({"unit": "char", "learning_curve": "curve.bmp"}, r"\.png"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(gramserve.BuildError, match=message):
        build(tmp_path, ["a b"], **options)


def test_inputs_that_are_not_characters(tmp_path, model_path):
    gramserve.export(model_path, tmp_path / "words.arpa")
    for source, message in (
        ("a b\t3\n", "pass format='text'"),
        (tmp_path / "words.arpa", "has words"),
    ):
        with pytest.raises(gramserve.BuildError, match=message):
            build(tmp_path, source, unit="char")
    with pytest.warns(gramserve.BuildWarning, match="built with unit='char' process=True"):
        gramserve.export(build(tmp_path, "ab", unit="char", process=True), tmp_path / "out.arpa")
    online = OnlineCharModel(alphabet_size=2)
    online.train("ab")
    with pytest.raises(gramserve.QueryError, match="3 characters"):
        online.train("bc")
    assert online.count(["b"]).tolist() == [1]
