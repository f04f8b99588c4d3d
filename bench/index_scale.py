"""The corpus index at ten times the corpus, under a small --memory, and after many appends."""

import shutil
import time
from pathlib import Path

import numpy as np

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, sized
from bench.index import each_of, samples, training_words

QUERIES = "`count` in a batch, µs", "`count`, one call, µs", "`next`, µs", "`find`, µs"


def query_times(folder: Path, phrases: list[list[str]]) -> list[str]:
    index, texts = gramserve.load(folder), list(map(" ".join, phrases))
    few = [[each] for each in texts[: len(texts) // 10]]
    runs = (
        each_of(index.count, [texts], len(texts)),
        each_of(index.count, few),
        each_of(index.next, [[each[:2]] for each in phrases[: len(few) // 2]]),
        each_of(lambda items: index.find(items, k=1), few),
    )
    return [f"{harness.median_of(run, harness.LONG_ROUNDS):,.1f}" for run in runs]


def append_seconds(folder: Path, lines: list[str]) -> float:
    (path := harness.scratch("appended.txt")).write_text("\n".join(lines), encoding="utf-8")
    start = time.perf_counter()
    gramserve.index(path, folder, append=True, format="text")
    return time.perf_counter() - start


def main() -> None:
    phrases, test = samples(training_words(), 8, sized(5000, 20)), harness.lines()
    folder, built, asked = harness.scratch("scale.idx"), [], []
    append_seconds(harness.scratch("warm-scale.idx"), test[:9])  # to compile the kernels
    for copies, memory in sized(((1, "256M"), (10, "2G"), (1, "2G")), ((2, "1M"),)):
        shutil.rmtree(folder, ignore_errors=True)
        command = [*GRAMSERVE, "index", *[harness.corpus("train")] * copies, "-o", folder]
        seconds, peak = harness.measure([*command, "--memory", memory], cores=1)
        info, name = gramserve.load(folder).info(), f"{copies} x the corpus, `--memory {memory}`"
        asked.append([name, info["segments"], *query_times(folder, phrases)])
        sizes = f"{info['tokens'] / 1e6:,.1f}", f"{info['bytes_per_token']:.2f}"
        times = f"{seconds:.1f}", f"{1e6 * seconds / info['tokens']:.2f}"
        appending = f"{1000 * append_seconds(folder, test[:100]):.0f}"
        built.append([name, *sizes, *times, f"{peak:,.0f}", appending])
    batches = [test[first : first + 100] for first in range(100, sized(10_000, 200), 100)]
    appends = 1000 * np.array([append_seconds(folder, lines) for lines in batches])
    name = (
        f"The same, after 100 appends of {np.median(appends):.0f} ms, at most {appends.max():.0f}"
    )
    asked.append([name, gramserve.load(folder).info()["segments"], *query_times(folder, phrases)])
    header = ["Build", "Million tokens", "Bytes per token", "Seconds", "µs per token", "Peak MB"]
    harness.table("Building a larger index", [*header, "Appending 100 lines, ms"], built)
    harness.table("Querying more segments", ["Index", "Segments", *QUERIES], asked)


if __name__ == "__main__":
    main()
