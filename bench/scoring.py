"""Size, perplexity and speed of sentence scoring, in process and over loopback, beside KenLM."""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import kenlm
import numpy as np

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, TMPHR, timed
from gramserve.arrays import Bytes
from gramserve.building import plots
from gramserve.model import backend_of
from gramserve.runtime.jit import kernel
from gramserve.succinct.hashing import mix
from gramserve.succinct.intrinsics import high_product, load, prefetch
from gramserve.text.batch import Text
from gramserve_client import Client
from gramserve_client.flattening import flatten
from gramserve_client.protocol import frames

BLOCK = 1024


def plot(points: dict[str, tuple[float, float]]) -> None:
    labels = "Bytes per n-gram", "Million tokens per second, on ids"
    with plots.figure(harness.PAGE.with_name("scoring.png"), *labels) as axes:
        for number, (name, point) in enumerate(points.items()):
            color, marker = "C1" if "KenLM" in name else "C0", "osD^v"[number % 5]
            axes.plot(*point, marker, color=color, markersize=9, label=name.replace("`", ""))
        axes.set(xlim=(0, 24), ylim=(0, None))
        axes.legend()


def in_process(sentences: list[str], tokens: int) -> None:
    probing, trie = "KenLM probing", "KenLM trie"
    small = "KenLM trie, `-q 8 -b 8 -a 64`"
    peers = {
        probing: harness.kenlm_binary("probing"),
        trie: harness.kenlm_binary("trie"),
        "KenLM trie, `-a 64`": harness.kenlm_binary("trie", "-a64"),
        "KenLM trie, `-q 8 -b 8`": harness.kenlm_binary("trie", "-q8", "-b8"),
        small: harness.kenlm_binary("trie", "-q8", "-b8", "-a64"),
    }
    ours = {
        "`trie`": harness.model(values="probs"),
        "`compact-trie`": harness.model(values="probs", store="compact-trie"),
        "`trie --quantize 8`": harness.model(values="probs", quantize=8),
        "`compact-trie --quantize 8`": harness.model(
            values="probs", store="compact-trie", quantize=8
        ),
        "`tmphr`, 12-bit fingerprints, 8-bit values": harness.model(**TMPHR),
    }
    runs = {name: harness.kenlm_on_ids(path) for name, path in peers.items()}
    totals = {
        name: sum(map(kenlm.Model(str(path)).score, sentences)) for name, path in peers.items()
    }
    for name, path in ours.items():
        model = gramserve.load(path)
        batch = model.encode(sentences)
        runs[name] = timed(lambda model=model, batch=batch: model.logprob(batch))
        totals[name] = model.logprob(batch).log10_probs.sum()
    rounds, ngrams = harness.rounds_of(runs, 9), model.info()["ngrams"]
    seconds = {name: np.median(each) for name, each in rounds.items()}
    plot(
        {
            name: (path.stat().st_size / ngrams, tokens / seconds[name] / 1e6)
            for name, path in (peers | ours).items()
        }
    )
    harness.table(
        "Scoring word ids, one thread",
        ["Model", "Bytes per n-gram", "Perplexity", "M tokens/s", "x probing", "x its like"],
        [
            [
                name,
                f"{path.stat().st_size / ngrams:.2f}",
                f"{10 ** (-totals[name] / tokens):.2f}",
                f"{tokens / seconds[name] / 1e6:.1f}",
                harness.speedup(rounds[name], over=rounds[probing]),
                ""
                if name in peers
                else harness.speedup(rounds[name], over=rounds[small if "8" in name else trie]),
            ]
            for name, path in (peers | ours).items()
        ],
    )


@kernel
def read_at_random(memory: Bytes, reads: int) -> int:
    """In blocks, each wholly prefetched first: the fastest way found."""
    total, places = 0, np.empty(BLOCK, np.int64)
    for first in range(0, reads, BLOCK):
        for i in range(BLOCK):
            places[i] = high_product(mix(first + i), len(memory) - 8)
        for place in places:
            prefetch(memory, place)
        for place in places:
            total += load(memory, place)
    return total


def memory_baseline(sentences: list[str], tokens: int) -> None:
    model = gramserve.load(harness.model(**TMPHR))
    batch, look_ups = model.encode(sentences), 0
    for lengths in model.logprob(batch, details=True).token_ngram_lengths:
        before = np.append(1, lengths[:-1])  # a longer n-gram is tried if its context was found
        look_ups += int((np.minimum(np.minimum(lengths, before) + 1, model.order) - 1).sum())
    rounds = harness.rounds_of(
        {
            "Independent, prefetched reads of the `tmphr` file": timed(
                lambda: read_at_random(backend_of(model).file.memory, 2 * look_ups)
            ),
            "`tmphr`, scoring": timed(lambda: model.logprob(batch)),
        }
    )
    baseline = next(iter(rounds.values()))
    rows = [
        [
            name,
            *(f"{n / np.median(s) / 1e6:.1f}" for n in (2 * look_ups, tokens)),
            harness.speedup(s, over=baseline),
        ]
        for name, s in rounds.items()
    ]
    harness.table(
        "A baseline of random reads", ["", "M reads/s", "M tokens/s", "x the baseline"], rows
    )


@contextlib.contextmanager
def on_one_core(server: int) -> Iterator[None]:
    """Hold every thread of this process and of a server's workers to one core."""
    cores, processes = os.sched_getaffinity(0), [os.getpid(), *harness.workers(server)]

    def allow(allowed: set[int]) -> None:
        for thread in (each for pid in processes for each in Path(f"/proc/{pid}/task").iterdir()):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), allowed)

    allow({min(cores)})
    try:
        yield
    finally:
        allow(cores)


def over_loopback(sentences: list[str], tokens: int) -> None:
    peer = kenlm.Model(str(harness.kenlm_binary("probing")))
    runs = {"`kenlm.Model.score` in process": timed(lambda: [peer.score(s) for s in sentences])}
    paths = {"trie": harness.model(values="probs"), "tmphr": harness.model(**TMPHR)}
    named = (f"{name}={path}" for name, path in paths.items())
    with harness.serving(*GRAMSERVE, "serve", *named) as (url, server):

        def pinned(run: Callable[[], float]) -> float:
            with on_one_core(server.pid):
                return run()

        for name in paths:
            usual, by_turns = (
                timed(partial(Client(url, model=name, **options).logprob, sentences))
                for options in ({}, {"batch_size": 1000, "concurrency": 1})
            )
            runs[f"`Client.logprob`, `{name}`"] = usual
            runs[f"`{name}`, client and server on one core"] = partial(pinned, usual)
            runs[f"`{name}`, 1,000 sentences per request, one at a time"] = by_turns
        rounds = harness.rounds_of(runs, 9)
    baseline = next(iter(rounds.values()))
    rows = [
        [name, f"{tokens / np.median(s) / 1e6:.1f}", harness.speedup(s, over=baseline)]
        for name, s in rounds.items()
    ]
    harness.table("Text in, over loopback", ["", "M tokens/s", "x KenLM"], rows)


def parts_of_a_request(sentences: list[str]) -> None:
    batches = [sentences[i : i + 1000] for i in range(0, len(sentences), 1000)]
    paths = {"trie": harness.model(values="probs"), "tmphr": harness.model(**TMPHR)}

    def over(work: Callable[[Any], object], inputs: list[Any]) -> Callable[[], float]:
        return timed(lambda: list(map(work, inputs)))

    rows = []
    for name, path in paths.items():
        model = gramserve.load(path)
        with harness.serving(*GRAMSERVE, "serve", path) as (url, _):
            runs = {
                "request": over(Client(url).logprob, batches),
                "packing": over(lambda batch: frames.pack_request(flatten(batch)), batches),
                "encoding": over(model.encode, [Text.of_items(batch) for batch in batches]),
                "scoring": over(model.logprob, [model.encode(batch) for batch in batches]),
            }
            whole, *parts = harness.rounds_of(runs, 9).values()
        columns = whole, *parts, whole - sum(parts)
        rows.append([f"`{name}`", *(f"{1e3 * np.median(s) / len(batches):.2f}" for s in columns)])
    header = ["Milliseconds", "In all", "Packing the text", "Words to ids", "Scoring", "The rest"]
    harness.table("Where a request's time goes", header, rows)


def two_threads(sentences: list[str]) -> None:
    rows = []
    for name, options in (("`trie`", {"values": "probs"}), ("`tmphr`", TMPHR)):
        model = gramserve.load(harness.model(**options))
        batches = [model.encode(sentences[i : i + 1000]) for i in range(0, len(sentences), 1000)]
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
            seconds = harness.rounds_of(
                {
                    label: timed(lambda p=pool, m=model, b=batches: list(p.map(m.logprob, b * 2)))
                    for label, pool in (("one", one), ("two", two))
                }
            )
        rows.append([name, harness.speedup(seconds["two"], over=seconds["one"])])
    harness.table("Two threads on one model", ["Store", "x one thread"], rows)


def main() -> None:
    sentences = harness.lines()
    tokens = sum(sentence.count(" ") + 2 for sentence in sentences)
    in_process(sentences, tokens)
    memory_baseline(sentences, tokens)
    over_loopback(sentences, tokens)
    parts_of_a_request(sentences)
    two_threads(sentences)


if __name__ == "__main__":
    main()
