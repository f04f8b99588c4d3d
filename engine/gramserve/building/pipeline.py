"""The build pipeline: inputs -> table -> estimate -> prune -> quantise -> store -> file."""

import errno
import functools
import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from gramserve.building.cluster.launcher import run_on_cluster
from gramserve.building.estimate import estimate
from gramserve.building.flags import as_flags, parse_memory
from gramserve.building.formats import plots
from gramserve.building.formats.files import STANDARD_INPUT, display_name, list_inputs
from gramserve.building.inputs import Input, Report, read_input
from gramserve.building.options import STUPID_BACKOFF, Options
from gramserve.building.outputs import check_not_input, check_paths
from gramserve.building.serialize import Draft, as_stored, compile_table, write_shards
from gramserve.building.sharding import divide
from gramserve.building.size_search import fit_size
from gramserve.building.workspace import Workspace
from gramserve.container.shards import is_sharded
from gramserve.errors import BuildError
from gramserve.stores.protocol import Store, StoreSettings

PathLike: TypeAlias = str | os.PathLike[str]
Read: TypeAlias = Callable[[Workspace, Options, Report], Input]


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
    shards: int | None = None,
    tokenizer: str | None = None,
    lowercase: bool = False,
    unit: str | None = None,
    process: bool = False,
    alphabet_size: int | None = None,
    smoothing_parameter: float | None = None,
    learning_curve: PathLike | None = None,
    memory: int | str = "2G",
    temp_dir: PathLike | None = None,
    cluster: str | None = None,
    progress: Report | None = None,
) -> None:
    """Compile text, count files, an ARPA file or an exact model into a model file.

    The keywords are the flags of `gramserve build`; see docs/building.md. `progress` is called
    with each step's name, and sometimes after it a tab and how far the step has got. Oddities of
    the input are issued as `BuildWarning`.
    """
    options = Options.among(locals())
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    for folder in filter(is_sharded, map(Path, given)):
        raise BuildError(f"{folder} is a folder of shards. Build from the text or from one file.")
    names = list_inputs(given)
    target = Path(output)
    check_not_input(target, names)
    if learning_curve:
        plots.check_can_plot(Path(learning_curve))
    if cluster is not None:
        names, target, options = _as_workers_see_them(names, target, options)
    read = functools.partial(read_input, names)
    build_table(read, target, options, memory, temp_dir, progress, cluster, names)


def build_table(
    read: Read,
    target: Path,
    options: Options,
    memory: int | str = "2G",
    temp_dir: PathLike | None = None,
    progress: Report | None = None,
    cluster: str | None = None,
    inputs: Sequence[str] = (),
) -> None:
    spill = None if temp_dir is None else Path(temp_dir)
    check_paths(target, spill, sharded=bool(options.shards))
    job, budget = functools.partial(_run, read, target, options), parse_memory(memory)
    report = progress or (lambda _: None)
    try:
        if cluster is None:
            with Workspace(budget, spill) as work:
                job(work, report)
        else:
            spill = (spill or target.parent).absolute()
            run_on_cluster(cluster, job, budget, spill, [*inputs, str(target.parent)], report)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise BuildError(
            f"Cannot build {target}: {error.strerror}. "
            f"{'Make room' if full else 'Check that you can write'} there and in "
            f"{spill or tempfile.gettempdir()}, or name another folder with --temp-dir."
        ) from None
    except MemoryError:
        raise BuildError(f"Ran out of memory. Pass a --memory below {memory}.") from None


def _as_workers_see_them(
    names: list[str], target: Path, options: Options
) -> tuple[list[str], Path, Options]:
    for name in names:
        own = name == STANDARD_INPUT or name.startswith(("/dev/fd/", "/dev/std", "/proc/"))
        if own or not Path(name).is_file():
            raise BuildError(
                f"A cluster's workers cannot read {display_name(name)}. Save it to shared storage."
            )
    curve = options.learning_curve and Path(options.learning_curve).absolute()
    names = [str(Path(name).absolute()) for name in names]
    return names, target.absolute(), replace(options, learning_curve=curve)


def _run(read: Read, target: Path, options: Options, work: Workspace, report: Report) -> None:
    source = read(work, options, report)
    estimate(work, source, options, report)
    if options.shards:
        write_shards(target, _store_shards(work, source, options, options.shards, report))
    else:
        _store(work, source, options, report).write(target)


def _provenance(source: Input) -> dict[str, Any]:
    return {
        "estimator": source.estimator,
        "prune": source.pruned,
        "smoothing_parameter": source.smoothing_parameter,
        "alphabet_size": None if source.estimator == STUPID_BACKOFF else source.alphabet_size,
        **({"pairs": source.pairs} if source.pairs else {}),
    }


def _store(work: Workspace, source: Input, options: Options, report: Report) -> Draft:
    def make(store: Store, settings: StoreSettings) -> Draft:
        report(f"Building the {store.name} store")
        table = as_stored(work, source.table, settings)
        return compile_table(work, table, source.tokenizer, _provenance(source), store, settings)

    if options.size_limit is None:
        return make(options.chosen_store, options.settings)
    draft = fit_size(source.table, options.size_limit, make)
    report(f"Picked {as_flags({'store': draft.metadata['store'], **draft.metadata['settings']})}")
    return draft


def _store_shards(
    work: Workspace, source: Input, options: Options, shards: int, report: Report
) -> list[Draft]:
    """Values are rounded before the table is divided, so the shards hold the whole model's."""
    report("Dividing into shards")
    store, settings, provenance = options.chosen_store, options.settings, _provenance(source)
    source.table = as_stored(work, source.table, settings)
    drafts = []
    for number, table in enumerate(divide(work, source.table, shards)):
        report(f"Building the {store.name} store of shard {number}")
        drafts.append(compile_table(work, table, source.tokenizer, provenance, store, settings))
    return drafts
