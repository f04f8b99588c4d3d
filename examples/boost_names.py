"""Transcribe synthetic speech with whisper-tiny, with and without a list of 1,000 names of places.

It needs piper-tts, jiwer and polib. Run it from the repository:
python -m examples.boost_names FOLDER
"""

import argparse
import itertools
import json
import random
import re
from pathlib import Path
from typing import NamedTuple

from examples.commands import print_table
from examples.debian import unpack
from examples.speech import SIZES, Whisper, error_rate, messages, plain, spoken
from gramserve_client.transformers import ShallowFusion

LISTED = 1000
WEIGHTS = (0, 1, 1.5, 2, 2.5, 3)
MOST_HARM = 2
"""How many points of word errors a weight may add to the sentences with no name."""
FRAMES = (
    "Please send the parcel to {} before the weekend.",
    "Our office in {} will be closed on Monday.",
    "She grew up near {} and still visits every summer.",
    "The next train to {} leaves in ten minutes.",
    "How far is it from here to {}?",
    "Heavy rain is expected across {} tonight.",
    "We have a new customer in {} who needs a quote.",
    "{} was the last stop on their journey.",
    "Book me a hotel in {} for two nights.",
    "The report says that prices in {} have risen again.",
)


class Outcome(NamedTuple):
    are_right: list[bool]
    errors_with_names: float
    errors_without: float


def place_names(folder: Path) -> list[str]:
    """The regions of ISO 3166-2 whose names are one or two words of English letters, shuffled."""
    root = unpack(["iso-codes"], folder / "packages" / "names")
    regions = json.loads(next(root.rglob("json/iso_3166-2.json")).read_bytes())["3166-2"]
    names = {each["name"] for each in regions}
    names = sorted(filter(re.compile(r"[A-Z][a-z]{3,}( [A-Z][a-z]+)?").fullmatch, names))
    return random.Random(0).sample(names, len(names))


def trial(
    decoder: Whisper, folder: Path, listed: list[str], others: list[str], weights: list[float]
) -> dict[float, Outcome]:
    """As many sentences have a name of the list as there are `others`, which have none."""
    names = listed[: len(others)]
    named = [frame.format(name) for name, frame in zip(names, itertools.cycle(FRAMES))]
    sounds, outcomes = spoken(named + others, folder), {}
    for weight in weights:
        fusion = ShallowFusion(None, decoder.tokenizer, boost=listed, boost_weight=weight)
        found = decoder.transcribe(sounds, fusion)
        with_names, without = found[: len(named)], found[len(named) :]
        pairs = zip(names, with_names, strict=True)
        are_right = [f" {plain(name)} " in f" {plain(text)} " for name, text in pairs]
        errors = error_rate(with_names, named), error_rate(without, others)
        outcomes[weight] = Outcome(are_right, *errors)
    show(outcomes)
    return outcomes


def show(outcomes: dict[float, Outcome]) -> None:
    missed, rows = [not each for each in outcomes[0].are_right], []
    for weight, (are_right, *errors) in outcomes.items():
        mended = sum(itertools.compress(are_right, missed))
        counts = f"{sum(are_right)} of {len(are_right)}", f"{mended} of {sum(missed)}"
        rows.append([f"{weight:g}", *counts, *(f"{each:.1f}%" for each in errors)])
    header = ["`boost_weight`", "Names right", "Of those missed with no boost"]
    print_table([*header, "Word errors with a name", "Word errors with none"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Where to keep the packages and the sounds.")
    folder = parser.parse_args().folder
    decoder, texts, names = Whisper(), messages(folder), place_names(folder)
    print(f"Tuning, on {2 * SIZES['tuning']} sentences:")
    tuning = trial(decoder, folder, names[:LISTED], texts["tuning"], WEIGHTS)
    limit = tuning[0].errors_without + MOST_HARM
    harmless = [weight for weight in WEIGHTS if tuning[weight].errors_without <= limit]
    chosen = min(harmless, key=lambda weight: tuning[weight].errors_with_names)
    usual = ShallowFusion(None, decoder.tokenizer).boost_weight
    print(f"Testing, on {2 * SIZES['test']} other sentences, with another list:")
    trial(decoder, folder, names[LISTED : 2 * LISTED], texts["test"], sorted({0, usual, chosen}))


if __name__ == "__main__":
    main()
