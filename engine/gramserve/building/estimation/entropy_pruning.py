"""Pruning by relative entropy (Stolcke, 1998).

Without the n-gram `h w`, the word backs off, and the backoff of `h` changes from a to a'. The
relative entropy between the model and the one without that n-gram is

    D = P(h) [p(w | h) log(p(w | h) / (a' p(w | h less one word))) + left(h) log(a / a')]

where `left(h)` is the mass of the words that backed off already. An n-gram goes if exp(D) - 1, the
relative rise in perplexity, is under the threshold. Each is judged as if it alone were to go.

P(h) is the context's share of the corpus where the table has counts. Otherwise it is the model's
own probability of `h`, which under Kneser-Ney is far from that share (Chelba and others, 2010).

The table must stay closed, so an n-gram's *worth* is the greatest rise of itself and of all that
contain it. A worth is held as the bits of a float32, which order as the numbers do.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from gramserve.arrays import Array, Floats, Ints
from gramserve.building.estimation.masses import LN_10, from_logs, masses_of
from gramserve.building.estimation.normalization import recompute_backoffs
from gramserve.building.table.removal import keep_rows
from gramserve.building.table.table import Level, Table
from gramserve.building.table.tally import by_context, by_suffix
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import BuildError
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import BEGIN, END

_HALF_BITS = 16
_BINS = 1 << _HALF_BITS


def prune_by_entropy(
    work: Workspace,
    table: Table,
    alphabet_size: int | None,
    threshold: float | None,
    most_ngrams: int | None,
) -> float:
    """Prune at `threshold`, or harder if over `most_ngrams` would stay. Return the one used."""
    words = len(table.levels[0])
    if most_ngrams is not None and most_ngrams < words:
        raise BuildError(
            f"--max-ngrams is {most_ngrams:,}, but the model has {words:,} words, which all stay. "
            "Raise it, or add --max-vocabulary."
        )
    least = int(np.float32(threshold or 0).view(np.int32))
    worths = _worths(work, table)
    if most_ngrams is not None:
        least = max(least, _least_worth_of_best(work, worths, most_ngrams - words))
    kept = [work.keep(np.ones(words, np.bool_))]
    while worths:
        kept.append(_at_least(work, worths.pop(0), least))
    keep_rows(work, table, kept)
    recompute_backoffs(work, table, alphabet_size)
    return float(str(np.int32(least).view(np.float32)))


def _at_least(work: Workspace, worths: Column, least: int) -> Column:
    return work.fill(np.bool_, len(worths), lambda rows: worths[rows] >= least)


def _worths(work: Workspace, table: Table) -> list[Column]:
    """Return the worth of each row of each level above the unigrams."""
    worths: list[Column] = []
    shares = None
    for lower, level in pairwise(table.levels):
        shares = _shares(work, table, lower, shares)
        worths.append(_rises(work, lower, level, shares))
    for n in range(len(worths) - 1, 0, -1):
        worths[n - 1] = _with_longer(work, worths[n - 1], table.levels[n + 1], worths[n])
    return worths


def _shares(work: Workspace, table: Table, level: Level, shorter: Column | None) -> Column:
    """Return P(h) for each row of a level, given the same for the level below."""
    if table.holds(Value.COUNT):
        unigrams = np.abs(table.levels[0].values[Value.COUNT].array).astype(np.float64)
        counts, tokens = level.values[Value.COUNT], float(unigrams.sum() - unigrams[BEGIN])
        return work.fill(np.float32, len(level), lambda rows: np.abs(counts[rows]) / tokens)
    probs = level.values[Value.PROB]
    if shorter is None:
        shares = from_logs(probs.array)
        shares[BEGIN] = shares[END]  # as many sentences start as end
        return work.keep(shares.astype(np.float32))
    return work.fill(
        np.float32, len(level), lambda rows: shorter[level.contexts[rows]] * from_logs(probs[rows])
    )


def _rises(work: Workspace, lower: Level, level: Level, shares: Column) -> Column:
    """Return the relative rise in perplexity from dropping each row, as the bits of a float32."""
    lefts, lower_lefts = (work.column(np.float64, len(lower)) for _ in range(2))

    def weigh(contexts: slice) -> None:
        masses = masses_of(lower, level, contexts)
        lefts.write(contexts.start, masses.left)
        lower_lefts.write(contexts.start, masses.lower_left)

    def rises(rows: slice) -> Array:
        contexts = level.contexts[rows]
        logs = level.values[Value.PROB][rows], lower.values[Value.PROB][level.suffixes[rows]]
        entropies = shares[contexts] * _divergence(*logs, lefts[contexts], lower_lefts[contexts])
        entropies[level.words[rows] == BEGIN] = 0
        return np.expm1(np.maximum(entropies, 0)).astype(np.float32).view(np.int32)

    work.run(weigh, work.partitions(len(lower)))
    return work.fill(np.int64, len(level), rises)


def _divergence(log_prob: Array, lower_log_prob: Array, left: Floats, lower_left: Floats) -> Floats:
    """The relative entropy from dropping each n-gram, in nats, before it is weighted by P(h)."""
    prob, lower_prob = from_logs(log_prob), from_logs(lower_log_prob)
    log_backoff = np.log(left / lower_left)
    new_log_backoff = np.log((left + prob) / (lower_left + lower_prob))
    log_ratio = LN_10 * np.subtract(log_prob, lower_log_prob, dtype=np.float64)
    nats: Floats = prob * (log_ratio - new_log_backoff) + left * (log_backoff - new_log_backoff)
    return nats


def _with_longer(work: Workspace, own: Column, longer: Level, longer_worths: Column) -> Column:
    as_suffix = by_suffix(work, longer, len(own), longer_worths, largest=True)

    def greatest(rows: slice) -> Ints:
        as_context = by_context(longer, rows, longer_worths, largest=True)
        return np.maximum(own[rows], np.maximum(as_context, as_suffix[rows]))

    return work.fill(np.int64, len(own), greatest)


def _least_worth_of_best(work: Workspace, worths: list[Column], room: int) -> int:
    """Return the lowest worth that no more than `room` rows reach.

    One histogram finds the upper half of the bits of the best row that does not fit, and a second
    finds the lower half.
    """
    if sum(map(len, worths)) <= room:
        return 0
    found = 0
    for shift in (_HALF_BITS, 0):
        histogram = np.zeros(_BINS, np.int64)
        for column in worths:
            step = partial(_histogram, column, shift, found)
            histogram = sum(work.map(step, work.partitions(len(column))), histogram)
        from_the_top = np.cumsum(histogram[::-1])
        fitting_bins = int(np.searchsorted(from_the_top, room, "right"))
        room -= int(from_the_top[fitting_bins - 1]) if fitting_bins else 0
        found = found << _HALF_BITS | (_BINS - 1 - fitting_bins)
    return found + 1


def _histogram(worths: Column, shift: int, prefix: int, rows: slice) -> Ints:
    """Count the values of the half at `shift`, among the worths whose higher bits are `prefix`."""
    shifted = worths[rows] >> shift
    return np.bincount(shifted[shifted >> _HALF_BITS == prefix] & (_BINS - 1), minlength=_BINS)
