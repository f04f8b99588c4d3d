"""`gramserve build`."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from gramserve_service.cli.shared import Encoding
from gramserve_service.logs import log, printable


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def build(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...", help="Files, compressed or not; folders; or - for stdin."
        ),
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="MODEL.gslm", help="The file, or folder of shards."),
    ],
    format: Annotated[str, _option("auto|arpa|counts|books|text", "What the input is.")] = "auto",
    encoding: Encoding = None,
    order: Annotated[
        int | None, _option("N", "The longest n-grams.  [default: 5 for text, else the input's]")
    ] = None,
    unit: Annotated[str | None, _option("word|char", "What a token is.  [default: word]")] = None,
    process: Annotated[
        bool, typer.Option("--process", help="Take characters as one stream, not as lines.")
    ] = False,
    estimator: Annotated[
        str | None,
        _option(
            "NAME",
            "kneser-ney (the default for words), witten-bell (for characters), "
            "stupid-backoff (for count files) or dirichlet.",
        ),
    ] = None,
    smoothing_parameter: Annotated[
        float | None, _option("K", "Of witten-bell or dirichlet.  [default: tuned]")
    ] = None,
    alphabet_size: Annotated[
        int | None, _option("N", "Tokens possible.  [default: Unicode, or the words seen]")
    ] = None,
    learning_curve: Annotated[
        Path | None, _option("FILE", "Plot bits a character against the amount of text.")
    ] = None,
    prune: Annotated[
        str | None, _option("0,1,1", "For each order, drop n-grams seen this often or less.")
    ] = None,
    values: Annotated[
        str | None, _option("both|probs|counts", "What to store.  [default: all that there is]")
    ] = None,
    store: Annotated[
        str | None,
        _option(
            "NAME",
            "trie (exact, the default), tmphr, smphr, cmphr, entropy, bloomier, bloom, "
            "bloomdict or lossy.",
        ),
    ] = None,
    max_size: Annotated[
        str | None, _option("SIZE", "Pick the most faithful store that fits.")
    ] = None,
    shards: Annotated[
        int | None, _option("N", "Write a folder of N model files, to be served apart.")
    ] = None,
    quantize: Annotated[
        int | None, _option("BITS", "Round each kind of value to 2^BITS levels.")
    ] = None,
    binning: Annotated[
        str | None, _option("equal|log", "How --quantize bins counts.  [default: equal]")
    ] = None,
    fingerprint_bits: Annotated[
        int | None, _option("BITS", "An absent n-gram is found 1 time in 2^BITS.  [default: 16]")
    ] = None,
    rare_fingerprint_bits: Annotated[
        int | None, _option("BITS", "tmphr: fewer bits for the rarest n-grams.")
    ] = None,
    hash: Annotated[
        str | None, _option("fast|compact", "The perfect hash: quicker to build, or smaller.")
    ] = None,
    bits_per_ngram: Annotated[
        float | None, _option("BITS", "The size of bloom, bloomdict or lossy.  [default: 15]")
    ] = None,
    count_base: Annotated[
        float | None, _option("B", "bloom, bloomdict: round counts by powers of B.  [default: 2]")
    ] = None,
    tables: Annotated[int | None, _option("2|3", "The tables of bloomdict.  [default: 3]")] = None,
    tokenizer: Annotated[
        str | None,
        _option("whitespace|basic", "basic also splits off punctuation, in queries too."),
    ] = None,
    lowercase: Annotated[
        bool, typer.Option("--lowercase", help="Lower-case the input and all queries.")
    ] = False,
    memory: Annotated[str, _option("SIZE", "Spill to disk past this much data.")] = "2G",
    temp_dir: Annotated[
        Path | None, _option("FOLDER", "Where to spill.  [default: TMPDIR]")
    ] = None,
    cluster: Annotated[
        str | None, _option("ADDRESS", "Build on this Dask scheduler's workers.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show only warnings.")] = False,
) -> None:
    """Compile text, counts, an ARPA file or an exact model into a model file."""
    options = {name: value for name, value in locals().items() if name != "quiet"}
    import gramserve

    if quiet:
        log.setLevel("WARNING")
    started = time.monotonic()
    with _progress(quiet) as progress:
        gramserve.build(**options, progress=progress)
    if output.is_file() or shards:
        made = gramserve.load(output, verify=False).info()
        summary = (
            "{order}-gram {store}, {ngrams:,} n-grams, {bytes:,} bytes ({bytes_per_ngram:.2f} each)"
        )
        log.info(
            "Wrote %s in %.1f s: %s.", output, time.monotonic() - started, summary.format(**made)
        )


@contextlib.contextmanager
def _progress(quiet: bool) -> Iterator[Callable[[str], None]]:
    """Log each step as it starts, and on a terminal show a spinner with how far it has got."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    hidden = quiet or not console.is_terminal
    display = Progress(*columns, console=console, transient=True, disable=hidden)
    task, current = display.add_task("Starting"), ""

    def report(message: str) -> None:
        nonlocal current
        step, _, detail = message.partition("\t")
        if step != current:
            log.info("%s", current := step)
        display.update(task, description=printable(f"{step} {detail}"))

    with contextlib.nullcontext() if hidden else display:
        yield report
