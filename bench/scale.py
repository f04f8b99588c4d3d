"""A build of over 500 million n-grams of synthetic, Zipfian text, beside one a tenth the size."""

import contextlib
import functools
import itertools
import shutil
import threading
from pathlib import Path

import numpy as np

import gramserve
from bench import harness
from bench.harness import TMPHR_FLAGS, scratch, sized, timed
from gramserve.arrays import Floats

WORDS, SENTENCE, ORDER = sized(1_000_000, 10_000), 20, 5
SIZES = {"A tenth": sized(750_000, 200), "The whole": sized(8_300_000, 2000)}
"""Sentences. Larger corpora repeat more, so these give about 1 to 10 in n-grams."""
CHUNK = sized(50_000, 100)
HEADER = (
    *("", "M n-grams", "Seconds", "µs per n-gram", "x a tenth's speed", "Peak MB"),
    *("Spilled bytes per n-gram", "Bytes per n-gram", "M look-ups/s"),
)


def build(text: Path, model: Path, *flags: object) -> tuple[float, float]:
    command = [*harness.GRAMSERVE, "build", "-q", text, "-o", model, *TMPHR_FLAGS, *flags]
    return harness.measure(command)


def write_text(path: Path, sentences: int) -> None:
    """Each word is drawn on its own, with a probability inverse to its rank."""
    spelled = np.array([b"w%x " % rank for rank in range(WORDS)] + [b"\n"])
    cumulative, rng = np.cumsum(1 / np.arange(1, WORDS + 1)), np.random.default_rng(0)
    with path.open("wb") as file:
        for _ in range(sentences // CHUNK):
            ranks = np.searchsorted(cumulative, rng.random((CHUNK, SENTENCE + 1)) * cumulative[-1])
            ranks[:, -1] = WORDS
            file.write(spelled[ranks].tobytes().replace(b"\0", b""))


def build_watching_disk(text: Path, model: Path) -> tuple[float, float, int]:
    """Return the seconds, the peak megabytes, and the most bytes that were spilled at once."""
    spill, done, sizes = scratch("spill"), threading.Event(), [0]
    spill.mkdir(exist_ok=True)

    def watch() -> None:
        while not done.wait(harness.duration(1)):
            with contextlib.suppress(OSError):
                sizes.append(sum(file.stat().st_blocks * 512 for file in spill.glob("*/*")))

    threading.Thread(target=watch).start()
    try:
        figures = build(text, model, "--memory", "8G", "--temp-dir", spill)
    finally:
        done.set()
        shutil.rmtree(spill)
    return *figures, max(sizes)


def look_ups_per_second(models: dict[str, gramserve.Model], text: Path) -> dict[str, Floats]:
    """Score the start of the text, which every model has seen."""
    with text.open() as file:
        seen = list(itertools.islice(file, 2 * CHUNK))
    look_ups = len(seen) * sum(SENTENCE + 3 - n for n in range(2, ORDER + 1))
    runs = {
        name: timed(functools.partial(model.logprob, model.encode(seen)))
        for name, model in models.items()
    }
    return {name: look_ups / seconds for name, seconds in harness.rounds_of(runs).items()}


def main() -> None:
    texts = {name: scratch(f"zipf-{sentences}.txt") for name, sentences in SIZES.items()}
    paths = {name: text.with_suffix(".gslm") for name, text in texts.items()}
    build(harness.corpus("small"), paths["A tenth"], "--memory", "100M")
    for name, text in texts.items():
        write_text(text, SIZES[name])
    builds = {name: [] for name in SIZES}
    for _ in harness.each_round(harness.LONG_ROUNDS):
        for name, figures in builds.items():
            figures.append(build_watching_disk(texts[name], paths[name]))
    models = {name: gramserve.load(path) for name, path in paths.items()}
    rates = look_ups_per_second(models, texts["A tenth"])
    costs = {
        name: 1e6 * np.array(figures)[:, 0] / models[name].info()["ngrams"]
        for name, figures in builds.items()
    }
    rows, cost_cells = [], harness.against_first(costs)
    for name, figures in builds.items():
        seconds, peaks, spilled = np.array(figures).T
        info = models[name].info()
        rows.append(
            [
                name,
                f"{info['ngrams'] / 1e6:.1f}",
                f"{np.median(seconds):,.0f}",
                *cost_cells[name],
                f"{peaks.max():,.0f}",
                f"{spilled.max() / info['ngrams']:.0f}",
                f"{info['bytes_per_ngram']:.2f}",
                f"{np.median(rates[name]) / 1e6:.1f}",
            ]
        )
    harness.table("Half a billion synthetic n-grams", HEADER, rows)
    for path in (*texts.values(), *paths.values()):
        path.unlink()


if __name__ == "__main__":
    main()
