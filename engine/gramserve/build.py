"""The build pipeline: inputs -> table -> estimate -> prune -> quantise -> store -> file."""

import errno
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from gramserve.compiled import compile_table
from gramserve.errors import BuildError, quoted, warn
from gramserve.estimation import kneser_ney
from gramserve.estimation.blanks import first_incomplete
from gramserve.estimation.counting import count_ngrams
from gramserve.estimation.pruning import prune as prune_table
from gramserve.estimation.quantising import quantise
from gramserve.formats.arpa import read_arpa
from gramserve.formats.counts import read_counts
from gramserve.formats.files import list_inputs
from gramserve.formats.sources import Source, open_sources
from gramserve.formats.text import read_text
from gramserve.options import DEFAULT_ORDER, KNESER_NEY, Options, parse_memory
from gramserve.stores.registry import STORES
from gramserve.table.table import Table, Value
from gramserve.text.batch import Text
from gramserve.text.tokenizer import Tokenizer
from gramserve.workspace import Workspace

PathLike: TypeAlias = str | os.PathLike[str]
Report: TypeAlias = Callable[[str], None]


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
    store: str = "trie",
    fingerprint_bits: int | None = None,
    quantize: int | None = None,
    tokenizer: str = "whitespace",
    lowercase: bool = False,
    memory: int | str = "2G",
    temp_dir: PathLike | None = None,
    progress: Report | None = None,
) -> None:
    """Compile text, count files or an ARPA file into a model file.

    The keywords are the flags of `gramserve build`; see docs/building.md. `progress` is called
    with each step's name, and sometimes after it a tab and how far the step has got. Oddities of
    the input are issued as `BuildWarning`.
    """
    options = Options(
        format=format,
        encoding=encoding,
        order=order,
        estimator=estimator,
        prune=prune,
        values=values,
        store=store,
        fingerprint_bits=fingerprint_bits,
        quantize=quantize,
        tokenizer=tokenizer,
    )
    names = list_inputs([inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    target, spill = Path(output), None if temp_dir is None else Path(temp_dir)
    _check_paths(names, target, spill)
    report = progress or (lambda _: None)
    splitter = Tokenizer.create(tokenizer, bool(lowercase))
    try:
        with Workspace(parse_memory(memory), spill) as work:
            format, sources = open_sources(names, format, encoding, report)
            estimator = options.estimator_for(format)
            table = _read(work, format, sources, options, splitter, report)
            thresholds = options.thresholds(table.order)
            if estimator == KNESER_NEY:
                report("Estimating Kneser-Ney")
                if format != "text":
                    _check_complete(work, table)
                kneser_ney.estimate(work, table, thresholds)
            if any(thresholds):
                report("Pruning")
                prune_table(work, table, thresholds)
            if values == "probs":
                for level in table.levels:
                    level.values.pop(Value.COUNT, None)
            if quantize:
                report("Quantising")
                quantise(work, table, quantize)
            report(f"Building the {store} store")
            provenance = {
                "estimator": estimator or "arpa",
                "prune": thresholds if any(thresholds) else None,
                "quantize_bits": quantize,
            }
            compile_table(
                work, table, STORES[store], options.settings, splitter, provenance, target
            )
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise BuildError(
            f"Cannot build {target}: {error.strerror}. "
            f"{'Make room' if full else 'Check that you can write'} there and in "
            f"{spill or tempfile.gettempdir()}, or name another folder with --temp-dir."
        ) from None
    except MemoryError:
        raise BuildError(f"Ran out of memory. Pass a --memory below {memory}.") from None


def _read(
    work: Workspace,
    format: str,
    sources: Iterator[Source],
    options: Options,
    tokenizer: Tokenizer,
    report: Report,
) -> Table:
    if format == "text":
        corpus = read_text(work, sources, tokenizer)
        return count_ngrams(work, *corpus, options.order or DEFAULT_ORDER, report)
    if format == "arpa":
        table = read_arpa(work, sources, report)
        if options.order not in (None, table.order):
            raise BuildError(
                f"--order is {options.order}, but the ARPA file has order {table.order}, and its "
                "probabilities hold only at that order. Leave --order out."
            )
    else:
        books, order, lowercase = format == "books", options.order, tokenizer.lowercase
        table = read_counts(work, sources, report, books=books, order=order, lowercase=lowercase)
    _check_reachable(table, tokenizer)
    return table


def _check_paths(inputs: Sequence[str], output: Path, temp_dir: Path | None) -> None:
    """Refuse now what would otherwise fail, or do harm, after all the work."""
    if output.is_dir():
        raise BuildError(f"The output {output} is a folder. Name a file, such as model.gslm.")
    if output.exists() and any(Path(name).exists() and output.samefile(name) for name in inputs):
        raise BuildError(f"The output {output} is also an input. Name another file.")
    for folder in filter(None, (output.resolve().parent, temp_dir)):
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise BuildError(f"{folder} is not a folder that you can write. Make it, or name one.")


def _check_complete(work: Workspace, table: Table) -> None:
    if (ngram := first_incomplete(work, table)) is not None:
        raise BuildError(
            "Kneser-Ney needs the counts of a whole corpus, with <s> and </s> and no cut-off, but "
            f"the count of {quoted(ngram)} is not the sum of those that extend it. Use "
            "--estimator stupid-backoff, or build from the text."
        )


def _check_reachable(table: Table, tokenizer: Tokenizer) -> None:
    """Words that came ready made are not tokenised, but the queries for them will be."""
    if len(tokenizer.characters) == 0:
        return
    vocabulary = table.vocabulary.freeze(literal_unknown=False)
    ids, offsets = vocabulary.encode(tokenizer.rewrite(Text.of_lines(vocabulary.listing())))
    lost = np.flatnonzero((np.diff(offsets) != 1) | (ids[offsets[:-1]] != range(vocabulary.size)))
    if len(lost):
        warn(
            f"--tokenizer and --lowercase change queries so that {len(lost):,} of the model's "
            f"words, such as {quoted(vocabulary.word(lost[0]))}, can never be asked for."
        )
