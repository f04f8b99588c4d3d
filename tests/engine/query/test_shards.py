"""A model in shards answers as the same model in one file does."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import gramserve
from gramserve import kenlm
from gramserve.model import backend_of
from tests import reference
from tests.support import build, model_of, shared

sentences = st.lists(st.sampled_from([*"abcd", "<unk>"]), min_size=1, max_size=7).map(" ".join)


def assert_alike(sharded, whole, lines):
    ours, theirs = (model.logprob(lines, details=True) for model in (sharded, whole))
    assert ours.log10_probs == approx(theirs.log10_probs, 1e-12)
    assert [*map(list, ours.token_ngram_lengths)] == [*map(list, theirs.token_ngram_lengths)]
    ours, theirs = sharded.score(lines), whole.score(lines)
    assert ours.log10_probs == approx(theirs.log10_probs, 1e-12)
    assert ours.ngram_lengths.tolist() == theirs.ngram_lengths.tolist()
    totals, partings = [], []
    for model in (sharded, whole):
        first = model.advance(model.begin(), lines)
        second = model.advance(model.advance(first.states, [""] * len(lines)).states, lines[::-1])
        totals.append(first.log10_probs + second.log10_probs)
        partings.append(len(np.unique(second.states)))
    assert totals[0] == approx(totals[1], 1e-12)
    assert partings[0] == partings[1]


@pytest.mark.parametrize("values", ["both", "counts"])
def test_every_answer_is_the_whole_models(tmp_path, exact, train, held_out, values):
    sharded = model_of(tmp_path, train, name="shards", values=values, shards=3, **exact)
    whole = model_of(tmp_path, train, values=values, **exact)
    assert_alike(sharded, whole, held_out)
    counts = reference.count_ngrams(train, 5)
    asked = [*counts, *reference.count_ngrams(held_out, 5), ()]
    assert sharded.count(asked).tolist() == [counts[ngram] for ngram in asked]
    for field in ("ngrams_by_order", "vocabulary_id", "tokens", "exact", "values"):
        assert sharded.info()[field] == whole.info()[field]
    files = list((tmp_path / "shards.gslm").glob("*.gslm"))
    assert sharded.info()["bytes"] == sum(file.stat().st_size for file in files)
    assert max(gramserve.load(file).info()["ngrams"] for file in files) < 0.45 * len(counts)


@settings(max_examples=25)
@given(
    corpus=st.lists(sentences, min_size=1, max_size=8),
    queries=st.lists(sentences | st.sampled_from(["a z b", ""]), max_size=6),
    order=st.integers(1, 7),
    shards=st.integers(2, 6),
    values=st.sampled_from(["both", "counts"]),
)
def test_any_tiny_corpus(tmp_path, main_store, corpus, queries, order, shards, values):
    options = {"order": order, "values": values, **main_store}
    sharded = model_of(tmp_path, corpus, name="shards", shards=shards, **options)
    whole = model_of(tmp_path, corpus, **options)
    assert_alike(sharded, whole, queries)
    ngrams = [query.split()[:order] for query in queries]
    assert sharded.count(ngrams).tolist() == whole.count(ngrams).tolist()


@pytest.mark.parametrize(
    "options",
    [{"quantize": 5}, {"prune": "0,1,2"}, {"unit": "char", "order": 8}, {"lowercase": True}],
    ids=str,
)
def test_options_mean_the_same(tmp_path, main_store, train, held_out, options):
    sharded = model_of(tmp_path, train, name="shards", shards=4, **options, **main_store)
    assert_alike(sharded, model_of(tmp_path, train, **options, **main_store), held_out)


def test_large_and_implied_counts(tmp_path, main_store):
    model = model_of(tmp_path, f"a b c\t{2**62 + 5}\na b\t7\nc\t{2**33}\n", shards=2, **main_store)
    assert model.count(["a b c", "a b", "b c", "c"]).tolist() == [2**62 + 5, 7, 0, 2**33]


def test_other_toolkits_models(tmp_path):
    rows = [row.split("\t") for row in shared("arpa/expected.tsv").read_text("utf-8").splitlines()]
    for name in sorted({row[0] for row in rows[1:]})[::3]:
        (path,) = shared("arpa").glob(f"{name}*")
        whole = model_of(tmp_path, path)
        lines = [" ".join(whole.vocabulary()[i::7][:20]) for i in range(7)]
        assert_alike(model_of(tmp_path, path, name="shards", shards=3), whole, lines)


def test_the_bytes_do_not_depend_on_the_budget(tmp_path, main_store, train):
    tight = build(tmp_path, train, "tight", memory="1M", shards=2, **main_store)
    for file in build(tmp_path, train, shards=2, **main_store).iterdir():
        assert file.read_bytes() == (tight / file.name).read_bytes()


def test_false_positives_are_screened_as_in_one_file(tmp_path, train, held_out):
    model = model_of(tmp_path, train, shards=3, store="tmphr", fingerprint_bits=2)
    for lengths in model.logprob(held_out, details=True).token_ngram_lengths:
        assert np.diff(lengths.astype(int), prepend=1).max() <= 1


def test_the_drop_in_takes_a_folder(tmp_path, train, model_path):
    folder = build(tmp_path, train, order=4, shards=2)
    assert kenlm.Model(folder).score(train[0]) == approx(kenlm.Model(model_path).score(train[0]))


def test_a_shard_alone_gives_no_answer(tmp_path, train):
    folder = build(tmp_path, train, shards=2)
    shard = gramserve.load(folder / "shard-1.gslm")
    for query in (shard.score, shard.count, shard.logprob):
        with pytest.raises(gramserve.QueryError, match="only shard 1 of a model in 2"):
            query(["w1"])
    with pytest.raises(gramserve.QueryError, match="no `shards`"):
        gramserve.load(folder).next(["w1"])
    with pytest.raises(gramserve.BuildError, match="is one shard"):
        gramserve.export(folder / "shard-1.gslm", tmp_path / "out.arpa")
    with pytest.raises(gramserve.BuildError, match="is a folder of shards"):
        build(tmp_path, folder, "again")


def test_a_folder_that_is_not_one_whole_build(tmp_path, train):
    folder, other = (build(tmp_path, train[:n], str(n), shards=2) for n in (50, 60))
    for source in (other / "shard-1.gslm", folder / "shard-0.gslm"):
        shutil.copy(source, folder / "shard-1.gslm")
        with pytest.raises(gramserve.ModelFileError, match="not one whole build: shard 1"):
            gramserve.load(folder)
    (folder / "shard-1.gslm").unlink()
    with pytest.raises(gramserve.ModelFileError, match=r"Cannot open .*shard-1"):
        gramserve.load(folder)
    (other / "manifest.json").write_text(json.dumps({"shards": ["../a", "../b"]}))
    with pytest.raises(gramserve.ModelFileError, match="is missing or damaged"):
        gramserve.load(other)


def test_a_folder_is_replaced_whole_and_only_if_it_is_ours(tmp_path, train):
    folder = build(tmp_path, train[:50], shards=4)
    with pytest.raises(gramserve.InputError):
        build(tmp_path, b"\xff\n", shards=2)
    assert gramserve.load(folder).info()["shards"] == 4
    build(tmp_path, train[:50], shards=2)
    assert len(list(folder.iterdir())) == 3
    assert not list(tmp_path.glob(".*"))
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(gramserve.BuildError, match=r"holds notes\.txt"):
        build(tmp_path, train[:50], shards=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shards": 1}, "from 2 to 128"),
        ({"alphabet_size": "256"}, "must be a whole number"),
        ({"shards": 2, "store": "bloom"}, "cannot be sharded"),
        ({"shards": 2, "max_size": "1M"}, "for one file"),
    ],
)
def test_options_that_are_refused(tmp_path, options, message):
    with pytest.raises(gramserve.BuildError, match=message):
        build(tmp_path, "a b\n", **options)


def test_the_short_way_for_one_sentence_agrees_with_a_batch(tmp_path, train, held_out, main_store):
    model = model_of(tmp_path, train, shards=3, order=4, **main_store)
    for bos, eos in ((True, True), (False, True), (True, False), (False, False)):
        for line in (*held_out[:40], "", "a b c", " <s> w1\t</s>\v<unk> "):
            batch = model.logprob([line], bos=bos, eos=eos)
            columns = batch.log10_probs, batch.token_counts, batch.oov_counts, batch.perplexities
            figures = backend_of(model).sentence(line.encode(), bos, eos)
            assert figures[:5] == (*(each[0] for each in columns), len(model.encode([line]).ids))
