"""Shards beside one file, and a Dask cluster beside one machine."""

import contextlib
import filecmp
import subprocess
import sys

import numpy as np

import gramserve
from bench import harness
from bench.harness import TMPHR_FLAGS, corpus, scratch


def fidelity(sentences: list[str]) -> None:
    rows, ngrams = [], [line.split(" ")[: 1 + i % 5] for i, line in enumerate(sentences)]
    exact = {"store": "tmphr", "fingerprint_bits": 32}
    for name, options in (
        ("`trie`", {"values": "probs"}),
        ("`tmphr`, 32-bit fingerprints", exact),
        ("The same, counts alone", {**exact, "values": "counts"}),
    ):
        models = [gramserve.load(harness.model(**options, **more)) for more in ({}, {"shards": 4})]
        whole, sharded = (model.logprob(sentences).log10_probs for model in models)
        counted = "counts" in models[0].info()["values"]
        counts = (
            np.count_nonzero(np.subtract(*(m.count(ngrams) for m in models))) if counted else ""
        )
        sizes = (f"{model.info()['bytes_per_ngram']:.2f}" for model in models)
        rows.append([name, np.count_nonzero(whole != sharded), counts, *sizes])
    header = [
        "Store",
        "Sentences that differ",
        "Counts that differ",
        "Bytes per n-gram",
        "In 4 shards",
    ]
    harness.table("Sharded answers beside unsharded ones", header, rows)


def cluster() -> None:
    port, local, remote = harness.free_port(), scratch("local.gslm"), scratch("remote.gslm")
    address, worker = f"tcp://127.0.0.1:{port}", ["--nthreads", "1", "--memory-limit", "0"]
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with contextlib.ExitStack() as stack:
        for role in (["scheduler", "--port", str(port)], *[["worker", address, *worker]] * 2):
            command = [sys.executable, "-m", "dask", *role, *loopback]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)
        ways = {"Two threads": [local], "Two Dask workers": [remote, "--cluster", address]}
        # The first text only loads the kernels.
        for text, rounds in (*harness.sized([("small", 1)], []), ("train", harness.LONG_ROUNDS)):
            commands = harness.Commands()
            for name, arguments in ways.items():
                commands.add(name, "build", corpus(text), *TMPHR_FLAGS, "-o", *arguments)
            seconds = harness.rounds_of(commands.runs, rounds, warm_up=False)
    assert filecmp.cmp(local, remote, shallow=False), "the cluster wrote other bytes"
    cells = harness.against_first(seconds, ".1f")
    rows = [[name, *cells[name], commands.peak(name)] for name in ways]
    harness.table(
        "A build on Dask", ["", "Seconds", "x the threads' speed", "The command's peak MB"], rows
    )
    local.unlink()
    remote.unlink()


if __name__ == "__main__":
    fidelity(harness.lines())
    cluster()
