"""A gateway and its shards, beside the same model on one server."""

import contextlib
import functools
import itertools
import os
import signal
import subprocess
import time
from collections.abc import Callable

import numpy as np

from bench import harness
from bench.harness import GRAMSERVE, TMPHR, serving, sized
from bench.operating import under_load
from bench.serving import rate
from gramserve_client import Client
from gramserve_service import loadtest
from gramserve_service.target import Target

ONE_FILE, GATEWAY = "One file on one server", "A gateway and two shard servers"
LOADS = (1, 1), (1, 8), (1, 64), (1000, 8)
"""The sentences in a request, and the connections."""
BEAMS, STEPS, CALLS = (5, 100), 12, sized(2400, 24)
Started = tuple[str, subprocess.Popen[bytes]]


def request_rates(title: str, urls: dict[str, str], sentences: list[str]) -> None:
    rows, target = [], Target(urls[ONE_FILE])
    for size, connections in LOADS:
        requests = loadtest.make_requests(target, sentences, "logprob", True, size)
        runs = {
            name: functools.partial(rate, url, requests, size, connections)
            for name, url in urls.items()
        }
        cells = harness.against_first(harness.rounds_of(runs), ",.0f", rates=True)
        rows += [[name, f"{size:,}", connections, *cells[name]] for name in urls]
    header = ["Servers", "Sentences per request", "Connections", "Requests/s", "x one file"]
    harness.table(title, header, rows)


def beam_steps(ways: dict[str, list[Started]], sentences: list[str]) -> None:
    """The first of a way's servers is asked, and the CPU time of all their workers is counted."""
    long = [words[:STEPS] for words in map(str.split, sentences) if len(words) >= STEPS]

    def cpu_of(servers: list[Started], beam: int) -> Callable[[], float]:
        client = Client(servers[0][0])
        pids = [pid for _, process in servers for pid in harness.workers(process.pid)]
        endless = itertools.cycle(long)
        groups = [list(itertools.islice(endless, beam)) for _ in range(CALLS // STEPS)]
        start = client.begin(beam)

        def run() -> float:
            before = sum(map(harness.cpu_seconds, pids))
            for group in groups:
                states = start
                for words in zip(*group, strict=True):
                    states = client.advance(states, words).states
            return 1e6 * (sum(map(harness.cpu_seconds, pids)) - before) / CALLS

        return run

    rows = []
    for beam in BEAMS:
        cpu = harness.rounds_of({name: cpu_of(servers, beam) for name, servers in ways.items()})
        times = [f"{np.median(each):,.0f}" for each in cpu.values()]
        rows.append([beam, *times, harness.speedup(cpu[GATEWAY], over=cpu[ONE_FILE])])
    header = ["Beam", "One server, µs", "A gateway and two shards, µs", "x one server"]
    harness.table("The CPU time of a beam's step", header, rows)


def killed_replica(url: str, replica: subprocess.Popen[bytes], sentences: list[str]) -> None:
    def kill() -> None:
        time.sleep(harness.duration(3))
        for pid in (*harness.workers(replica.pid), replica.pid):
            os.kill(pid, signal.SIGKILL)
        time.sleep(harness.duration(3))

    seen = under_load(Client(url, retries=0), sentences, [harness.model(**TMPHR, shards=2)], kill)
    row = [f"{seen.total():,}", seen["failed"], seen["mixed"]]
    harness.table("A replica killed under load", ["Requests", "Failed", "Wrong"], [row])


def main() -> None:
    sentences, folder = harness.lines(), harness.model(**TMPHR, shards=2)
    with contextlib.ExitStack() as stack:

        def start(*arguments: object) -> Started:
            return stack.enter_context(serving(*GRAMSERVE, *arguments))

        shards = [start("serve", folder / f"shard-{number}.gslm") for number in (0, 1, 1)]
        one, both = start("serve", harness.model(**TMPHR)), start("serve", folder)
        gateway = start("gateway", shards[0][0], shards[1][0])
        urls = {ONE_FILE: one[0], "Two shards on one server": both[0], GATEWAY: gateway[0]}
        request_rates("A gateway beside one server", urls, sentences)
        beam_steps({ONE_FILE: [one], GATEWAY: [gateway, *shards[:2]]}, sentences)
        url, _ = start("gateway", *(url for url, _ in shards))
        killed_replica(url, shards[2][1], sentences[:200])


if __name__ == "__main__":
    main()
