"""The stand-ins for KenLM, beside the real module and in real decoders."""

import copy
import pickle

import numpy as np
import pytest
from pytest import approx

import gramserve
import gramserve.kenlm
import gramserve_client.kenlm
from tests.kenlm_files import TINY_WITHOUT_WORDS


@pytest.fixture(scope="module")
def arpa(tmp_path_factory, model_path):
    path = tmp_path_factory.mktemp("arpa") / "news.arpa"
    gramserve.export(model_path, path)
    return str(path)


def use(module, path, lines):
    """A program written for KenLM."""
    model, figures = pickle.loads(pickle.dumps(module.Model(path, module.Config()))), []
    figures += [
        model.order,
        *(word in model for word in ("w1", b"w1", "x", "<s>", "<unk>", "", "w1 w2")),
    ]
    for line in lines:
        figures += [
            model.score(line),
            model.score(line.encode(), False, False),
            model.perplexity(line),
        ]
        figures += [figure for token in model.full_scores(line, bos=False) for figure in token]
        for write in (model.BeginSentenceWrite, model.NullContextWrite):
            state, following = module.State(), module.State()
            write(state)
            for word in [*line.split(), "</s>"]:
                full = model.BaseFullScore(state, word, following)
                figures += [
                    model.BaseScore(state, word, following),
                    full.log_prob,
                    full.ngram_length,
                ]
                figures += [full.oov, state == following, len({state, copy.copy(state)})]
                state, following = following, state
    return list(map(float, figures))


def test_code_written_for_kenlm_runs_unchanged(kenlm, arpa, model_path, server, held_out):
    lines = [*held_out[:12], "", "x y <unk>"]
    expected = approx(use(kenlm, arpa, lines), 1e-5)
    assert use(gramserve.kenlm, arpa, lines) == expected
    assert use(gramserve.kenlm, model_path, lines) == expected
    assert use(gramserve_client.kenlm, server.url, lines) == expected
    assert gramserve.kenlm.Model(arpa).score(held_out[-1]) == approx(
        kenlm.Model(arpa).score(held_out[-1]), 1e-5
    )
    with pytest.raises(OSError, match="No such file"):
        gramserve.kenlm.Model("absent.arpa")


LABELS = ["", " ", "w", *"0123456789"]


def emissions(seed):
    """Noisy log probabilities of the letters of a sentence."""
    rng = np.random.default_rng(seed)
    spoken = [LABELS.index(c) for word in ("w1", "w8", "w57", "w2", "w15") for c in f"{word} "]
    logits = rng.normal(0, 1.5, (2 * len(spoken), len(LABELS)))
    logits[np.arange(len(logits)), [label for letter in spoken for label in (letter, 0)]] += 4
    return (logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))).astype(np.float32)


def test_pyctcdecode_finds_the_same_hypotheses(kenlm, arpa, model_path):
    pyctcdecode = pytest.importorskip("pyctcdecode")
    from gramserve.adapters.pyctcdecode import LanguageModel

    words = gramserve.load(model_path).vocabulary()
    alphabet = pyctcdecode.Alphabet.build_alphabet(LABELS)
    models = (
        pyctcdecode.LanguageModel(kenlm.Model(arpa), words, alpha=0.7),
        LanguageModel(model_path, alpha=0.7),
        None,
    )
    for seed in range(3):
        theirs, ours, without = (
            pyctcdecode.BeamSearchDecoderCTC(alphabet, model).decode_beams(emissions(seed), 20)
            for model in models
        )
        assert (
            [beam[0] for beam in ours]
            == [beam[0] for beam in theirs]
            != [beam[0] for beam in without]
        )
        assert [beam[-1] for beam in ours] == approx([beam[-1] for beam in theirs], 1e-5)


def test_flashlight_finds_the_same_hypotheses(arpa, model_path):
    decoding = pytest.importorskip("flashlight.lib.text.decoder")
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    from gramserve.adapters.flashlight import LanguageModel

    words = ["<unk>", *(word for word in gramserve.load(model_path).vocabulary() if word[0] == "w")]
    options = decoding.LexiconDecoderOptions(
        30, len(LABELS), 50, 1.5, 0, -np.inf, 0, False, decoding.CriterionType.CTC
    )

    def decode(model):
        lexicon, start = decoding.Trie(len(LABELS), 1), model.start(False)
        for index, word in enumerate(words[1:], 1):
            lexicon.insert(
                [LABELS.index(c) for c in f"{word} "], index, model.score(start, index)[1]
            )
        lexicon.smear(decoding.SmearingMode.MAX)
        decoder = decoding.LexiconDecoder(options, lexicon, model, 1, 0, 0, [], False)
        found = [decoder.decode(e.ctypes.data, *e.shape)[:5] for e in map(emissions, range(3))]
        return [
            ([w for w in h.words if w >= 0], approx(h.score, 1e-5)) for each in found for h in each
        ]

    expected = decode(KenLM(arpa, Dictionary(words)))
    ours = decode(LanguageModel(model_path, Dictionary(words)))
    assert [(found, score.expected) for found, score in ours] == expected
    assert len(expected[0][0]) > 2


def test_pyctcdecode_takes_a_kenlm_binary_without_its_words(kenlm):
    pyctcdecode = pytest.importorskip("pyctcdecode")
    from gramserve.adapters.pyctcdecode import LanguageModel

    alphabet = pyctcdecode.Alphabet.build_alphabet(LABELS)
    theirs, ours = (
        pyctcdecode.BeamSearchDecoderCTC(alphabet, model).decode_beams(emissions(0), 20)
        for model in (
            pyctcdecode.LanguageModel(kenlm.Model(str(TINY_WITHOUT_WORDS))),
            LanguageModel(TINY_WITHOUT_WORDS),
        )
    )
    assert [beam[0] for beam in ours] == [beam[0] for beam in theirs]
    assert [beam[-1] for beam in ours] == approx([beam[-1] for beam in theirs], 1e-5)
