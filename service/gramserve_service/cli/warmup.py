"""`gramserve warmup`."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from gramserve.internal.files import usable_cores
from gramserve_service.logs import log, printable
from gramserve_service.settings import UsageError

_MOST_PROCESSES = 4
"""Each takes about 400 MB, and more would mostly wait for each other's kernels."""


def warmup(
    models: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[MODEL]...",
            help="Compile only what queries of these files need, which is quicker.",
        ),
    ] = None,
) -> None:
    """Compile every kernel into the cache, so that no later start waits."""
    from gramserve.internal.models import cache_folder
    from gramserve.tools.model_cache import as_model_file
    from gramserve_service.warmup import exercises

    started, folder = time.monotonic(), cache_folder() / "kernels"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise UsageError(
            f"Cannot write to {folder}: {error.strerror}. Set GRAMSERVE_CACHE_DIR to a writable "
            "folder."
        ) from None
    before = set(folder.glob("*-*"))
    for model in models or ():
        exercises.ask_everything(as_model_file(model))
    if not models:
        _run_all()
    added = len(set(folder.glob("*-*")) - before)
    seconds = time.monotonic() - started
    print(f"Compiled {added} kernels into {printable(str(folder))} in {seconds:.0f} s.")


def _run_all() -> None:
    from gramserve_service.warmup import exercises

    everything = exercises.all_exercises()
    log.info("Compiling the kernels that are not in the cache. All of them take a few minutes.")
    with ProcessPoolExecutor(
        min(usable_cores(), _MOST_PROCESSES), multiprocessing.get_context("spawn")
    ) as pool:
        for done, _ in enumerate(pool.map(exercises.run, everything), 1):
            if done % 10 == 0:
                log.info("%d of %d steps are done.", done, len(everything))
