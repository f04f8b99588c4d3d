"""The build pipeline: inputs -> table -> estimate -> prune -> quantise -> store -> file."""

import errno
import functools
import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from gramserve import plots
from gramserve.compiled import Draft, compile_table
from gramserve.container.reader import is_model_file
from gramserve.errors import BuildError, quoted
from gramserve.estimation import smoothing, tuning
from gramserve.estimation.blanks import first_incomplete
from gramserve.estimation.pruning import prune as prune_table
from gramserve.fitting import fit_size
from gramserve.formats.files import list_inputs
from gramserve.options import STUPID_BACKOFF, Options, as_flags, parse_memory
from gramserve.reading import Input, Report, read_input
from gramserve.stores.protocol import Store, StoreSettings
from gramserve.table.table import Table, Value
from gramserve.text.characters import CODE_POINTS
from gramserve.workspace import Workspace

PathLike: TypeAlias = str | os.PathLike[str]


def build(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    format: str = "auto",
    encoding: str | None = None,
    order: int | None = None,
    estimator: str | None = None,
    prune: str | Sequence[int] | None = None,
    values: str | None = None,
    store: str | None = None,
    quantize: int | None = None,
    binning: str | None = None,
    fingerprint_bits: int | None = None,
    rare_fingerprint_bits: int | None = None,
    hash: str | None = None,
    bits_per_ngram: float | None = None,
    count_base: float | None = None,
    tables: int | None = None,
    max_size: int | str | None = None,
    tokenizer: str | None = None,
    lowercase: bool = False,
    unit: str | None = None,
    process: bool = False,
    alphabet_size: int | None = None,
    smoothing_parameter: float | None = None,
    learning_curve: PathLike | None = None,
    memory: int | str = "2G",
    temp_dir: PathLike | None = None,
    progress: Report | None = None,
) -> None:
    """Compile text, count files, an ARPA file or an exact model into a model file.

    The keywords are the flags of `gramserve build`; see docs/building.md. `progress` is called
    with each step's name, and sometimes after it a tab and how far the step has got. Oddities of
    the input are issued as `BuildWarning`.
    """
    options = Options.among(locals())
    names = list_inputs([inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    target = Path(output)
    if target.exists() and any(Path(name).exists() and target.samefile(name) for name in names):
        raise BuildError(f"The output {target} is also an input. Name another file.")
    if learning_curve:
        plots.check_can_plot(Path(learning_curve))
    build_table(functools.partial(read_input, names), target, options, memory, temp_dir, progress)


def build_table(
    read: Callable[[Workspace, Options, Report], Input],
    target: Path,
    options: Options,
    memory: int | str = "2G",
    temp_dir: PathLike | None = None,
    progress: Report | None = None,
) -> None:
    spill = None if temp_dir is None else Path(temp_dir)
    _check_paths(target, spill)
    report = progress or (lambda _: None)
    try:
        with Workspace(parse_memory(memory), spill) as work:
            source = read(work, options, report)
            _estimate(work, source, options, report)
            _store(work, source, options, report).write(target)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise BuildError(
            f"Cannot build {target}: {error.strerror}. "
            f"{'Make room' if full else 'Check that you can write'} there and in "
            f"{spill or tempfile.gettempdir()}, or name another folder with --temp-dir."
        ) from None
    except MemoryError:
        raise BuildError(f"Ran out of memory. Pass a --memory below {memory}.") from None


def _estimate(work: Workspace, source: Input, options: Options, report: Report) -> None:
    table, thresholds = source.table, options.thresholds(source.table.order)
    options.check_smoothing(source.estimator)
    if source.estimator != STUPID_BACKOFF and not table.holds(Value.PROB):
        report(f"Smoothing by {source.estimator}")
        if not source.complete:
            _check_complete(work, table)
        smoothing.estimate(work, table, thresholds, _smoothing(source, options, thresholds[0]))
    if any(thresholds):
        report("Pruning")
        prune_table(work, table, thresholds)
        source.pruned = list(map(max, thresholds, source.pruned or thresholds))
    if options.values == "probs":
        table.drop(Value.COUNT)


def _smoothing(source: Input, options: Options, threshold: int) -> smoothing.Smoothing:
    """Settle the alphabet and the parameter, and note them in the source."""
    table, estimator = source.table, source.estimator
    outcomes = smoothing.words_predicted(table, threshold)
    usual = CODE_POINTS if table.by_character else None
    if size := options.alphabet_size or source.alphabet_size or usual:
        if size < (seen := outcomes - 2):
            raise BuildError(
                f"--alphabet-size is {size:,}, but there are {seen:,} distinct tokens. Raise it."
            )
        source.alphabet_size, outcomes = size, size + table.bounded
    if estimator in tuning.CANDIDATES:
        source.smoothing_parameter = float(
            options.smoothing_parameter
            or source.smoothing_parameter
            or (
                tuning.usual_parameter(table.order)
                if source.held_out is None
                else tuning.tune(table, source.held_out, estimator, outcomes)
            )
        )
    return smoothing.Smoothing(estimator, source.smoothing_parameter or 0.0, outcomes)


def _store(work: Workspace, source: Input, options: Options, report: Report) -> Draft:
    provenance = {
        "estimator": source.estimator,
        "prune": source.pruned,
        "smoothing_parameter": source.smoothing_parameter,
        "alphabet_size": None if source.estimator == STUPID_BACKOFF else source.alphabet_size,
    }

    def make(store: Store, settings: StoreSettings) -> Draft:
        report(f"Building the {store.name} store")
        return compile_table(work, source.table, source.tokenizer, provenance, store, settings)

    if options.size_limit is None:
        return make(options.chosen_store, options.settings)
    draft = fit_size(source.table, options.size_limit, make)
    report(f"Picked {as_flags({'store': draft.metadata['store'], **draft.metadata['settings']})}")
    return draft


def _check_paths(output: Path, temp_dir: Path | None) -> None:
    """Refuse now what would otherwise fail, or do harm, after all the work."""
    if output.is_dir():
        raise BuildError(f"The output {output} is a folder. Name a file, such as model.gslm.")
    if ".arpa" in output.suffixes[-1:]:
        raise BuildError(
            f"{output} would be a model file. Name it .gslm; `gramserve export` writes ARPA."
        )
    if (
        output.is_file()
        and output.stat().st_size
        and output.suffix != ".gslm"
        and not is_model_file(output)
    ):
        raise BuildError(
            f"The output {output} exists and is not a model. Remove it, or name another."
        )
    for folder in filter(None, (output.resolve().parent, temp_dir)):
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise BuildError(f"{folder} is not a folder that you can write. Make it, or name one.")


def _check_complete(work: Workspace, table: Table) -> None:
    if (ngram := first_incomplete(work, table)) is not None:
        raise BuildError(
            "Smoothing needs the counts of a whole corpus, with <s> and </s> and no cut-off, but "
            f"the count of {quoted(ngram)} is not the sum of those that extend it. Use "
            "--estimator stupid-backoff, or build from the text."
        )
