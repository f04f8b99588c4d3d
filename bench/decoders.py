"""Whole decodes by flashlight and pyctcdecode, with their own use of KenLM and with gramserve.

There is no audio. Each utterance is a test sentence, spelled out as noisy frames of letters.
"""

import itertools
import logging
import re
import string
import time
from collections import Counter
from collections.abc import Callable, Iterator

import kenlm
import numpy as np
import pyctcdecode
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary

import gramserve.adapters.flashlight
import gramserve.adapters.pyctcdecode
from bench import calls, harness

ROUNDS, UTTERANCES, LEXICON = harness.sized(15, 1), 1, 50_000
LABELS = ["", " ", *string.ascii_lowercase]
BLANK, SPACE = 0, 1


def lexicon() -> list[str]:
    counts = Counter(harness.corpus("small").read_text().split())
    return [word for word, _ in counts.most_common() if re.fullmatch("[a-z]+", word)][:LEXICON]


def utterances(words: set[str]) -> Iterator[np.ndarray]:
    """Log probabilities of letters, in which the right one is the likeliest three times in four."""
    rng = np.random.default_rng(0)
    for line in harness.lines()[::7]:
        if len(spoken := [word for word in line.split() if word in words]) >= 12:
            letters = [LABELS.index(letter) for letter in " ".join(spoken[:12]) + " "]
            frames = [label for letter in letters for label in (letter, BLANK)]
            logits = rng.normal(0, 2, (len(frames), len(LABELS)))
            logits[np.arange(len(frames)), frames] += 5.5
            yield (logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))).astype(np.float32)


def with_flashlight(beam: int):
    def make(subject: calls.Subject, words: list[str]) -> Callable[[np.ndarray], object]:
        kind = KenLM if subject.module is kenlm else gramserve.adapters.flashlight.LanguageModel
        model = kind(str(subject.path), Dictionary(["<unk>", *words]))
        spellings, start = flashlight.Trie(len(LABELS), SPACE), model.start(False)
        for index, word in enumerate(words, 1):
            letters = [LABELS.index(letter) for letter in f"{word} "]
            spellings.insert(letters, index, model.score(start, index)[1])
        spellings.smear(flashlight.SmearingMode.MAX)
        options = flashlight.LexiconDecoderOptions(
            beam_size=beam,
            beam_size_token=len(LABELS),
            beam_threshold=50,
            lm_weight=2,
            word_score=0,
            unk_score=-np.inf,
            sil_score=0,
            log_add=False,
            criterion_type=flashlight.CriterionType.CTC,
        )
        decoder = flashlight.LexiconDecoder(options, spellings, model, SPACE, BLANK, 0, [], False)
        return lambda frames: decoder.decode(frames.ctypes.data, *frames.shape)[0].words

    return make


def with_pyctcdecode(adapter: bool):
    def make(subject: calls.Subject, words: list[str]) -> Callable[[np.ndarray], object]:
        if adapter and subject.module is not kenlm:
            return gramserve.adapters.pyctcdecode.build_ctcdecoder(
                LABELS, subject.path, words
            ).decode

        def use_module() -> None:  # as if it were the one that is installed as `kenlm`
            pyctcdecode.decoder.kenlm = pyctcdecode.language_model.kenlm = subject.module

        use_module()
        decoder = pyctcdecode.build_ctcdecoder(LABELS, str(subject.path), words)
        return lambda frames: use_module() or decoder.decode(frames)

    return make


DECODERS = {
    "flashlight, beam of 50": with_flashlight(50),
    "flashlight, beam of 500": with_flashlight(500),
    "pyctcdecode, unchanged": with_pyctcdecode(adapter=False),
    "pyctcdecode, with the adapter": with_pyctcdecode(adapter=True),
}


def main() -> None:
    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    subjects, words, rows = calls.subjects(), lexicon(), []
    spoken = utterances(set(words))
    for title, make in DECODERS.items():
        decoders = {name: make(subject, words) for name, subject in subjects.items()}
        times = {name: [] for name in subjects}
        for _ in range(1 + ROUNDS):
            batch, found = list(itertools.islice(spoken, UTTERANCES)), {}
            for name, decode in decoders.items():
                start = time.perf_counter()
                found[name] = list(map(decode, batch))
                times[name].append((time.perf_counter() - start) / UTTERANCES)
            assert found["The probing file"] == found[calls.PROBING]
        rows.append(calls.row(title, times, subjects))
    harness.table("One utterance", ["Decoder", *calls.columns(subjects)], rows)


if __name__ == "__main__":
    main()
