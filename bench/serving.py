"""Requests per second from one worker, beside KenLM in a FastAPI route."""

import asyncio
import functools
import sys
from collections.abc import Callable

from bench import harness
from bench.harness import GRAMSERVE, TMPHR
from gramserve_client import AsyncClient
from gramserve_service import loadtest
from gramserve_service.target import Target

ROUNDS, SECONDS = 9, harness.duration(1)
CONNECTIONS = 8


def rate(url: str, requests: list[bytes], batch_size: int, connections: int = CONNECTIONS) -> float:
    plan = loadtest.Plan(batch_size, connections, None, SECONDS, 10)
    figures = loadtest.run(Target(url), requests, plan)
    assert figures["errors"] == 0, figures
    return float(figures["requests_per_second"])


async def async_calls(url: str, sentences: list[str], *, gathered: bool) -> None:
    async with AsyncClient(url) as client:
        calls = [client.logprob([sentence]) for sentence in sentences]
        if gathered:
            await asyncio.gather(*calls)
        else:
            for call in calls:
                await call


def gathering(url: str, sentences: list[str]) -> None:
    def run(gathered: bool) -> Callable[[], float]:
        return harness.timed(lambda: asyncio.run(async_calls(url, sentences, gathered=gathered)))

    seconds = harness.rounds_of({"One after another": run(False), "`asyncio.gather`": run(True)})
    rows = [[name, *cells] for name, cells in harness.against_first(seconds).items()]
    harness.table("500 calls of the async client", ["", "Seconds", "x the first row's speed"], rows)


def main() -> None:
    sentences, rows = harness.lines(), []
    peer = sys.executable, "-m", "bench.kenlm_app", harness.kenlm_binary("probing")
    with (
        harness.serving(*GRAMSERVE, "serve", harness.model(values="probs")) as (trie, _),
        harness.serving(*GRAMSERVE, "serve", harness.model(**TMPHR)) as (tmphr, _),
        harness.serving(*peer) as (theirs, _),
    ):
        for size in (1, 1000):
            target = Target(trie)
            json, binary = (
                loadtest.make_requests(target, sentences, "logprob", framed, size)
                for framed in (False, True)
            )
            cases = {
                "KenLM in FastAPI, JSON": (theirs, json),
                "`trie`, JSON": (trie, json),
                "`trie`, binary": (trie, binary),
                "`tmphr`, JSON": (tmphr, json),
                "`tmphr`, binary": (tmphr, binary),
            }
            runs = {name: functools.partial(rate, *case, size) for name, case in cases.items()}
            cells = harness.against_first(harness.rounds_of(runs, ROUNDS), ",.0f", rates=True)
            rows += [[name, f"{size:,}", *cells[name]] for name in runs]
        gathering(tmphr, sentences[:500])
    header = ["Server", "Sentences per request", "Requests/s", "x KenLM"]
    harness.table("Requests per second, one worker", header, rows)


if __name__ == "__main__":
    main()
