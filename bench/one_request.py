"""One sentence a request: a worker beside an empty ASGI app, and a client beside a socket."""

import functools
import itertools
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx

from bench import harness
from bench.harness import GRAMSERVE, TMPHR, sized
from gramserve_client import Client
from gramserve_client.protocol import frames
from gramserve_service import loadtest
from gramserve_service.target import Target

ROUNDS, CALLS, SECONDS = 9, sized(3000, 100), sized(2, 1)
SCRIPT = Path(__file__).with_name("replay.lua")


def wrk(url: str, requests: list[bytes], name: str) -> Callable[[], float]:
    path = harness.scratch(f"{name}.requests")
    path.write_bytes(b"".join(b"%d\n%b" % (len(request), request) for request in requests))

    def rate() -> float:
        command = ["wrk", "-t1", "-c8", f"-d{SECONDS}s", "-s", SCRIPT, url, "--", path]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert not re.search("Non-2xx|Socket errors", report), report
        return float(re.findall(r"Requests/sec:\s+(\S+)", report)[0])

    return rate


def worker(urls: dict[str, str], empty: str, requests: dict[str, list[bytes]]) -> None:
    runs = {"An empty ASGI app": wrk(empty, requests["JSON"], "JSON")}
    for (store, url), form in itertools.product(urls.items(), requests):
        runs[f"{store}, {form}"] = wrk(url, requests[form], form)
    cells = harness.against_first(harness.rounds_of(runs, ROUNDS), ",.0f", rates=True)
    rows = [[name, *cells[name]] for name in runs]
    harness.table("One sentence per request", ["Server", "Requests/s", "x the empty app"], rows)


def client(url: str, sentences: Iterator[str], requests: Iterator[bytes]) -> None:
    address = httpx.URL(url)
    answer_bytes = len(frames.pack_one_logprob(0.0, 0, 0, 0.0, 0))

    def microseconds(call: Callable[[object], object], inputs: Iterator[object]) -> float:
        chosen = list(itertools.islice(inputs, CALLS))
        start = time.perf_counter()
        for each in chosen:
            call(each)
        return 1e6 * (time.perf_counter() - start) / CALLS

    with socket.create_connection((address.host, address.port)) as bare, Client(url) as ours:
        bare.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)

        def exchange(request: bytes) -> None:
            bare.sendall(request)
            assert bare.recv(4096)[-answer_bytes:].startswith(b"GSLA")

        runs = {
            "A bare kept socket, with ready-made requests": (exchange, requests),
            "`Client.logprob`": (lambda sentence: ours.logprob([sentence]), sentences),
        }
        figures = harness.rounds_of(
            {name: functools.partial(microseconds, *run) for name, run in runs.items()}, 3 * ROUNDS
        )
    rows = [[name, *cells] for name, cells in harness.against_first(figures, ".0f").items()]
    harness.table("One call of the client", ["", "Microseconds", "x the socket's speed"], rows)


def main() -> None:
    sentences = harness.lines()
    with (
        harness.serving(*GRAMSERVE, "serve", harness.model(**TMPHR)) as (tmphr, _),
        harness.serving(*GRAMSERVE, "serve", harness.model(values="probs")) as (trie, _),
        harness.serving(sys.executable, "-m", "bench.empty_app") as (empty, _),
    ):
        target = Target(tmphr)
        requests = {
            form: loadtest.make_requests(target, sentences, "logprob", form == "binary", 1)
            for form in ("binary", "JSON")
        }
        worker({"`tmphr`": tmphr, "`trie`": trie}, empty, requests)
        client(tmphr, itertools.cycle(sentences[::-1]), itertools.cycle(requests["binary"]))


if __name__ == "__main__":
    main()
