"""Each second copy of some logic, beside the general code or the library that could replace it."""

import asyncio
import contextlib
import functools
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import httpx
import numpy as np

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, sized, timed
from bench.serving import CONNECTIONS, rate
from gramserve.model import backend_of
from gramserve.query.backends.kenlm import EveryWord
from gramserve.query.validation import check_states
from gramserve_client import Client
from gramserve_client.protocol import frames
from gramserve_service import loadtest
from gramserve_service.api import metrics
from gramserve_service.api.queries import Usage
from gramserve_service.gateway.transport import Transport
from gramserve_service.target import Target

ROUNDS, CALLS = 7, sized(2000, 50)
Run = Callable[[], float]
ROWS: list[list[str]] = []


def compare(copy: str, instead: str, ours: Run, theirs: Run, per: int = 1) -> None:
    """Add a row. Each run gives the seconds that `per` units of the same work took."""
    seconds = harness.rounds_of({"ours": ours, "theirs": theirs}, ROUNDS)
    times = [f"{1e6 * np.median(each) / per:,.2f}" for each in seconds.values()]
    ROWS.append([copy, instead, *times, harness.speedup(seconds["ours"], over=seconds["theirs"])])


def calls(call: Callable[[object], object], inputs: list) -> Run:
    endless = itertools.cycle(inputs)
    return timed(lambda: list(map(call, itertools.islice(endless, CALLS))))


def server_without(module: str, change: str) -> list[str]:
    """The command of a server that has one short cut turned off."""
    prelude = f"from gramserve_service.api import {module}; {module}.{change}"
    return [sys.executable, "-c", f"{prelude}; from gramserve_service.cli import main; main()"]


def server(url: str, model: object, sentences: list[str]) -> None:
    requests = loadtest.make_requests(Target(url), sentences, "logprob", False, 1)
    slower = server_without("one_sentence", "answer = lambda *_: None")
    with harness.serving(*slower, "serve", model) as (other, _):
        runs = (lambda each=each: 1 / rate(each, requests, 1) for each in (url, other))
        compare("A request in `api/one_sentence.py`", "The parser of all requests", *runs)
    batches = [sentences[start : start + 500] for start in range(0, 20_000, 500)]
    slower = server_without("dispatch", "LONE = dispatch.ON_LOOP")
    with harness.serving(*slower, "serve", model) as (other, _):
        asks = (Client(each).logprob for each in (url, other))
        runs = (timed(lambda ask=ask: list(map(ask, batches))) for ask in asks)
        compare("500 sentences of a lone client", "A thread", *runs, per=len(batches))


def http(url: str, sentences: list[str]) -> None:
    path, bodies = "/v1/binary/logprob", [frames.pack_one_item(0, s.encode()) for s in sentences]
    library = calls(lambda body, on=httpx.Client(base_url=url): on.post(path, content=body), bodies)  # noqa: B008
    plain = calls(lambda sentence, on=Client(url): on.logprob([sentence]), sentences)  # noqa: B008
    compare("A request by `transport/plain_http.py`", "httpx", plain, library, CALLS)

    async def shard_lane(shard: Transport) -> None:
        for body in bodies[: CALLS // CONNECTIONS]:
            shard.send(path.encode(), body, (reply := asyncio.Future()).set_result)
            assert (await reply).body

    async def shard_lanes() -> None:
        with contextlib.closing(Transport(url, None, 10)) as shard:
            await asyncio.gather(*(shard_lane(shard) for _ in range(CONNECTIONS)))

    async def lane() -> None:
        async with httpx.AsyncClient(base_url=url, verify=False) as client:
            for body in bodies[: CALLS // CONNECTIONS]:
                await client.post(path, content=body)

    async def lanes() -> None:
        await asyncio.gather(*(lane() for _ in range(CONNECTIONS)))

    library, kept = (timed(lambda each=each: asyncio.run(each())) for each in (lanes, shard_lanes))
    compare("A request by `gateway/transport.py`", "httpx", kept, library, CALLS)
    requests = loadtest.make_requests(Target(url), sentences, "logprob", True, 1)
    runs = lambda: CALLS / rate(url, requests, 1), library
    compare("A request by `loadtest.py`", "httpx", *runs, CALLS)


def backoff(model: gramserve.Model, sentences: list[str]) -> None:
    backend, start = backend_of(model), model.begin()
    quick, words = backend.quick, " ".join(sentences).split()
    one = functools.partial(quick.score_word, quick.model, quick.vocabulary, start.tobytes())
    given = quick.model, quick.vocabulary, start.tobytes()
    made = start.copy(), np.empty(1), np.empty(1, np.uint8)
    block = calls(lambda word: quick._advance(*given, word, True, *made), words)
    compare("A word in `query/scoring/one_word.py`", "The passes", calls(one, words), block, CALLS)

    contexts = model.advance(start, words[:20]).states
    states, prefix = check_states(backend.state_format(), contexts), np.empty(0, np.uint8)
    ways = backend.continuations(), EveryWord(backend)
    runs = (timed(functools.partial(way.best, states, 10, prefix)) for way in ways)
    compare("A context in `query/scoring/continuations.py`", "Every word's score", *runs, 20)

    for order in (12, 24):
        path = harness.model(harness.corpus("small"), unit="char", order=order, values="probs")
        walking, passing = gramserve.load(path), gramserve.load(path)
        backend_of(passing)._walk = None
        batch = walking.encode(sentences)
        runs = (timed(functools.partial(each.logprob, batch)) for each in (walking, passing))
        work = f"A sentence in `query/scoring/suffix_walk.py`, at order {order}"
        compare(work, "The passes", *runs, len(batch))


def count_with_prometheus_client() -> None:
    """Print the seconds that it takes, in its mode for several processes, to note some requests."""
    from prometheus_client import Counter, Histogram

    usage = [Counter(name, "", ["model"]).labels("news") for name in Usage._fields[1:]]
    requests = Counter("requests", "", ["route", "status"]).labels("/v1/logprob", 200)
    durations = Histogram("seconds", "", ["route"], buckets=metrics.BUCKETS).labels("/v1/logprob")
    start = time.perf_counter()
    for _ in range(CALLS):
        durations.observe(1e-4)
        for counter in (requests, *usage):
            counter.inc(1)
    print(time.perf_counter() - start)


def counting() -> None:
    async def ours() -> float:
        start = time.perf_counter()
        for _ in range(CALLS):
            metrics.note("/v1/logprob", 200, 1e-4, Usage("news", 1, 24, 0))
        metrics.flush()
        return time.perf_counter() - start

    def theirs() -> float:
        with tempfile.TemporaryDirectory() as folder:
            variables = os.environ | {"PROMETHEUS_MULTIPROC_DIR": folder}
            command = [sys.executable, "-m", "bench.fast_paths", "peer"]
            return float(subprocess.check_output(command, env=variables))

    runs = lambda: asyncio.run(ours()), theirs
    compare("A request in `api/counters.py`", "prometheus_client", *runs, CALLS)


def main() -> None:
    sentences, model = harness.lines()[:20_000], harness.model(values="probs")
    with harness.serving(*GRAMSERVE, "serve", model) as (url, _):
        server(url, model, list(itertools.islice(itertools.cycle(sentences), 20_000)))
        http(url, sentences)
    backoff(gramserve.load(model), sentences)
    counting()
    header = ["Work", "What could replace it", "µs", "µs with that", "x its speed"]
    harness.table("What each fast path gains", header, ROWS)


if __name__ == "__main__":
    count_with_prometheus_client() if sys.argv[1:] else main()
