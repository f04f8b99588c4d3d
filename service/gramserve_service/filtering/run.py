"""A whole run of the filter, in this process or on a cluster."""

import contextlib
import itertools
import shutil
import stat
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from gramserve.errors import warn, warnings_held
from gramserve.internal.files import open_to_write, scratch, usable_cores
from gramserve.io import Reading, open_file, writing
from gramserve_service.filtering.notes import Tally, remove_stale_outputs
from gramserve_service.filtering.options import FilterOptions
from gramserve_service.filtering.output import Output
from gramserve_service.filtering.passes import Passes
from gramserve_service.filtering.plan import Unit, units_of, writes_folder
from gramserve_service.filtering.progress import Progress
from gramserve_service.filtering.scorer import Scorer
from gramserve_service.filtering.scores import Scores
from gramserve_service.filtering.selection import Selection
from gramserve_service.filtering.summary import summarize
from gramserve_service.settings import UsageError

WORK_FOLDER = ".gramserve-filter"

_MOST_THREADS = 8
"""Parsing and writing hold the GIL, so more would only wait."""

Report: TypeAlias = Callable[[str], None]
Each: TypeAlias = Callable[..., Iterator[Tally]]
"""Like `map`, for a pass."""


def run(options: FilterOptions, api_key: str | None, report: Report) -> list[str]:
    """Filter the inputs, and return the lines of the summary."""
    units = units_of(options)
    scorer = Scorer.of(options, api_key, uuid.uuid4().hex)
    if not scorer.names[0].opened().info()["normalised"]:
        warn("This model's scores are not normalised, so these are no true perplexities.")
    with _work_folder(options) as work, contextlib.ExitStack() as stack:
        if options.ranks_all or options.cluster:
            units = [_spooled(unit, work) if unit.is_stream else unit for unit in units]
        reading = Reading(
            options.format, options.encoding, options.field, language=options.language
        )
        threads = options.threads or min(usable_cores(), _MOST_THREADS)
        progress = Progress(report, scorer, len(units))
        here = spread = Passes(
            scorer, reading, bool(options.rejects), work, threads, progress.within
        )
        each: Each = map
        if options.cluster:
            spread = replace(here, threads=options.threads or 1, report=None)
            paths = [str(work), *scorer.files, *(unit.path for unit in units)]
            each = stack.enter_context(_on_cluster(options.cluster, paths, report))

        def scores() -> Scores:
            return Scores([here.file_of(unit, "scores") for unit in units])

        firsts, ranked = [0] * len(units), Scores([])
        if options.ranks_all or (options.cluster and not writes_folder(options)):
            scored = progress.following("Scoring", units, each(spread.score, units))
            firsts = [0, *itertools.accumulate(own.records for own in scored[:-1])]
            ranked = scores()
        selection = Selection.of(options, ranked)
        if writes_folder(options):
            written = each(spread.write, units, [selection] * len(units), firsts)
            tallies = progress.following("Filtering", units, written)
        else:
            with Output(Path(options.output), selection.added, is_named=True) as output:
                written = map(
                    here.append, units, *map(itertools.repeat, (output, selection)), firsts
                )
                tallies = progress.following("Filtering", units, written)
        if options.rejects:
            _join([here.file_of(unit, "bad") for unit in units], Path(options.rejects))
        removed = list(remove_stale_outputs(options, units, work)) if writes_folder(options) else []
        return [*removed, *summarize(options, units, tallies, scores())]


@contextlib.contextmanager
def _work_folder(options: FilterOptions) -> Iterator[Path]:
    """Yield a folder for notes: inside an output folder, for the next run, or else temporary."""
    if not writes_folder(options):
        output, temporary = Path(options.output).absolute(), Path(tempfile.gettempdir())
        beside = output if options.cluster else temporary / WORK_FOLDER.removeprefix(".")
        with scratch.folder_beside(beside, stat.S_IRWXU) as work:
            yield work
        return
    import filelock

    folder = Path(options.output).absolute()
    (folder / WORK_FOLDER).mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / WORK_FOLDER / "lock").acquire(blocking=False)
    except filelock.Timeout:
        raise UsageError(
            f"Another filter is writing {options.output}. Wait for it to end."
        ) from None
    with lock:
        _remove_partial_files(folder)
        try:
            yield folder / WORK_FOLDER
        finally:
            _remove_partial_files(folder)  # of a cluster's worker that was lost


def _remove_partial_files(folder: Path) -> None:
    for left in folder.rglob(f".*{scratch.PARTIAL}"):
        if left.is_file():
            left.unlink(missing_ok=True)


def _spooled(unit: Unit, work: Path) -> Unit:
    """Copy a pipe to a file, which can be read twice and by a cluster's workers."""
    path = work / f"{unit.key}.input"
    with open_file(unit.path) as file, open_to_write(path, path) as copy:
        copy.writelines(file.chunks)
    return unit._replace(path=str(path))


def _join(parts: list[Path], target: Path) -> None:
    with writing(target) as out:
        for part in parts:
            with part.open("rb") as file:
                shutil.copyfileobj(file, out)


@contextlib.contextmanager
def _on_cluster(address: str, paths: list[str], report: Report) -> Iterator[Each]:
    """A lost worker's files are given to another, which finds noted any that it had finished."""
    from gramserve.internal.builds import connected

    def each(step: Callable[..., Tally], *arguments: Sequence[Any]) -> Iterator[Tally]:
        calls = [partial(_with_warnings, step, *own) for own in zip(*arguments, strict=True)]
        for future in [client.submit(call, pure=False) for call in calls]:
            tally, warnings = future.result()
            for message in warnings:
                warn(message)
            yield tally

    with connected(address, paths, report) as client:
        yield each


def _with_warnings(step: Callable[..., Tally], *arguments: Any) -> tuple[Tally, list[str]]:
    with warnings_held() as warnings:
        return step(*arguments), warnings
