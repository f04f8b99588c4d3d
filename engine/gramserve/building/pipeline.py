"""The build pipeline: inputs -> table -> estimate -> prune -> quantise -> store -> file."""

import functools
import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

from gramserve.building import plots
from gramserve.building.cluster.launcher import run_on_cluster
from gramserve.building.estimate import estimate
from gramserve.building.flags import as_flags, parse_memory, parse_size, takes
from gramserve.building.inputs import read_input
from gramserve.building.option_rules import builder_of, check_together, for_arpa_output, settings_of
from gramserve.building.options import STUPID_BACKOFF, BuildArguments, Options, Report
from gramserve.building.outputs import (
    check_not_input,
    check_paths,
    check_writable,
    warn_of_lost_flags,
)
from gramserve.building.parsers.arpa_writer import arpa_of_table, is_arpa_name, write_pieces
from gramserve.building.serialize import SerializedModel, as_stored, serialize_table, write_shards
from gramserve.building.sharding import split_into_shards
from gramserve.building.size_search import fit_size
from gramserve.building.source import Input
from gramserve.building.workspace import Workspace
from gramserve.container.atomic import NO_ROOM
from gramserve.container.shards import is_sharded
from gramserve.errors import BuildError
from gramserve.io.files import STANDARD_INPUT, display_name, list_inputs
from gramserve.text import TOKENIZERS

Read: TypeAlias = Callable[[Workspace, Options, Report], Input]


@takes(BuildArguments)
def build(arguments: BuildArguments) -> None:
    """Compile text, count files, an ARPA file, a KenLM binary or an exact model into a model file.

    An output named *.arpa, or *.arpa.gz and the like, is written as ARPA. The keywords are the
    flags of `gramserve build`; see docs/building.md. `progress` is called with each step's name,
    and sometimes after it a tab and how far the step has got. Oddities of the input are issued as
    `BuildWarning`. Raises `InputError` for an input that cannot be read, and `BuildError` for
    options that do not fit or an output that cannot be written.

    >>> gramserve.build("corpus.txt", "small.gslm", order=2, store="tmphr")
    >>> gramserve.load("small.gslm").info()["store"]
    'tmphr'
    """
    check_together(arguments)
    inputs, target = arguments.inputs, Path(arguments.output)
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    for folder in filter(is_sharded, map(Path, given)):
        raise BuildError(f"{folder} is a folder of shards. Build from the text or from one file.")
    names, target, options = prepared(list_inputs(given), target, arguments)
    build_table(functools.partial(read_input, names), target, options, names)


def prepared(names: list[str], target: Path, options: Options) -> tuple[list[str], Path, Options]:
    """Check the paths, and return the inputs, target and options as the build is to use them."""
    word_lists = [] if options.vocabulary is None else list_inputs([options.vocabulary])
    check_not_input(target, names + word_lists)
    options = Options(**{each.name: getattr(options, each.name) for each in fields(Options)})
    if is_arpa_name(target):
        options = for_arpa_output(options)
    if options.learning_curve:
        plots.check_can_plot(Path(options.learning_curve))
    if options.cluster is not None:
        return _as_workers_see_them(names, target, options)
    return names, target, options


def build_table(
    read: Read, target: Path, options: Options, inputs: Sequence[str] = ()
) -> dict[str, Any]:
    """Run the pipeline on what `read` gives, here or on a cluster, and return its findings.

    `inputs` are the paths that `read` opens, which a cluster's workers must be able to see.
    """
    spill = None if options.temp_dir is None else Path(options.temp_dir)
    if is_arpa_name(target) and options.values == "probs" and not target.is_dir():
        check_writable(target.resolve().parent, spill)
    else:
        check_paths(target, spill, sharded=bool(options.shards))
    job = functools.partial(_run, read, target, replace(options, progress=None))
    budget, report = parse_memory(options.memory), options.progress or (lambda _: None)
    try:
        if options.cluster is None:
            with Workspace(budget, spill) as work:
                return job(work, report)
        spill = (spill or target.parent).absolute()
        paths = [*inputs, str(target.parent)]
        return run_on_cluster(options.cluster, job, budget, spill, paths, report)
    except OSError as error:
        full = error.errno in NO_ROOM
        raise BuildError(
            f"Cannot build {target}: {error.strerror}. "
            f"{'Make room' if full else 'Check that you can write'} there and in "
            f"{spill or tempfile.gettempdir()}, or name another folder with --temp-dir."
        ) from None
    except MemoryError:
        raise BuildError(f"Ran out of memory. Pass a --memory below {options.memory}.") from None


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
    word_list = options.vocabulary and Path(options.vocabulary).absolute()
    if options.tokenizer and options.tokenizer not in TOKENIZERS:
        options = replace(options, tokenizer=Path(options.tokenizer).absolute())
    return names, target.absolute(), replace(options, learning_curve=curve, vocabulary=word_list)


def _run(
    read: Read, target: Path, options: Options, work: Workspace, report: Report
) -> dict[str, Any]:
    source = read(work, options, report)
    estimate(work, source, options, report)
    if is_arpa_name(target):
        report("Writing the ARPA file")
        warn_of_lost_flags(target, source.tokenizer, process=not source.table.bounded)
        write_pieces(target, arpa_of_table(work, source.table))
    elif options.shards:
        write_shards(target, _store_shards(work, source, options, options.shards, report))
    else:
        _store(work, source, options, report).write(target)
    return source.findings


def _provenance(source: Input) -> dict[str, Any]:
    return {
        "estimator": source.estimator,
        "prune": source.pruned,
        "smoothing_parameter": source.smoothing_parameter,
        "alphabet_size": None if source.estimator == STUPID_BACKOFF else source.alphabet_size,
        **({"pairs": source.pairs} if source.pairs else {}),
        **({"incomplete": True} if source.incomplete else {}),
    }


def _store(work: Workspace, source: Input, options: Options, report: Report) -> SerializedModel:
    def make(chosen: Options) -> SerializedModel:
        builder, settings = builder_of(chosen), settings_of(chosen)
        report(f"Building the {builder.name} store")
        table = as_stored(work, source.table, settings)
        return serialize_table(
            work, table, source.tokenizer, _provenance(source), builder, settings
        )

    if options.max_size is None:
        return make(options)
    model = fit_size(source.table, parse_size(options.max_size, "--max-size"), make)
    report(f"Picked {as_flags({'store': model.metadata['store'], **model.metadata['settings']})}")
    return model


def _store_shards(
    work: Workspace, source: Input, options: Options, shards: int, report: Report
) -> list[SerializedModel]:
    """Divide the table into shards, and serialize each.

    Values are rounded before the table is divided, so the shards hold the whole model's.
    """
    report("Dividing into shards")
    store, settings, provenance = builder_of(options), settings_of(options), _provenance(source)
    source.table = as_stored(work, source.table, settings)
    models = []
    for number, table in enumerate(split_into_shards(work, source.table, shards)):
        report(f"Building the {store.name} store of shard {number}")
        models.append(serialize_table(work, table, source.tokenizer, provenance, store, settings))
    return models
