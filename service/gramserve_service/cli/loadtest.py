"""`gramserve loadtest`."""

import json
from typing import Annotated, Literal

import typer

from gramserve_service.cli.common import ApiKey, AsJson, ModelName, print_table
from gramserve_service.cli.queries_file import ReadingFlags
from gramserve_service.target import Target


def loadtest(
    url: Annotated[str, typer.Argument(metavar="URL", help="A server that is yours to load.")],
    reading: ReadingFlags,
    file: Annotated[
        str, typer.Argument(metavar="[FILE]", help="Lines to replay; - is standard input.")
    ] = "-",
    query: Annotated[Literal["logprob", "score", "count", "classify"], typer.Option()] = "logprob",
    protocol: Annotated[Literal["binary", "json"], typer.Option()] = "binary",
    batch_size: Annotated[int, typer.Option(min=1, max=10**6, help="Lines a request.")] = 1,
    concurrency: Annotated[int, typer.Option(min=1, max=1000, help="Connections.")] = 8,
    rate: Annotated[
        float | None,
        typer.Option(min=0.01, help="Requests a second, however slow the answers are."),
    ] = None,
    duration: Annotated[float, typer.Option(min=0.01, max=3600, help="Seconds.")] = 10.0,
    timeout: Annotated[float, typer.Option(min=0.01, help="Seconds to wait for an answer.")] = 5.0,
    as_json: AsJson = False,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Replay a file against a server, and print throughput, latency and errors."""
    from gramserve_service import loadtest

    lines = loadtest.read_lines(file, reading, query)
    target = Target(url, model, api_key)
    requests = loadtest.make_requests(target, lines, query, protocol == "binary", batch_size)
    figures = loadtest.run(
        target, requests, loadtest.Plan(batch_size, concurrency, rate, duration, timeout)
    )
    if as_json:
        print(json.dumps(figures))
    else:
        kinds, refusal = figures.pop("errors_by_kind"), figures.pop("first_refusal")
        print_table(figures | {f"  {kind}": number for kind, number in kinds.items()})
        if refusal:
            print(f"The first refusal: {refusal!r}")
    raise typer.Exit(1 if figures["errors"] else 0)
