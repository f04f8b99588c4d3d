"""Requests per second from one worker, beside KenLM in a FastAPI route."""

import asyncio
import functools
import sys
from collections.abc import Callable

from bench import harness
from bench.harness import GRAMSERVE, TMPHR
from gramserve_client import AsyncClient
from gramserve_service import loadtest

SECONDS = 3
CONNECTIONS = 8


def rate(url: str, requests: list[bytes], batch_size: int) -> float:
    plan = loadtest.Plan(batch_size, CONNECTIONS, None, SECONDS, 10)
    figures = loadtest.run(loadtest.Target(url, None, None), requests, plan)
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

    seconds = harness.in_turn({"One after another": run(False), "`asyncio.gather`": run(True)})
    alone = seconds["One after another"]
    rows = [[name, f"{each:.2f}", f"{each / alone:.2f}"] for name, each in seconds.items()]
    harness.table("500 calls of the async client", ["", "Seconds", "Relative time"], rows)


def main() -> None:
    sentences, rows = harness.lines(), []
    peer = sys.executable, "-m", "bench.kenlm_app", harness.kenlm_binary("probing")
    with (
        harness.serving(*GRAMSERVE, "serve", harness.model(**TMPHR)) as (ours, _),
        harness.serving(*peer) as (theirs, _),
    ):
        for size in (1, 1000):
            target = loadtest.Target(ours, None, None)
            json, binary = (
                loadtest.make_requests(target, sentences, "logprob", framed, size)
                for framed in (False, True)
            )
            cases = {"peer": (theirs, json), "JSON": (ours, json), "binary": (ours, binary)}
            rates = harness.in_turn(
                {k: functools.partial(rate, *v, size) for k, v in cases.items()}, 3
            )
            peer_rate = rates.pop("peer")
            ratios = (f"{each:,.0f} ({each / peer_rate:.2f}x)" for each in rates.values())
            rows.append([f"{size:,}", f"{peer_rate:,.0f}", *ratios])
        gathering(ours, sentences[:500])
    header = ["Sentences per request", "KenLM in FastAPI", "gramserve, JSON", "gramserve, binary"]
    harness.table("Requests per second, one worker", header, rows)


if __name__ == "__main__":
    main()
