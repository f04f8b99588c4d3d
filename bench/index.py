"""The corpus index beside infini-gram and tokengrams: size, building, queries and a cold cache."""

import functools
import gc
import os
import random
import resource
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gramserve
from bench import harness, index_peers
from bench.harness import GRAMSERVE, sized
from bench.index_peers import UNKNOWN

OURS, INFINI_GRAM, TOKENGRAMS = "gramserve", "infini-gram", "tokengrams"
Run = Callable[[], float]


def folder() -> Path:
    return harness.scratch("train.idx")


def files_of(name: str) -> list[Path]:
    return sorted(folder().iterdir()) if name == OURS else index_peers.files_of(name)


def child_cpu_seconds(command: Sequence[object]) -> float:
    """The CPU time of a command and of its children, on one core."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    harness.measure(command, cores=1)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def building(tokens: int) -> None:
    index_peers.prepare()
    gramserve.index(harness.corpus("test"), harness.scratch("warm.idx"))  # to compile the kernels
    commands = {
        name: [sys.executable, "-m", "bench.index_peers", name]
        for name in (INFINI_GRAM, TOKENGRAMS)
    }
    commands[OURS] = [*GRAMSERVE, "index", harness.corpus("train"), "-o", folder()]
    runs = {name: functools.partial(child_cpu_seconds, each) for name, each in commands.items()}
    cells = harness.against_first(
        harness.rounds_of(runs, harness.LONG_ROUNDS, warm_up=False), ".1f"
    )
    sizes = {name: sum(path.stat().st_size for path in files_of(name)) for name in commands}
    rows = [
        [name, f"{size / tokens:.2f}", f"{size / sizes[INFINI_GRAM]:.2f}", *cells[name]]
        for name, size in sizes.items()
    ]
    header = ["Index", "Bytes per token", "Of infini-gram's", "Build, CPU seconds", "x infini-gram"]
    harness.table("The size of an index, and its build", header, rows)


def samples(words: list[str], length: int, many: int) -> list[list[str]]:
    """Take phrases at random places of a text, in which a line feed ends each document."""
    rng, taken = random.Random(length), []
    while len(taken) < many:
        start = rng.randrange(len(words) - length)
        if "\n" not in words[start : start + length]:
            taken.append(words[start : start + length])
    return taken


def each_of(call: Callable[[Any], object], items: Sequence[Any], units: int = 0) -> Run:
    """Give a run that makes a call for each item, and gives CPU microseconds per item or unit."""

    def run() -> float:
        start = time.process_time()
        for item in items:
            call(item)
        return 1e6 * (time.process_time() - start) / (units or len(items))

    return run


class Rows:
    """The work that is compared. The peers get ids, and gramserve has to cut and look up text."""

    def __init__(self, words: list[str]) -> None:
        self.words, self.ids = words, index_peers.word_ids()
        self.ours = gramserve.load(folder())
        self.infini_gram = index_peers.open_infini_gram()
        self.tokengrams = index_peers.open_tokengrams()

    def both_forms(self, phrases: list[list[str]]) -> tuple[list[str], list[list[int]]]:
        ids = [[self.ids.get(word, UNKNOWN) for word in each] for each in phrases]
        return list(map(" ".join, phrases)), ids

    def count(self, length: int, *, batch: bool, absent: bool = False) -> dict[str, Run]:
        phrases = samples(self.words, length, sized(5000, 20))
        if absent:
            phrases = [
                [*each[:-1], other[0]] for each, other in zip(phrases, phrases[::-1], strict=True)
            ]
        texts, ids = self.both_forms(phrases)
        for count, own in zip(self.ours.count(texts), ids, strict=True):
            if UNKNOWN not in own:
                assert count == self.infini_gram.count(own)["count"] == self.tokengrams.count(own)
        return {
            OURS: each_of(self.ours.count, calls_of(texts, batch), len(texts)),
            INFINI_GRAM: each_of(self.infini_gram.count, ids),
            TOKENGRAMS: each_of(self.tokengrams.count, ids),
        }

    def next(self, length: int, k: int = 10) -> dict[str, Run]:
        texts, ids = self.both_forms(samples(self.words, length, sized(150, 3)))
        return {
            OURS: each_of(lambda text: self.ours.next([text], k=k), texts),
            INFINI_GRAM: each_of(self.infini_gram.ntd, ids),
            TOKENGRAMS: each_of(self.tokengrams.count_next, ids),
        }

    def find(self, *, batch: bool) -> dict[str, Run]:
        """Both give the whole document, of up to 1,000 tokens."""
        texts, ids = self.both_forms(samples(self.words, 8, sized(2000, 10)))
        ours = functools.partial(self.ours.find, k=1, window=500)
        return {
            OURS: each_of(ours, calls_of(texts, batch), len(texts)),
            INFINI_GRAM: each_of(self.infini_gram.search_docs, ids),
        }

    def overlap(self, *, batch: bool) -> dict[str, Run]:
        lines = random.Random(0).sample(harness.lines(), sized(300, 5))
        texts, ids = self.both_forms([line.split() for line in lines])
        tokens, ours = sum(map(len, ids)), functools.partial(self.ours.overlap, details=True)
        return {
            OURS: each_of(ours, calls_of(texts, batch), tokens),
            INFINI_GRAM: each_of(self.infini_gram.creativity, ids, tokens),
        }


def calls_of(texts: list[str], batch: bool) -> list[list[str]]:
    return [texts] if batch else [[each] for each in texts]


def queries(words: list[str]) -> None:
    rows, made = [], Rows(words)
    work = {
        "`count` of 3 tokens, in a batch": made.count(3, batch=True),
        "`count` of 8 tokens, in a batch": made.count(8, batch=True),
        "The same, with a wrong last token": made.count(8, batch=True, absent=True),
        "`count` of 20 tokens, in a batch": made.count(20, batch=True),
        "`count` of 60 tokens, in a batch": made.count(sized(60, 21), batch=True),
        "`count` of 8 tokens, one call": made.count(8, batch=False),
        "`find` of one document, one call": made.find(batch=False),
        "The same, in a batch": made.find(batch=True),
        "`next` after 2 words, one call": made.next(2),
        "The same, with every word that follows": made.next(2, k=10**9),
        "`next` after 7 words, one call": made.next(7),
        "`overlap` of the test text, a call a line, per token": made.overlap(batch=False),
        "The same, in one batch": made.overlap(batch=True),
    }
    for title, runs in work.items():
        times = harness.rounds_of(runs, harness.LONG_ROUNDS)
        row = [title, f"{np.median(times[OURS]):,.1f}"]
        for peer in (INFINI_GRAM, TOKENGRAMS):
            cells = "", ""
            if peer in times:
                cells = (
                    f"{np.median(times[peer]):,.1f}",
                    harness.speedup(times[OURS], over=times[peer]),
                )
            row += cells
        rows.append(row)
    header = ["Work", "gramserve, µs", "infini-gram, µs", "x", "tokengrams, µs", "x"]
    harness.table("Queries of an index", header, rows)


def copied_documents(words: list[str]) -> None:
    """The index has one more document, which is the corpus's first lines joined."""
    copied = [word for word in words[: sized(120_000, 1200)] if word != "\n"]
    (path := harness.scratch("copied.txt")).write_text(" ".join(copied), encoding="utf-8")
    gramserve.index([harness.corpus("train"), path], harness.scratch("copied.idx"))
    index, rows = gramserve.load(harness.scratch("copied.idx")), []
    for length in sized((1000, 10_000, 100_000), (1000,)):
        text = " ".join(copied[:length])
        assert index.overlap([text]).longest == length
        each = harness.median_of(each_of(index.overlap, [[text]], length))
        rows.append([f"{length:,}", f"{each * length / 1000:.2f}", f"{each:.2f}"])
    harness.table("The overlap of a copied document", ["Tokens", "ms", "µs per token"], rows)


def evict(paths: list[Path]) -> None:
    """Drop some files from the page cache. No process may have them mapped."""
    gc.collect()
    for path in paths:
        with path.open("rb") as file:
            os.fdatasync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def cold(
    ask: Callable[[Any, Any], object],
    reopen: Callable[[], Any],
    files: list[Path],
    items: list[Any],
) -> list[str]:
    """Give the median milliseconds and megabytes read of a query that is an index's first."""
    figures = []
    for item in items:
        evict(files)
        opened = reopen()
        start, blocks = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_inblock
        ask(opened, item)
        blocks = resource.getrusage(resource.RUSAGE_SELF).ru_inblock - blocks
        figures.append((1000 * (time.perf_counter() - start), blocks * 512 / 1e6))
        del opened
    return [f"{each:.1f}" for each in np.median(figures, axis=0)]


def cold_cache(words: list[str]) -> None:
    texts, ids = Rows(words).both_forms(samples(words, 8, sized(15, 1)))
    ours = functools.partial(gramserve.load, folder(), verify=False), files_of(OURS), texts
    peer = index_peers.open_infini_gram, files_of(INFINI_GRAM), ids
    work = {
        "`count` of 8 tokens": (lambda index, text: index.count([text]), "count"),
        "`find` of one document": (lambda index, text: index.find([text], k=1), "search_docs"),
    }
    rows = [
        [title, *cold(ask, *ours), *cold(lambda e, own, name=name: getattr(e, name)(own), *peer)]
        for title, (ask, name) in work.items()
    ]
    header = ["Work", "gramserve, ms", "MB read", "infini-gram, ms", "MB read"]
    harness.table("An index with a cold page cache", header, rows)


def training_words() -> list[str]:
    return [sys.intern(word) for line in harness.lines("train") for word in (*line.split(), "\n")]


def main() -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    words = training_words()
    gc.freeze()
    building(len(words) - words.count("\n"))
    queries(words)
    copied_documents(words)
    cold_cache(words)


if __name__ == "__main__":
    main()
