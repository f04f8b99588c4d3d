"""Transcribe synthetic speech of program messages, with and without an n-gram model of the domain.

It needs espeak-ng, jiwer, polib and pyctcdecode. Run it from the repository:
python -m examples.transcribe FOLDER
"""

import argparse
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import jiwer
import numpy as np
import scipy.io.wavfile
import scipy.signal
import torch
from transformers import AutoModelForCTC, AutoModelForSpeechSeq2Seq, AutoProcessor

from examples import catalogues
from examples.commands import build, print_table, served
from gramserve.adapters.pyctcdecode import build_ctcdecoder
from gramserve_client import Client
from gramserve_client.transformers import ShallowFusion, tune_weight

WHISPER, WAV2VEC2 = "openai/whisper-tiny", "facebook/wav2vec2-base-960h"
RATE, BEAMS, BATCH, MOST_TOKENS = 16_000, 4, 10, 40
SIZES = {"tuning": 40, "test": 100}
_SPEAKABLE = re.compile(r"[A-Za-z][a-z]*(,? [a-z]+){4,}[.:!?]?")
Sounds = dict[str, list[np.ndarray]]


def speak(text: str, path: Path) -> np.ndarray:
    subprocess.run(["espeak-ng", "-v", "en-us", "-s", "150", "-w", path, text], check=True)
    rate, samples = scipy.io.wavfile.read(path)
    return scipy.signal.resample_poly(samples / 2**15, RATE, rate).astype(np.float32)


def plain(text: str) -> str:
    """Capitals and no punctuation, as wav2vec2 writes."""
    return " ".join(re.findall(r"[A-Z0-9]+(?:'[A-Z]+)?", text.upper()))


def error_rate(texts: Sequence[str], references: Sequence[str]) -> float:
    return 100 * jiwer.wer(list(map(plain, references)), list(map(plain, texts)))


def whisper(folder: Path, training: list[str], texts: dict[str, list[str]], sounds: Sounds) -> dict:
    processor = AutoProcessor.from_pretrained(WHISPER)
    model = AutoModelForSpeechSeq2Seq.from_pretrained(WHISPER)

    def transcribe(part: str, *processors: object) -> list[str]:
        found = []
        for start in range(0, len(sounds[part]), BATCH):
            batch = sounds[part][start : start + BATCH]
            output = model.generate(
                **processor(
                    batch, sampling_rate=RATE, return_tensors="pt", return_attention_mask=True
                ),
                logits_processor=list(processors),
                language="en",
                num_beams=BEAMS,
                max_new_tokens=MOST_TOKENS,
            )
            found += processor.batch_decode(output, skip_special_tokens=True)
        return found

    processor.tokenizer.save_pretrained(folder / "whisper")
    # Whisper starts a sentence with a space and a capital.
    lines = (f" {line[0].upper()}{line[1:]}" for line in training)
    path = build(lines, folder / "whisper.gslm", "--tokenizer", folder / "whisper")
    with served(path) as url, Client(url) as client:
        fusion = ShallowFusion(client, processor.tokenizer)
        tune_weight(
            fusion,
            partial(transcribe, "tuning", fusion),
            texts["tuning"],
            weights=(0.1, 0.2, 0.3, 0.5),
            metric=lambda *both: -error_rate(*both),
        )
        return {
            "whisper-tiny alone": transcribe("test"),
            f"With `ShallowFusion`, weight {fusion.weight:g}": transcribe("test", fusion),
        }


def wav2vec2(
    folder: Path, training: list[str], texts: dict[str, list[str]], sounds: Sounds
) -> dict:
    processor = AutoProcessor.from_pretrained(WAV2VEC2)
    model = AutoModelForCTC.from_pretrained(WAV2VEC2)

    @torch.no_grad()
    def logits_of(sound: np.ndarray) -> np.ndarray:
        return model(**processor(sound, sampling_rate=RATE, return_tensors="pt")).logits[0].numpy()

    logits = {part: list(map(logits_of, each)) for part, each in sounds.items()}
    labels = processor.tokenizer.convert_ids_to_tokens(range(model.config.vocab_size))
    path = build(map(plain, training), folder / "words.gslm", "--order", 3)
    decoder = build_ctcdecoder(labels, str(path))

    def transcribe(part: str, alpha: float) -> list[str]:
        decoder.reset_params(alpha=alpha)
        return list(map(decoder.decode, logits[part]))

    alpha = min(
        (0.25, 0.5, 1.0, 1.5),
        key=lambda each: error_rate(transcribe("tuning", each), texts["tuning"]),
    )
    return {
        "wav2vec2-base-960h alone": list(map(build_ctcdecoder(labels).decode, logits["test"])),
        f"With the pyctcdecode adapter, alpha {alpha:g}": transcribe("test", alpha),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Where to keep the packages and the models.")
    folder = parser.parse_args().folder
    if not shutil.which("espeak-ng"):
        sys.exit("This example speaks with espeak-ng. Install it: apt-get install espeak-ng.")
    parts = catalogues.split(folder, "de", dict.fromkeys(SIZES, sys.maxsize))
    training = [source for source, _ in parts["training"]]
    texts = {
        part: [source for source, _ in parts[part] if _SPEAKABLE.fullmatch(source)][:size]
        for part, size in SIZES.items()
    }
    sounds = {part: [speak(text, folder / "spoken.wav") for text in texts[part]] for part in texts}
    systems = whisper(folder, training, texts, sounds) | wav2vec2(folder, training, texts, sounds)
    print(f"{len(texts['test'])} sentences of {len(' '.join(texts['test']).split())} words.")
    rows = ([name, f"{error_rate(found, texts['test']):.1f}%"] for name, found in systems.items())
    print_table(["System", "Word error rate"], rows)


if __name__ == "__main__":
    main()
