"""The n-grams come back out of KenLM's binary files: all of them, and no others."""

import codecs
import gzip
import struct

import numpy as np
import pytest

import gramserve
from gramserve.building.parsers.kenlm import recovery
from gramserve.stores import STORES
from tests import reference
from tests.kenlm_files import (
    TINY,
    TINY_LINES,
    TINY_WITHOUT_WORDS,
    TYPES,
    assert_agrees,
    build_binary,
    read_arpa,
)
from tests.support import build

pytestmark = pytest.mark.filterwarnings("error::gramserve.BuildWarning")
TINY_MODEL = reference.kneser_ney(TINY_LINES, 3)
TINY_WORDS = [ngram[0] for ngram in TINY_MODEL.entries if len(ngram) == 1]


def exported(folder, binary, **options):
    gramserve.export(binary, folder / "out.arpa", **options)
    return read_arpa(folder / "out.arpa")


def as_floats(entries):
    return {ngram: np.float32(values).tolist() for ngram, values in entries.items()}


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("prune", [None, [0, 0, 1, 1]], ids=["whole", "pruned"])
def test_export_and_build(tmp_path, kenlm, train, held_out, kind, prune):
    model = reference.kneser_ney(train, 4, prune)
    binary = build_binary(tmp_path, model, kind)
    entries = exported(tmp_path, binary)
    assert entries.keys() == model.entries.keys()
    if "quantised" not in kind:
        assert as_floats(entries) == as_floats(model.entries)
    peer = kenlm.Model(str(binary))
    assert_agrees(gramserve.load(build(tmp_path, binary, quiet=False)), peer, held_out)
    again = kenlm.Model(str(tmp_path / "out.arpa"))
    assert list(map(again.score, held_out)) == list(map(peer.score, held_out))


@pytest.mark.parametrize("kind", ["probing", "array trie"])
def test_the_least_memory_gives_the_same_file(tmp_path, train, kind):
    binary = build_binary(tmp_path, reference.kneser_ney(train, 4), kind)
    gramserve.export(binary, tmp_path / "usual.arpa")
    gramserve.export(binary, tmp_path / "small.arpa", memory="1M", temp_dir=tmp_path)
    assert (tmp_path / "small.arpa").read_bytes() == (tmp_path / "usual.arpa").read_bytes()


@pytest.mark.parametrize("memory", ["24M", "1G"])
def test_screening_finds_the_bigrams_that_solving_does(tmp_path, monkeypatch, memory):
    """This model's filter is large enough to be tested in slices."""
    words = [f"w{i}" for i in range(700)]
    unigrams = {(word,): (-3, -1) for word in ["<s>", "</s>", *words]}
    bigrams = {(a, b): (-1, 0) for i, a in enumerate(words) for b in words[i % 3 :: 3]}
    model = reference.Backoff(unigrams | bigrams, 2)
    binary = build_binary(tmp_path, model, "probing")
    for pairs in (0, 1000):
        monkeypatch.setattr(recovery, "PAIRS_PER_CANDIDATE", pairs)
        assert exported(tmp_path, binary, memory=memory) == model.entries


@pytest.mark.parametrize("store", sorted(STORES.keys() & {"trie", "tmphr", "entropy", "bloomier"}))
def test_a_build_is_that_of_the_arpa_file(tmp_path, store):
    options = {"store": store} | ({} if store == "trie" else {"fingerprint_bits": 32})
    ours = build(tmp_path, TINY["probing"], "ours", quiet=False, **options)
    theirs = build(tmp_path, TINY_MODEL.arpa(), "theirs", **options)
    assert ours.read_bytes() == theirs.read_bytes()


@pytest.mark.parametrize("kind", ["probing", "trie", "array trie"])
def test_an_order_with_no_ngrams(tmp_path, kind):
    model = reference.Backoff({(word,): (-1, 0) for word in ("<s>", "</s>", "a")}, 3)
    binary = build_binary(tmp_path, model, kind)
    assert exported(tmp_path, binary) == model.entries
    for path in (binary, build(tmp_path, binary)):
        assert gramserve.load(path).logprob(["a a"]).log10_probs.tolist() == [-3]


def test_progress_has_a_bar_and_an_estimate(tmp_path):
    said = []
    gramserve.export(TINY["probing"], tmp_path / "out.arpa", progress=said.append)
    trigrams = sum(len(ngram) == 3 for ngram in TINY_MODEL.entries)
    assert f"Recovering {trigrams} 3-grams\t[{'#' * 10}] 100%, about 0:00:00 left" in said


def test_an_ngram_that_cannot_be_named_is_reported(tmp_path):
    content = bytearray(TINY["probing"].read_bytes())
    parts = gramserve.load(TINY["probing"]).info()["bytes_by_part"]
    end = len(content) - parts["words"]
    entry = next(at for at in range(end - 12, 0, -12) if any(content[at : at + 8]))
    content[entry : entry + 8] = struct.pack("<Q", 12345)
    (tmp_path / "lm.binary").write_bytes(content)
    with pytest.warns(gramserve.BuildWarning, match=r"1 of its \d+ 3-grams could not be named"):
        entries = exported(tmp_path, tmp_path / "lm.binary")
    assert len(TINY_MODEL.entries.keys() - entries.keys()) == 1


@pytest.mark.parametrize("kind", TYPES)
def test_the_vocabulary(tmp_path, kind):
    gramserve.export(TINY[kind], tmp_path / "lm.vocab")
    words = (tmp_path / "lm.vocab").read_text().splitlines()
    assert words == gramserve.load(TINY[kind]).vocabulary()
    assert sorted(words) == sorted(TINY_WORDS)


@pytest.mark.parametrize(
    "save",
    [
        lambda words: " ".join(words).encode(),
        lambda words: codecs.BOM_UTF8 + "\r\n".join(words).encode(),
        lambda words: "\n".join(words).encode("utf-16"),
        lambda words: gzip.compress("".join(f"{word}\tA B\n" for word in words * 2).encode()),
    ],
    ids=["one line", "windows", "utf-16", "compressed lexicon"],
)
def test_a_list_names_the_words(tmp_path, save):
    (tmp_path / "words").write_bytes(save([word for word in TINY_WORDS if word[0] != "<"]))
    entries = exported(tmp_path, TINY_WITHOUT_WORDS, vocabulary=tmp_path / "words")
    assert as_floats(entries) == as_floats(TINY_MODEL.entries)


def test_words_that_a_list_lacks_are_counted(tmp_path):
    (tmp_path / "words").write_text("\n".join(set(TINY_WORDS) - {"w1", "w2"}))
    kept = {ngram for ngram in TINY_MODEL.entries if not {"w1", "w2"} & set(ngram)}
    with pytest.warns(gramserve.BuildWarning) as warned:
        entries = exported(tmp_path, TINY_WITHOUT_WORDS, vocabulary=tmp_path / "words")
    assert entries.keys() == kept
    words, ngrams = (str(warning.message) for warning in warned)
    assert f"leaves 2 of the {len(TINY_WORDS)} words" in words
    assert f"{len(TINY_MODEL.entries) - len(kept)} of {len(TINY_MODEL.entries)} n-grams" in ngrams
    model = gramserve.load(build(tmp_path, TINY_WITHOUT_WORDS, vocabulary=tmp_path / "words"))
    assert model.info()["ngrams"] == len(kept)


@pytest.mark.parametrize(
    ("call", "source", "options", "message"),
    [
        (gramserve.export, TINY_WITHOUT_WORDS, {}, "Name them with vocabulary="),
        (gramserve.build, TINY_WITHOUT_WORDS, {}, "Name them with vocabulary="),
        (gramserve.export, TINY_WITHOUT_WORDS, {"vocabulary": "text"}, "has none of the"),
        (gramserve.export, TINY_WITHOUT_WORDS, {"vocabulary": "absent"}, "Cannot read absent"),
        (gramserve.export, TINY["trie"], {"vocabulary": "text"}, "holds its own words"),
        (gramserve.export, TINY["trie"], {"format": "counts"}, "holds no counts"),
        (gramserve.build, TINY["trie"], {"prune": "0,1"}, "needs counts"),
        (gramserve.build, TINY["trie"], {"order": 2}, "has order 3"),
        (gramserve.build, "text", {"format": "kenlm"}, "takes one KenLM binary"),
    ],
)
def test_refusals(tmp_path, monkeypatch, call, source, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text").write_text("some other words\n")
    with pytest.raises(gramserve.GramserveError, match=message):
        call(source, "out", **options)
    assert not (tmp_path / "out").exists()
