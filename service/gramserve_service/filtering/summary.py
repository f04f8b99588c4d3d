"""What a run of the filter did, and how the scores lie, so that a person can choose a threshold."""

import math
from collections.abc import Iterator

import numpy as np

from gramserve.errors import warn
from gramserve.io import amount
from gramserve_service.filtering.notes import Tally
from gramserve_service.filtering.options import FilterOptions
from gramserve_service.filtering.plan import Unit
from gramserve_service.filtering.scores import PERPLEXITY, RANK, Scores

_PERCENTILES = (1, 10, 30, 50, 60, 90, 99)
_BINS = 10
_BAR = 40


def summarize(
    options: FilterOptions, units: list[Unit], tallies: list[Tally], scores: Scores
) -> list[str]:
    lines = list(_what_was_done(options, units, tallies))
    if scores.total == 0:
        return lines
    names = {PERPLEXITY: "perplexity"} | ({RANK: "difference"} if options.against else {})
    ranks = [math.ceil(each * scores.total / 100) - 1 for each in _PERCENTILES]
    rows = {name: [scores.at_rank(name, rank)[0] for rank in ranks] for name in names}
    lines += "", "percentile" + "".join(f"{each:>10}" for each in _PERCENTILES)
    lines += (
        names[name] + "".join(f" {_shown(each):>9}" for each in row) for name, row in rows.items()
    )
    name = RANK if options.against else PERPLEXITY
    return [*lines, "", *_histogram(scores, name, names[name], rows[name][0], rows[name][-1])]


def _what_was_done(
    options: FilterOptions, units: list[Unit], tallies: list[Tally]
) -> Iterator[str]:
    def total(name: str) -> int:
        return sum(getattr(tally, name) for tally in tallies)

    ways: dict[str, list[str]] = {}
    for unit, tally in zip(units, tallies, strict=True):
        ways.setdefault(tally.description, []).append(unit.name)
    for description, (first, *others) in ways.items():
        more = f" and {amount(len(others), 'more file')}" if others else ""
        yield f"Read {first}{more} as {description}"
    if earlier := total("is_earlier"):
        yield f"{amount(earlier, 'file')} had been written by an earlier run"
    if total("empty"):
        yield f"Scored {amount(total('empty'), 'record')} with no text as empty"
    if total("bad"):
        fault = next(filter(None, (tally.first_fault for tally in tallies)))
        warn(
            f"Set {amount(total('bad'), 'bad record')} aside in {options.rejects}. "
            f"The first is {fault}"
        )
    share = total("kept") / max(total("records"), 1)
    yield f"Kept {total('kept'):,} of {amount(total('records'), 'record')} ({share:.1%})"


def _histogram(scores: Scores, name: str, title: str, low: float, high: float) -> Iterator[str]:
    """Perplexities get bins of equal ratio. The last column is what that threshold would keep."""
    spaced = np.geomspace if name == PERPLEXITY and low > 0 else np.linspace
    edges = np.unique([float(f"{edge:.3g}") for edge in spaced(low, high, _BINS)])
    counts = np.zeros(len(edges) + 1, np.int64)
    for values in scores.column(name):
        counts += np.bincount(edges.searchsorted(values), minlength=len(counts))
    yield f"{title:16}{'records':>12}{'so far':>8}"
    labels = [*(f"up to {_shown(edge)}" for edge in edges), "above"]
    for label, count, so_far in zip(labels, counts, counts.cumsum() / scores.total, strict=True):
        bar = "#" * math.ceil(_BAR * count / counts.max())
        yield f"{label:16}{count:>12,}{so_far:>8.1%}  {bar}".rstrip()


def _shown(value: float) -> str:
    if abs(value) >= 1e6:
        return f"{value:.3g}"
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:.4g}"
