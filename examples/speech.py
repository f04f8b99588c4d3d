"""A synthetic voice, whisper-tiny, and a count of word errors, for the examples of speech."""

import hashlib
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import jiwer
import numpy as np
import scipy.signal
from huggingface_hub import hf_hub_download
from transformers import AutoModelForSpeechSeq2Seq, AutoProcessor

from examples import catalogues

try:
    from piper import PiperVoice
except ImportError:
    sys.exit("The examples of speech speak with Piper. Install it: pip install piper-tts")

WHISPER = "openai/whisper-tiny"
VOICES, VOICE = "rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
RATE, BEAMS, BATCH, MOST_TOKENS = 16_000, 4, 10, 40
SIZES = {"tuning": 40, "test": 100}
_SPEAKABLE = re.compile(r"[A-Za-z][a-z]*(,? [a-z]+){4,}[.:!?]?")
Sounds = list[np.ndarray]


def messages(folder: Path) -> dict[str, list[str]]:
    """Give programs' English messages: all of the training part, and speakable ones of the rest."""
    parts = catalogues.split(folder, "de", dict.fromkeys(SIZES, sys.maxsize))
    texts = {part: [source for source, _ in pairs] for part, pairs in parts.items()}
    for part, size in SIZES.items():
        texts[part] = list(filter(_SPEAKABLE.fullmatch, texts[part]))[:size]
    return texts


def spoken(texts: Sequence[str], folder: Path) -> Sounds:
    """The voice differs a little each time, so the sounds are kept in the folder."""
    voice = PiperVoice.load(*(hf_hub_download(VOICES, VOICE + each) for each in ("", ".json")))
    (folder / "sounds").mkdir(exist_ok=True)

    def sound_of(text: str) -> np.ndarray:
        path = folder / "sounds" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.npy"
        if not path.exists():
            samples = np.concatenate([each.audio_float_array for each in voice.synthesize(text)])
            samples = scipy.signal.resample_poly(samples, RATE, voice.config.sample_rate)
            np.save(path, samples.astype(np.float32))
        return np.load(path)

    return list(map(sound_of, texts))


def plain(text: str) -> str:
    """Capitals and no punctuation, as wav2vec2 writes."""
    return " ".join(re.findall(r"[A-Z0-9]+(?:'[A-Z]+)?", text.upper()))


def error_rate(texts: Sequence[str], references: Sequence[str]) -> float:
    return 100 * jiwer.wer(list(map(plain, references)), list(map(plain, texts)))


class Whisper:
    def __init__(self) -> None:
        self._processor = AutoProcessor.from_pretrained(WHISPER)
        self._model = AutoModelForSpeechSeq2Seq.from_pretrained(WHISPER)
        self.tokenizer = self._processor.tokenizer

    def transcribe(self, sounds: Sounds, *processors: object) -> list[str]:
        found, options = [], {"return_tensors": "pt", "return_attention_mask": True}
        for start in range(0, len(sounds), BATCH):
            output = self._model.generate(
                **self._processor(sounds[start : start + BATCH], sampling_rate=RATE, **options),
                logits_processor=list(processors),
                language="en",
                num_beams=BEAMS,
                max_new_tokens=MOST_TOKENS,
            )
            found += self.tokenizer.batch_decode(output, skip_special_tokens=True)
        return found
