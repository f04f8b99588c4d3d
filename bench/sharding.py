"""Shards, a gateway and a Dask cluster, each beside the same model on one server or machine."""

import contextlib
import filecmp
import functools
import os
import signal
import subprocess
import sys
import time

import numpy as np

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, TMPHR, TMPHR_FLAGS, corpus, scratch, serving
from bench.operating import under_load
from bench.serving import rate
from gramserve_client import Client
from gramserve_service import loadtest
from gramserve_service.target import Target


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


def gateway(sentences: list[str]) -> None:
    folder = harness.model(**TMPHR, shards=2)
    with contextlib.ExitStack() as stack:

        def start(*arguments: object) -> tuple[str, subprocess.Popen[bytes]]:
            return stack.enter_context(serving(*GRAMSERVE, *arguments))

        shards = [start("serve", folder / f"shard-{number}.gslm") for number in (0, 1, 1)]
        urls = {
            "One file on one server": start("serve", harness.model(**TMPHR))[0],
            "Two shards on one server": start("serve", folder)[0],
            "A gateway and two shard servers": start("gateway", shards[0][0], shards[1][0])[0],
        }
        rows = [[name] for name in urls]
        for size in (1, 1000):
            target = Target(next(iter(urls.values())))
            requests = loadtest.make_requests(target, sentences, "logprob", True, size)
            runs = {
                name: functools.partial(rate, url, requests, size) for name, url in urls.items()
            }
            cells = harness.against_first(harness.rounds_of(runs, 3), ",.0f", rates=True)
            for row in rows:
                row += cells[row[0]]
        header = ["Requests per second", "1 sentence each", "x one file"]
        header += ["1,000 sentences each", "x one file"]
        harness.table("A gateway beside one server", header, rows)

        def kill() -> None:
            time.sleep(harness.duration(3))
            for pid in (*harness.workers(shards[2][1].pid), shards[2][1].pid):
                os.kill(pid, signal.SIGKILL)
            time.sleep(harness.duration(3))

        client = Client(start("gateway", *(url for url, _ in shards))[0], retries=0)
        seen = under_load(client, sentences[:200], [folder], kill)
        row = [f"{seen.total():,}", seen["failed"], seen["mixed"]]
        harness.table("A replica killed under load", ["Requests", "Failed", "Wrong"], [row])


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
        for text, rounds in (("small", 1), ("train", harness.LONG_ROUNDS)):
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
    gateway(harness.lines())
    cluster()
