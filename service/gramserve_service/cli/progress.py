"""The progress display of long commands, and the closing line of those that make a model."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from gramserve_service.logs import log, printable, summary_of


@contextlib.contextmanager
def reporting(output: Path, quiet: bool) -> Iterator[Callable[[str], None]]:
    """Yield what to report progress to, and then say what was written."""
    import gramserve
    from gramserve.internal.builds import is_arpa_name

    started = time.monotonic()
    with showing_progress(quiet) as progress:
        yield progress
    seconds = time.monotonic() - started
    if output.is_file() and is_arpa_name(output):
        log.info(
            "Wrote %s in %.1f s: ARPA, %s bytes.", output, seconds, f"{output.stat().st_size:,}"
        )
    elif output.is_file() or output.is_dir():
        made = gramserve.load(output, verify=False).info()
        units = {"bytes_per_ngram": "n-gram", "bytes_per_token": "token"}
        each = "".join(f" ({made[key]:.2f} per {units[key]})" for key in units.keys() & made.keys())
        log.info("Wrote %s in %.1f s: %s%s.", output, seconds, summary_of(made), each)


@contextlib.contextmanager
def showing_progress(quiet: bool) -> Iterator[Callable[[str], None]]:
    """Log each step as it starts, and on a terminal show a spinner with how far it has got."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    if quiet:
        log.setLevel("WARNING")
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
