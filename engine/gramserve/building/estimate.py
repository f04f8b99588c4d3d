"""The second step of a build: from a table of counts to the values that the model is to have."""

import numpy as np

from gramserve.building.estimation import smoothing, tuning
from gramserve.building.estimation.missing_ngrams import first_incomplete
from gramserve.building.estimation.pruning import prune as prune_table
from gramserve.building.limits import limit_size
from gramserve.building.option_rules import check_smoothing, thresholds_of
from gramserve.building.options import ASSOCIATION, UNSMOOTHED, Options, Report
from gramserve.building.source import Input
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.errors import BuildError, quoted
from gramserve.stores.protocol import Value
from gramserve.text.characters import CODE_POINTS


def estimate(work: Workspace, source: Input, options: Options, report: Report) -> None:
    table, thresholds = source.table, thresholds_of(options, source.table.order)
    check_smoothing(options, source.estimator)
    if source.estimator not in UNSMOOTHED and not table.holds(Value.PROB):
        report(f"Smoothing by {source.estimator}")
        if not source.complete:
            _check_complete(work, table)
        smoothing.estimate(work, table, thresholds, _smoothing(source, options, thresholds[0]))
    if source.estimator == ASSOCIATION and not source.pairs:
        source.pairs = _all_pairs(work, table)
    if any(thresholds):
        report("Pruning")
        prune_table(work, table, thresholds)
        source.pruned = list(map(max, thresholds, source.pruned or thresholds))
    limit_size(work, source, options, report)
    if options.values == "probs":
        table.drop(Value.COUNT)


def _all_pairs(work: Workspace, table: Table) -> int:
    if table.order != 2 or not len(table.levels[1]):
        raise BuildError(
            "An association model needs pairs, and nothing longer. Give sentences of two or more "
            "words, or counts of pairs."
        )
    counts = table.levels[1].values[Value.COUNT]

    def total(rows: slice) -> int:
        """Sum the counts of some rows, in 32-bit halves so that the sum cannot overflow."""
        return (int((counts[rows] >> 32).sum()) << 32) + int((counts[rows] & 0xFFFFFFFF).sum())

    sums = work.map(total, work.partitions(len(counts)))
    return int(min(sum(sums), np.iinfo(np.int64).max))


def _smoothing(source: Input, options: Options, threshold: int) -> smoothing.Smoothing:
    """Return how to smooth, and note in `source` the alphabet's size and the parameter."""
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


def _check_complete(work: Workspace, table: Table) -> None:
    if (ngram := first_incomplete(work, table)) is not None:
        raise BuildError(
            "Smoothing needs the counts of a whole corpus, with <s> and </s> and no cut-off, but "
            f"the count of {quoted(ngram)} is not the sum of those that extend it. Use "
            "--estimator=stupid-backoff, or build from the text."
        )
