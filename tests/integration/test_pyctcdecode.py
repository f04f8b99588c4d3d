"""pyctcdecode, unchanged on the `kenlm` package and through the adapter, beside it on KenLM."""

import json
import multiprocessing
import pickle
import shutil
from pathlib import Path

import pytest
from pytest import approx

import gramserve
from tests import reference
from tests.kenlm_files import TINY_WITHOUT_WORDS, build_binary
from tests.speech import LABELS, english, sample, sample_logits
from tests.support import PATIENCE, needs, python

pyctcdecode = needs("pyctcdecode")
adapter = needs("gramserve.adapters.pyctcdecode")

LOGITS = sample_logits()
WIDE = {"beam_prune_logp": -30, "token_min_logp": -15}

UNCHANGED = f"""
import json, multiprocessing, sys, tempfile, kenlm, numpy, pyctcdecode
logits = numpy.array(json.load(open({str(sample("libri_logits.json"))!r})))
found = []
for path in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as folder:
        built = pyctcdecode.build_ctcdecoder({LABELS}, path)
        built.save_to_dir(folder)
        decoder = pyctcdecode.BeamSearchDecoderCTC.load_from_dir(folder)
        found.append([(beam[0], beam[-1]) for beam in built.decode_beams(logits, **{WIDE})])
        with multiprocessing.get_context("fork").Pool(2) as pool:
            for beams in decoder.decode_beams_batch(pool, [logits, logits[:200]], **{WIDE}):
                found.append([(beam[0], beam[-1]) for beam in beams])
print(json.dumps([kenlm.Model.__module__, found]))
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A model of the English that comes with Python."""
    folder = tmp_path_factory.mktemp("english")
    model = reference.kneser_ney(english()[:1500], 3)
    binary, arpa, ours = (
        build_binary(folder, model, "probing"),
        folder / "lm.arpa",
        folder / "lm.gslm",
    )
    gramserve.build(arpa, ours)
    return {"arpa": str(arpa), "binary": str(binary), "gslm": str(ours)}


def beams(decoder):
    return [(beam[0], beam[-1]) for beam in decoder.decode_beams(LOGITS, **WIDE)]


def assert_same_beams(ours, theirs):
    assert len(theirs) > 5
    assert dict(ours) == approx(dict(theirs), 1e-5)
    assert [score for _, score in ours] == approx([score for _, score in theirs], 1e-5)


def test_it_runs_unchanged_on_our_module(kenlm, stand_in, files):
    paths = files["arpa"], files["binary"], sample("bugs_bunny_kenlm.arpa")
    real, theirs = json.loads(python(UNCHANGED, *paths))
    stand_in, ours = json.loads(python(UNCHANGED, *paths, env=stand_in))
    assert (real, stand_in) == ("kenlm", "gramserve.kenlm")
    for found, expected in zip(ours, theirs, strict=True):
        assert_same_beams(found, expected)
    assert theirs[0] != theirs[-3]


@pytest.mark.parametrize("name", ["arpa", "binary", "gslm"])
def test_the_adapter_finds_the_unigrams_of_any_model(kenlm, files, name):
    unigrams = gramserve.load(files["gslm"]).vocabulary()
    settings = {
        "alpha": 0.7,
        "beta": 1.0,
        "unk_score_offset": -5.0,
        "lm_score_boundary": name != "arpa",
    }
    expected = beams(pyctcdecode.build_ctcdecoder(LABELS, files["arpa"], unigrams, **settings))
    assert_same_beams(beams(adapter.build_ctcdecoder(LABELS, files[name], **settings)), expected)
    assert expected != beams(pyctcdecode.build_ctcdecoder(LABELS, files["binary"], **settings))


def test_the_adapter_with_few_unigrams_or_none(kenlm, files):
    for path, unigrams in (
        (files["binary"], ["i", "have", "zzz"]),
        (str(TINY_WITHOUT_WORDS), None),
    ):
        expected = beams(pyctcdecode.build_ctcdecoder(LABELS, path, unigrams))
        assert_same_beams(beams(adapter.build_ctcdecoder(LABELS, path, unigrams)), expected)
    assert beams(adapter.build_ctcdecoder(LABELS)) == beams(pyctcdecode.build_ctcdecoder(LABELS))


@pytest.mark.parametrize("name", ["arpa", "binary", "gslm"])
def test_a_saved_decoder_loads_with_no_kenlm_and_on_our_module(tmp_path, stand_in, files, name):
    decoder = adapter.build_ctcdecoder(LABELS, files[name], alpha=0.9)
    decoder.save_to_dir(str(tmp_path))
    program = f"""
import json, numpy
logits = numpy.array(json.load(open({str(sample("libri_logits.json"))!r})))
print(BeamSearchDecoderCTC.load_from_dir({str(tmp_path)!r}).decode_beams(logits, **{WIDE})[0][-1])
"""
    without = (
        "import sys; sys.modules['kenlm'] = None\nfrom gramserve.adapters.pyctcdecode import *"
    )
    expected = approx(beams(decoder)[0][1])
    assert float(python(without + program)) == expected
    assert float(python("from pyctcdecode import *" + program, env=stand_in)) == expected
    language_model = adapter.LanguageModel.load_from_dir(str(tmp_path / "language_model"))
    assert pickle.loads(pickle.dumps(language_model)).alpha == 0.9


def test_a_model_that_is_not_one_file_is_not_saved(tmp_path, files):
    gramserve.build(files["arpa"], tmp_path / "shards", shards=2)
    (tmp_path / "saved").mkdir()
    with pytest.raises(ValueError, match="not a single file"):
        adapter.LanguageModel(tmp_path / "shards", ["a"]).save_to_dir(str(tmp_path / "saved"))
    assert not list((tmp_path / "saved").iterdir())


@pytest.mark.parametrize("method", ["fork", "forkserver"])
def test_a_pool_that_is_older_than_the_decoder(files, method):
    with multiprocessing.get_context(method).Pool(2) as pool:
        decoder = adapter.build_ctcdecoder(LABELS, files["gslm"])
        for alpha in (0.5, 2.0):
            decoder.reset_params(alpha=alpha)
            for found in decoder.decode_beams_batch(pool, [LOGITS] * 3, **WIDE):
                assert [(beam[0], beam[-1]) for beam in found] == beams(decoder)


def test_a_pool_when_the_models_file_has_gone(tmp_path, files):
    path = shutil.copy(files["binary"], tmp_path)
    with multiprocessing.get_context("fork").Pool(1) as older:
        decoder = adapter.build_ctcdecoder(LABELS, path, {"i": 1, "have": 2}.keys())
        Path(path).unlink()
        with pytest.raises(OSError, match="No such file"):
            older.apply_async(decoder.decode, [LOGITS]).get(PATIENCE)
    with multiprocessing.get_context("fork").Pool(1) as newer:
        assert newer.apply_async(decoder.decode, [LOGITS]).get(PATIENCE) == decoder.decode(LOGITS)
    saved = pickle.dumps(decoder)
    decoder.reset_params(alpha=9.0)
    assert pickle.loads(saved)._language_model.alpha == decoder._language_model.alpha == 9.0


def test_the_adapter_follows_a_memory(tmp_path, files):
    def plainly():
        """Decode with a new decoder that is given the words, and so follows nothing."""
        return beams(
            adapter.build_ctcdecoder(LABELS, gramserve.kenlm.Model(adapted), adapted.vocabulary())
        )

    memory = gramserve.Memory("acme")
    adapted = gramserve.load(files["gslm"]).adapt(memory)
    decoder = adapter.build_ctcdecoder(LABELS, adapted)
    before, said = beams(decoder), adapter.build_ctcdecoder(LABELS).decode(LOGITS)
    assert_same_beams(before, beams(adapter.build_ctcdecoder(LABELS, files["gslm"])))
    ids = memory.add([said])
    assert decoder.decode(LOGITS) == said != before[0][0]
    assert beams(decoder) == plainly()
    memory.remove(ids)
    assert beams(decoder) == before
    with pytest.raises(ValueError, match="cannot be saved"):
        decoder.save_to_dir(str(tmp_path))
