"""How long small requests take on a worker that is busy with large ones."""

import contextlib
import gc
import multiprocessing
import time
from collections.abc import Iterator

import numpy as np

from bench import harness
from bench.harness import GRAMSERVE, duration, serving, sized
from gramserve_service import loadtest
from gramserve_service.target import Target

CLIENTS, BATCH = sized((2, 16, 40), (2,)), sized(50_000, 500)
PROBES = loadtest.Plan(1, 8, 200, duration(3), 10)


def small_requests(target: Target, sentences: list[str]) -> dict[str, list[bytes]]:
    words = [sentence.split()[0] for sentence in sentences]
    return {
        "`logprob` of a sentence": loadtest.make_requests(target, sentences, "logprob", False, 1),
        "`next` after a word": loadtest.make_requests(target, words, "next", False, 1),
        "`/healthz`": [b"GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n"],
    }


@contextlib.contextmanager
def meanwhile(target: Target, requests: list[bytes], clients: int) -> Iterator[None]:
    """Keep some clients sending large requests, from another process."""
    arguments = target, requests, loadtest.Plan(BATCH, clients, None, 60, 60)
    process = multiprocessing.get_context("fork").Process(target=loadtest.run, args=arguments)
    process.start()
    try:
        time.sleep(duration(1))
        yield
    finally:
        process.kill()
        process.join()
        time.sleep(duration(clients / 10))  # for the server to finish those that it has


def main() -> None:
    sentences = harness.lines()
    with serving(*GRAMSERVE, "serve", harness.model(values="probs")) as (url, _):
        target = Target(url)
        small = small_requests(target, sentences[:1000])
        large = loadtest.make_requests(target, sentences, "logprob", False, BATCH)
        gc.freeze()  # or a collection in this process would count as the server's delay
        latencies: dict[tuple[str, int], list[list[float]]] = {}
        for _ in harness.each_round(harness.LONG_ROUNDS):
            for clients in (0, *CLIENTS):
                with meanwhile(target, large, clients):
                    for name, requests in small.items():
                        figures = loadtest.run(target, requests, PROBES)
                        assert not figures["errors"], figures
                        own = latencies.setdefault((name, clients), [])
                        own.append([figures["p50_ms"], figures["p99_ms"]])
    rows = []
    for name in small:
        idle = np.array(latencies[name, 0])[:, 1]
        for clients in (0, *CLIENTS):
            own = np.array(latencies[name, clients])
            times = (f"{each:.1f}" for each in np.median(own, axis=0))
            rows.append([name, clients, *times, harness.speedup(own[:, 1], over=idle)])
    header = ["Request", "Large clients", "Median ms", "p99 ms", "x its speed when idle, at p99"]
    harness.table("Small requests beside large ones", header, rows)


if __name__ == "__main__":
    main()
