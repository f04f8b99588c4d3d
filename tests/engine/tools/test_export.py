import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import gramserve
from tests import reference
from tests.support import build, model_of, shared


def test_arpa_reads_back_to_the_same_scores(tmp_path, model_path, held_out):
    gramserve.export(model_path, tmp_path / "out.arpa.gz")
    assert gzip.decompress((tmp_path / "out.arpa.gz").read_bytes()).startswith(b"\\data\\\n")
    again, model = model_of(tmp_path, tmp_path / "out.arpa.gz"), gramserve.load(model_path)
    assert (again.logprob(held_out).log10_probs == model.logprob(held_out).log10_probs).all()


@given(st.lists(st.floats(-(2.0**70), 0, width=32), min_size=1, max_size=50))
def test_every_float_survives_the_trip(tmp_path, probs):
    entries = {(f"w{i}",): (prob, 0) for i, prob in enumerate(probs)}
    gramserve.export(build(tmp_path, reference.Backoff(entries, 1).arpa()), tmp_path / "out.arpa")
    assert (
        model_of(tmp_path, tmp_path / "out.arpa").score(list(entries)).log10_probs.tolist() == probs
    )


@pytest.mark.parametrize(
    "name",
    [
        None,
        "kaldi_missing_backoffs.arpa",
        "kaldi_missing_bos.arpa",
        "sphinx_turtle_unigram.arpa",
        "sphinx_100.arpa.bz2",
        "irstlm_3gram.arpa.gz",
    ],
)
def test_kenlm_loads_the_export_and_scores_the_same(tmp_path, kenlm, model_path, name):
    path = build(tmp_path, shared(f"arpa/{name}")) if name else model_path
    gramserve.export(path, tmp_path / "out.arpa")
    model, theirs = gramserve.load(path), kenlm.Model(str(tmp_path / "out.arpa"))
    words = model.vocabulary()[3:40]
    lines = [f"{a} {b} {a}" for a in words for b in words]
    assert model.logprob(lines).log10_probs == approx(list(map(theirs.score, lines)), abs=1e-4)


def test_counts_and_vocabulary(tmp_path, model_path, train):
    gramserve.export(model_path, tmp_path / "out.counts")
    counts = reference.count_ngrams(train, 4)
    expected = sorted(f"{' '.join(ngram)}\t{count}" for ngram, count in counts.items())
    assert sorted((tmp_path / "out.counts").read_text().splitlines()) == expected
    gramserve.export(model_path, tmp_path / "words", format="vocabulary")
    assert (tmp_path / "words").read_text().splitlines() == gramserve.load(model_path).vocabulary()


def test_what_cannot_be_exported_is_refused(tmp_path):
    with pytest.raises(gramserve.BuildError, match="cannot list its n-grams"):
        gramserve.export(build(tmp_path, ["a"], store="tmphr"), tmp_path / "out.arpa")
    with pytest.raises(gramserve.BuildError, match="no probabilities"):
        gramserve.export(build(tmp_path, ["a"], values="counts"), tmp_path / "out.arpa")
    assert not (tmp_path / "out.arpa").exists()
