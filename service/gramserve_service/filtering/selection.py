"""Which records are kept, and the fields that they get."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gramserve.arrays import Array, Flags
from gramserve_service.filtering.options import FilterOptions
from gramserve_service.filtering.scores import PERPLEXITY, RANK, Scores

DIFFERENCE, BUCKET = "cross_entropy_difference", "bucket"

_BUCKETS = np.array(["tail", "middle", "head"])
_BUCKET_SHARES = (0.3, 0.6)
"""cc_net's head and middle end at these."""


class _Best(NamedTuple):
    """The best so many records, known by the worst of them. Of equals, the earlier is better."""

    value: float
    place: int

    @classmethod
    def of(cls, scores: Scores, share: float) -> Self:
        count = math.floor(share * scores.total + 0.5)
        return cls(*scores.at_rank(RANK, count - 1)) if count else cls(-math.inf, -1)

    def holds(self, ranks: Array, first: int) -> Flags:
        is_early = np.arange(first, first + len(ranks)) <= self.place
        held: Flags = (ranks < self.value) | ((ranks == self.value) & is_early)
        return held


@dataclass(frozen=True)
class Selection:
    least: float
    most: float
    kept: _Best | None
    buckets: list[_Best]
    added: dict[str, type]

    @classmethod
    def of(cls, options: FilterOptions, scores: Scores) -> Self:
        """`scores` must be those of all the records if the options rank them."""
        added: dict[str, type] = {PERPLEXITY: float}
        added |= {DIFFERENCE: float} if options.against else {}
        added |= {BUCKET: str} if options.buckets else {}
        return cls(
            options.min_perplexity or 0,
            math.inf if options.max_perplexity is None else options.max_perplexity,
            None if options.keep is None else _Best.of(scores, options.keep),
            [_Best.of(scores, share) for share in _BUCKET_SHARES if options.buckets],
            {} if options.bare else added,
        )

    def apply(self, scores: Array, first: int) -> tuple[list[int], dict[str, list[Any]]]:
        """Give the places of the records to keep, and their new fields.

        `first` records of all the inputs come before these.
        """
        perplexities, ranks = scores[PERPLEXITY], scores[RANK]
        is_kept = (self.least <= perplexities) & (perplexities <= self.most)
        if self.kept:
            is_kept &= self.kept.holds(ranks, first)
        columns = {PERPLEXITY: perplexities, DIFFERENCE: ranks}
        if self.buckets:
            columns[BUCKET] = _BUCKETS[
                np.sum([best.holds(ranks, first) for best in self.buckets], 0)
            ]
        kept = np.flatnonzero(is_kept)
        return kept.tolist(), {name: columns[name][kept].tolist() for name in self.added}
