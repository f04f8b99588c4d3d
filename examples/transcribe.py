"""Transcribe synthetic speech of program messages, with and without an n-gram model of the domain.

It needs piper-tts, jiwer, polib and pyctcdecode. Run it from the repository:
python -m examples.transcribe FOLDER
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import torch
from transformers import AutoModelForCTC, AutoProcessor

from examples.commands import build, print_table, served
from examples.speech import RATE, SIZES, Sounds, Whisper, error_rate, messages, plain, spoken
from gramserve.adapters.pyctcdecode import build_ctcdecoder
from gramserve_client import Client
from gramserve_client.transformers import ShallowFusion, tune_weight

WAV2VEC2 = "facebook/wav2vec2-base-960h"


def whisper(folder: Path, texts: dict[str, list[str]], sounds: dict[str, Sounds]) -> dict:
    decoder = Whisper()
    decoder.tokenizer.save_pretrained(folder / "whisper")
    # Whisper starts a sentence with a space and a capital.
    lines = [f" {line[0].upper()}{line[1:]}" for line in texts["training"]]
    models = {
        "pieces": build(lines, folder / "whisper.gslm", "--tokenizer", folder / "whisper"),
        "words": build(map(plain, lines), folder / "capitals.gslm"),
    }
    systems = {"whisper-tiny alone": decoder.transcribe(sounds["test"])}
    for unit, path in models.items():
        with served(path) as url, Client(url) as client:
            fusion = ShallowFusion(client, decoder.tokenizer)
            tune_weight(
                fusion,
                partial(decoder.transcribe, sounds["tuning"], fusion),
                texts["tuning"],
                weights=(0.1, 0.2, 0.3, 0.5),
                metric=lambda *both: -error_rate(*both),
            )
            name = f"With a model of {unit}, weight {fusion.weight:g}"
            systems[name] = decoder.transcribe(sounds["test"], fusion)
    return systems


def wav2vec2(folder: Path, texts: dict[str, list[str]], sounds: dict[str, Sounds]) -> dict:
    processor = AutoProcessor.from_pretrained(WAV2VEC2)
    model = AutoModelForCTC.from_pretrained(WAV2VEC2)

    @torch.no_grad()
    def logits_of(sound: np.ndarray) -> np.ndarray:
        return model(**processor(sound, sampling_rate=RATE, return_tensors="pt")).logits[0].numpy()

    logits = {part: list(map(logits_of, each)) for part, each in sounds.items()}
    labels = processor.tokenizer.convert_ids_to_tokens(range(model.config.vocab_size))
    path = build(map(plain, texts["training"]), folder / "words.gslm", "--order", 3)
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
    texts = messages(folder)
    sounds = {part: spoken(texts[part], folder) for part in SIZES}
    systems = whisper(folder, texts, sounds) | wav2vec2(folder, texts, sounds)
    print(f"{len(texts['test'])} sentences of {len(' '.join(texts['test']).split())} words.")
    rows = ([name, f"{error_rate(found, texts['test']):.1f}%"] for name, found in systems.items())
    print_table(["System", "Word error rate"], rows)


if __name__ == "__main__":
    main()
