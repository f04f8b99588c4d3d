"""Start-up, memory, and what clients see when models are replaced and workers killed."""

import functools
import os
import shutil
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, TMPHR, duration, serving, sized, workers
from gramserve_client import Client, ClientError
from gramserve_service import loadtest
from gramserve_service.target import Target

RELOADS = sized(20, 2)
REQUESTS = sized(1_000_000, 100)


def seconds_until_ready(*command: object) -> float:
    start = time.perf_counter()
    with serving(*command):
        return time.perf_counter() - start


def start_and_memory(sentences: list[str]) -> None:
    rows = []
    for name, path, processes in (
        ("`tmphr` of a tenth of the text", harness.model(harness.corpus("small"), **TMPHR), 1),
        ("`trie`", harness.model(values="probs"), 1),
        ("`tmphr`", harness.model(**TMPHR), 1),
        ("`tmphr`", harness.model(**TMPHR), 4),
    ):
        command = *GRAMSERVE, "serve", path, "--workers", processes
        ready = harness.median_of(functools.partial(seconds_until_ready, *command), 3)
        with serving(*command) as (url, server):
            for _ in range(4 * processes):
                with Client(url, batch_size=1000) as client:
                    client.logprob(sentences)
            target = Target(url)
            small = loadtest.make_requests(target, sentences[:1000], "logprob", True, 1)
            plan = loadtest.Plan(1, 8, 500, duration(2), 10)
            latency = loadtest.run(target, small, plan)["p50_ms"]
            pids = workers(server.pid)
            private = max(map(harness.anonymous_megabytes, pids))
            total = sum(map(harness.proportional_megabytes, [server.pid, *pids]))
        size = path.stat().st_size / 1e6
        rows.append(
            [
                name,
                f"{size:.0f}",
                processes,
                f"{ready:.1f}",
                f"{private:.0f}",
                f"{total:.0f}",
                f"{latency:.2f}",
            ]
        )
    header = [
        "Model",
        "File MB",
        "Workers",
        "Ready in s",
        "A worker's anonymous MB",
        "Total PSS MB",
        "Median ms",
    ]
    harness.table("Start and memory", header, rows)


def under_load(
    client: Client, sentences: list[str], paths: list[Path], disturb: Callable[[], None]
) -> Counter[str]:
    """Query from two threads while something is done, and sort the answers by their model."""
    expected = {
        str(i): gramserve.load(p).logprob(sentences).log10_probs for i, p in enumerate(paths)
    }
    outcomes: list[str] = []
    done = threading.Event()

    def ask() -> None:
        while not done.is_set():
            try:
                got = client.logprob(sentences).log10_probs
                outcomes.append(next((k for k, v in expected.items() if (v == got).all()), "mixed"))
            except ClientError:
                outcomes.append("failed")

    threads = [threading.Thread(target=ask) for _ in range(2)]
    for thread in threads:
        thread.start()
    try:
        disturb()
    finally:
        done.set()
        for thread in threads:
            thread.join()
    return Counter(outcomes)


def disturbances(sentences: list[str]) -> None:
    paths = [harness.model(**TMPHR), harness.model(harness.corpus("small"), **TMPHR)]
    live, next_one = harness.scratch("live.gslm"), harness.scratch("next.gslm")
    shutil.copyfile(paths[0], live)
    with serving(*GRAMSERVE, "serve", live, "--workers", 2, "--reload-interval", 0.1) as (
        url,
        server,
    ):

        def reload() -> None:
            for turn in range(1, RELOADS + 1):
                shutil.copyfile(paths[turn % 2], next_one)
                version = gramserve.load(next_one).info()["version"]
                next_one.rename(live)
                with Client(url) as client:
                    assert any(
                        time.sleep(0.1) or client.info()["version"] == version for _ in range(300)
                    )

        def kill() -> None:
            for pid in workers(server.pid):
                time.sleep(duration(1))
                os.kill(pid, signal.SIGKILL)
            time.sleep(duration(1))

        seen = {
            f"{RELOADS} reloads, client retries off": under_load(
                Client(url, retries=0), sentences, paths, reload
            ),
            "Each of two workers killed": under_load(Client(url), sentences, paths, kill),
        }
    rows = [[name, f"{c.total():,}", c["failed"], c["mixed"]] for name, c in seen.items()]
    harness.table("Under load", ["", "Requests", "Failed", "Mixed"], rows)
    live.unlink()


def soak(sentences: list[str]) -> None:
    with serving(*GRAMSERVE, "serve", harness.model(**TMPHR)) as (url, server):
        target, (pid,) = Target(url), workers(server.pid)
        forms = [
            loadtest.make_requests(target, sentences, "logprob", form, 1) for form in (False, True)
        ]
        requests = [request for pair in zip(*forms, strict=True) for request in pair]
        sent, errors, sizes = 0, 0, []
        while sent < REQUESTS and len(sizes) < 200:
            figures = loadtest.run(target, requests, loadtest.Plan(1, 32, None, duration(5), 10))
            sent, errors = sent + figures["requests"], errors + figures["errors"]
            sizes.append(harness.anonymous_megabytes(pid))
    header = ["Requests", "Errors", "Worker MB after 5 s", "At the end", "Most"]
    row = [f"{sent:,}", errors, *(f"{size:.1f}" for size in (sizes[0], sizes[-1], max(sizes)))]
    harness.table("Memory over a long run", header, [row])


if __name__ == "__main__":
    start_and_memory(harness.lines())
    disturbances(harness.lines()[:200])
    soak(harness.lines())
