"""The adapter for flashlight, beside its own wrapper of KenLM."""

import gc
import weakref

import numpy as np
import pytest
from pytest import approx

import gramserve
from tests.support import needs


@pytest.fixture(scope="module")
def arpa(tmp_path_factory, model_path):
    path = tmp_path_factory.mktemp("arpa") / "news.arpa"
    gramserve.export(model_path, path)
    return str(path)


LABELS = ["", " ", "w", *"0123456789"]


def emissions(seed):
    """Noisy log probabilities of the letters of a sentence."""
    rng = np.random.default_rng(seed)
    spoken = [LABELS.index(c) for word in ("w1", "w8", "w57", "w2", "w15") for c in f"{word} "]
    logits = rng.normal(0, 1.5, (2 * len(spoken), len(LABELS)))
    logits[np.arange(len(logits)), [label for letter in spoken for label in (letter, 0)]] += 4
    return (logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))).astype(np.float32)


def test_flashlight_finds_the_same_hypotheses(arpa, model_path):
    decoding = needs("flashlight.lib.text.decoder")
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    from gramserve.adapters.flashlight import LanguageModel

    words = ["<unk>", *(word for word in gramserve.load(model_path).vocabulary() if word[0] == "w")]
    options = decoding.LexiconDecoderOptions(
        30, len(LABELS), 50, 1.5, 0, -np.inf, 0, False, decoding.CriterionType.CTC
    )

    def decode(kind, path):
        model = kind(path, Dictionary(words))
        lexicon, start = decoding.Trie(len(LABELS), 1), model.start(False)
        for index, word in enumerate(words[1:], 1):
            lexicon.insert(
                [LABELS.index(c) for c in f"{word} "], index, model.score(start, index)[1]
            )
        lexicon.smear(decoding.SmearingMode.MAX)
        decoder = decoding.LexiconDecoder(options, lexicon, model, 1, 0, 0, [], False)
        del model, start  # the decoder must be enough to keep it
        gc.collect()
        found = [decoder.decode(e.ctypes.data, *e.shape)[:5] for e in map(emissions, range(3))]
        return [
            ([w for w in h.words if w >= 0], approx(h.score, 1e-5)) for each in found for h in each
        ]

    expected = decode(KenLM, arpa)
    ours = decode(LanguageModel, model_path)
    assert [(found, score.expected) for found, score in ours] == expected
    assert len(expected[0][0]) > 2


def test_it_is_freed_after_close(model_path):
    dictionary = needs("flashlight.lib.text.dictionary").Dictionary(["w1"])
    from gramserve.adapters.flashlight import LanguageModel

    alive = weakref.ref(LanguageModel(model_path, dictionary))
    gc.collect()
    alive().close()
    gc.collect()
    assert alive() is None
