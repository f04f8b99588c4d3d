"""The first step of a build: from inputs of any kind to a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gramserve.compiled import Compiled
from gramserve.container.reader import is_model_file
from gramserve.errors import BuildError, quoted, warn
from gramserve.estimation.counting import count_ngrams
from gramserve.formats.arpa import read_arpa
from gramserve.formats.counts import read_counts
from gramserve.formats.sources import open_sources
from gramserve.formats.text import read_text
from gramserve.listing import table_of
from gramserve.options import DEFAULT_ORDER, KNESER_NEY, STUPID_BACKOFF, Options
from gramserve.table.table import Table, Value
from gramserve.text.batch import Text
from gramserve.text.tokenizer import Tokenizer
from gramserve.workspace import Workspace

Report = Callable[[str], None]


@dataclass
class Input:
    """A table, which may already have probabilities, and what is known of it."""

    table: Table
    tokenizer: Tokenizer
    estimator: str
    """What made its probabilities, or is to."""
    pruned: list[int] | None = None
    from_text: bool = False


def read_input(work: Workspace, names: Sequence[str], options: Options, report: Report) -> Input:
    if options.format == "auto" and len(names) == 1 and is_model_file(Path(names[0])):
        report(f"Reading {names[0]}")
        return _read_model(work, Compiled(Path(names[0]), names[0], verify=True), options)
    tokenizer = Tokenizer.create(options.tokenizer or "whitespace", bool(options.lowercase))
    format, sources = open_sources(names, options.format, options.encoding, report)
    if format == "text":
        corpus = read_text(work, sources, tokenizer)
        table = count_ngrams(work, *corpus, options.order or DEFAULT_ORDER, report)
        return Input(table, tokenizer, options.estimator_for(KNESER_NEY), from_text=True)
    if format == "arpa":
        options.check_without_counts("an ARPA file")
        table, estimator = read_arpa(work, sources, report), "arpa"
        _check_order(options, table.order, "the ARPA file")
    else:
        books, order, lowercase = format == "books", options.order, tokenizer.lowercase
        table = read_counts(work, sources, report, books=books, order=order, lowercase=lowercase)
        estimator = options.estimator_for(STUPID_BACKOFF)
    _check_reachable(table, tokenizer)
    return Input(table, tokenizer, estimator)


def _read_model(work: Workspace, file: Compiled, options: Options) -> Input:
    """Its probabilities are kept, unless the options ask for others from its counts."""
    info, tokenizer = file.describe(), file.tokenizer
    if options.tokenizer not in (None, tokenizer.name) or options.lowercase > tokenizer.lowercase:
        raise BuildError(f"{file.name} keeps its tokenizer and case. Leave those options out.")
    _check_order(options, file.order, file.name)
    if not file.has_counts:
        options.check_without_counts(file.name)
    table, estimator = table_of(work, file), options.estimator_for(info["estimator"])
    if options.prune or estimator != info["estimator"]:
        table.drop(Value.PROB, Value.BACKOFF)
    return Input(table, tokenizer, estimator, info["prune"])


def _check_order(options: Options, order: int, source: str) -> None:
    if options.order not in (None, order):
        raise BuildError(
            f"--order is {options.order}, but {source} has order {order}, and its values hold only "
            "at that order. Leave --order out."
        )


def _check_reachable(table: Table, tokenizer: Tokenizer) -> None:
    """Words that came ready made are not tokenised, but the queries for them will be."""
    if not tokenizer.rewrites:
        return
    vocabulary = table.vocabulary.freeze(literal_unknown=False)
    ids, offsets = vocabulary.encode(tokenizer.rewrite(Text.of_lines(vocabulary.listing())))
    lost = np.flatnonzero((np.diff(offsets) != 1) | (ids[offsets[:-1]] != range(vocabulary.size)))
    if len(lost):
        warn(
            f"--tokenizer and --lowercase change queries so that {len(lost):,} of the model's "
            f"words, such as {quoted(vocabulary.word(lost[0]))}, can never be asked for."
        )
