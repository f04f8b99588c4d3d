"""Memories: their RAM, the time of a write, the speed of queries, and how soon replicas follow."""

import contextlib
import functools
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import kenlm
import numpy as np
import psycopg

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, sized, timed
from gramserve.memories.database import open_database
from gramserve_client import Client
from gramserve_service import loadtest
from gramserve_service.target import Target
from tests.postgresql import PostgreSql

CUSTOMERS, EACH = sized((200, 1500), (3, 20))
SIZES = sized((1000, 1_000_000), (10, 100))
CALLS = sized(100, 3)


def customers_text() -> list[str]:
    """Sentences that the base has not seen. The first 40,000 are left for queries."""
    return harness.lines()[sized(40_000, 0) :]


def some(lines: list[str], first: int, many: int) -> list[str]:
    return list(itertools.islice(itertools.cycle(lines), first, first + many))


def serving(*flags: object) -> contextlib.AbstractContextManager[tuple[str, subprocess.Popen]]:
    return harness.serving(*GRAMSERVE, "serve", harness.model(values="probs"), *flags)


def ram(folder: Path) -> None:
    database, lines, rows = folder / "customers.db", customers_text(), []
    names = [f"customer-{number}" for number in range(CUSTOMERS)]
    for number, name in enumerate(names):
        gramserve.Memory(name, database).add(some(lines, number * EACH % len(lines), EACH))

    def start(*flags: object) -> float:
        began = time.perf_counter()
        with serving("--workers", 2, *flags):
            return time.perf_counter() - began

    cases = {"None": (), f"{CUSTOMERS} of {EACH:,} sentences": ("--memories", database)}
    ready = harness.rounds_of({k: functools.partial(start, *v) for k, v in cases.items()}, 3)
    for case, flags in cases.items():
        with serving("--workers", 2, *flags) as (url, server), Client(url) as a, Client(url) as b:
            a.info(), b.info()  # each now has a connection to a worker of its own
            first_queries = []
            for name, client in itertools.product(names, (a, b)):
                asked = client.adapt(name) if flags else client
                first_queries.append(timed(lambda asked=asked: asked.logprob(lines[:100]))())
            workers = harness.workers(server.pid)
            total = sum(map(harness.proportional_megabytes, [server.pid, *workers]))
            own = " and ".join(f"{harness.anonymous_megabytes(pid):.0f}" for pid in workers)
        figures = f"{np.median(ready[case]):.1f}", f"{1000 * np.median(first_queries):.1f}"
        rows.append([case, f"{total:.0f}", own, *figures])
    header = ["Memories", "Total PSS MB", "The workers' anonymous MB", "Ready in s"]
    harness.table("Many memories on two workers", [*header, "A first query, ms"], rows)


def milliseconds(call: Callable[[], object]) -> Callable[[], float]:
    return lambda: 1000 * float(np.median([timed(call)() for _ in range(CALLS)]))


def writes(kind: str, place: str) -> list[list[str]]:
    """Set one added sentence beside a bare durable commit and a bare request."""
    fresh = (f"{line} new{n}" for n, line in enumerate(itertools.cycle(customers_text())))
    bare = (
        open_database(place).connect()
        if kind == "SQLite"
        else psycopg.connect(place, autocommit=True)
    )
    insert = f"INSERT INTO bare VALUES ({'?' if kind == 'SQLite' else '%s'})"
    bare.execute("CREATE TABLE bare (text TEXT)")
    with serving("--memories", place) as (url, _), Client(url, timeout=None) as client:

        def commit_and_request() -> None:
            bare.execute(insert, (next(fresh),))
            client.logprob([next(fresh)])

        def add_and_ask(memory: object) -> None:
            memory.add([sentence := next(fresh)])
            client.adapt(memory).logprob([sentence])

        runs, training = {"A bare commit and a request": commit_and_request}, harness.lines("train")
        for size in SIZES:
            memory = client.memory(f"size-{size}")
            memory.add(some(training + harness.lines(), 0, size))
            loading = timed(lambda memory=memory: client.adapt(memory).logprob(["a"]))()
            print(f"{kind}: a memory of {size:,} sentences loads in {loading:.2f} s.")
            runs[f"Adding to {size:,} sentences"] = lambda m=memory: m.add([next(fresh)])
            runs[f"Adding to {size:,}, then a query"] = functools.partial(add_and_ask, memory)
        figures = harness.rounds_of({name: milliseconds(run) for name, run in runs.items()}, 7)
    bare.close()
    return [[kind, name, *cells] for name, cells in harness.against_first(figures).items()]


def queries(folder: Path) -> None:
    base, lines = gramserve.load(harness.model(values="probs")), customers_text()
    theirs, text = kenlm.Model(str(harness.kenlm_binary("probing"))), harness.lines()[:20_000]
    whole, typed = (gramserve.Memory(name, folder / "queries.db") for name in ("whole", "typed"))
    whole.add(own := lines[: sized(2000, 20)])
    adapted, after_typing = base.adapt(whole), base.adapt(typed)
    for line in own:
        typed.add([line])
        after_typing.logprob([line])
    with serving("--memories", folder / "queries.db") as (url, _), Client(url) as client:
        served, batches = (
            client.adapt("whole"),
            [text[i : i + 1000] for i in range(0, len(text), 1000)],
        )
        words = " ".join(text[:100]).split()[:100]
        works = {
            "A batch of text": lambda model: model.logprob(text),
            "A batch of the memory's own text": lambda model: model.logprob(own * 10),
            "One sentence a call": lambda model: [model.logprob([line]) for line in text[:500]],
            "`advance`, beam of 100": lambda model: [
                model.advance(states, words) for states in [model.begin()] * 200
            ],
            "`next`, 10 words": lambda model: [model.next([line]) for line in text[:50]],
        }
        rows = [[name, *_ratio(work, base, adapted)] for name, work in works.items()]
        first = works["A batch of text"]
        rows.insert(1, ["The same, after 2,000 single writes", *_ratio(first, base, after_typing)])
        over_http = {
            "1,000 sentences a request": lambda model: list(map(model.logprob, batches)),
            "One sentence a request": works["One sentence a call"],
        }
        rows += [[name, *_ratio(work, client, served)] for name, work in over_http.items()]
    seconds = harness.rounds_of(
        {"KenLM": timed(lambda: list(map(theirs.score, text))), "": timed(lambda: first(adapted))}
    )
    rows.append(
        ["A batch of text, over KenLM's `score` with no memory", *_cells(*seconds.values())]
    )
    harness.table("Queries with a memory", ["Work", "ms without", "ms with", "x the speed"], rows)


def _ratio(work: Callable[[object], object], without: object, adapted: object) -> list[str]:
    runs = {name: timed(functools.partial(work, m)) for name, m in enumerate((without, adapted))}
    return _cells(*harness.rounds_of(runs, 9).values())


def _cells(without: np.ndarray, adapted: np.ndarray) -> list[str]:
    times = (f"{1000 * np.median(each):.1f}" for each in (without, adapted))
    return [*times, harness.speedup(adapted, over=without)]


def beside_an_import(folder: Path) -> None:
    """Time one-sentence requests that name no memory."""
    with serving() as (plain, _), serving("--memories", folder / "import.db") as (url, _):
        Client(url).memory("bulk").add(["a"])
        Client(url).adapt("bulk").logprob(["a"])  # so that the worker follows the import too
        requests = loadtest.make_requests(Target(url), harness.lines()[:5000], "logprob", True, 1)

        def load(where: str, rate: float | None, seconds: float) -> dict:
            plan = loadtest.Plan(1, 8, rate, harness.duration(seconds), 10)
            return loadtest.run(Target(where), requests, plan)

        runs = {
            name: lambda where=where: load(where, None, 0.5)["requests_per_second"]
            for name, where in (("No `--memories`", plain), ("With `--memories`", url))
        }
        rates = harness.against_first(harness.rounds_of(runs, 15), ",.0f", rates=True)
        latencies = [load(where, 200, 5) for where in (plain, url)]
        command = [*GRAMSERVE, "memory", "add", url, "bulk", harness.corpus("train")]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as importing:
            while len(Client(url).memory("bulk")) == 1 and importing.poll() is None:
                time.sleep(0.05)
            latencies.append(load(url, 200, 5))
            assert importing.poll() is None or harness.SMALLEST, "the import ended too soon"
    cells = [*rates.items(), ("During an import", ["", ""])]
    rows = [
        [name, *rate, *(f"{each[f'{rank}_ms']:.1f}" for rank in ("p50", "p99", "max"))]
        for (name, rate), each in zip(cells, latencies, strict=True)
    ]
    header = ["Server", "Requests/s", "x the first", "Median ms", "p99 ms", "Worst ms"]
    harness.table("Queries with no memory", header, rows)


def replicas(kind: str, place: str) -> list[str]:
    """Time from a write's answer on one server until another's answers have it."""
    with serving("--memories", place) as (one, _), serving("--memories", place) as (other, _):
        memory, reader, waits = Client(one).memory("replicated"), Client(other), []
        for turn in range(CALLS):
            memory.add([word := f"replicated{turn}"])
            start = time.perf_counter()
            while reader.adapt(memory.name).score([word]).oov[0]:
                assert time.perf_counter() < start + 10
            waits.append(1000 * (time.perf_counter() - start))
            time.sleep(turn % 10 / 200)
    return [kind, f"{np.median(waits):.0f}", f"{max(waits):.0f}"]


@contextlib.contextmanager
def databases(folder: Path) -> Iterator[dict[str, str]]:
    with PostgreSql() as postgresql:
        yield {"SQLite": str(folder / "writes.db"), "PostgreSQL": postgresql.new_database()}


def main() -> None:
    wanted = sys.argv[1:] or ["ram", "queries", "import", "writes"]
    with tempfile.TemporaryDirectory(dir=harness.scratch("")) as name:
        folder = Path(name)
        for part, measure in {"ram": ram, "queries": queries, "import": beside_an_import}.items():
            if part in wanted:
                measure(folder)
        if "writes" in wanted:
            with databases(folder) as places:
                rows = list(itertools.chain(*itertools.starmap(writes, places.items())))
                harness.table(
                    "Adding one sentence", ["Database", "Work", "ms", "x its speed"], rows
                )
                rows = list(itertools.starmap(replicas, places.items()))
                harness.table(
                    "Until another replica has it", ["Database", "Median ms", "Worst ms"], rows
                )


if __name__ == "__main__":
    main()
