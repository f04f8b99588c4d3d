"""The four things that an index asks of each of its segments.

Their arguments and answers are only words, numbers, lists and arrays, so a gateway can ask them of
segments on other servers.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from gramserve.indexes import commonest
from gramserve.indexes.budget import Budget
from gramserve.indexes.segment import Segment, words_of

OPERATIONS: dict[str, Callable[..., Any]] = {
    "match": Segment.match,
    "locate": Segment.locate,
    "spans": Segment.spans,
    "commonest": commonest.in_segment,
}
"""Each takes a segment, an argument for all segments, one for that segment, and a `Budget`."""


class Segments(Protocol):
    def ask(self, operation: str, items: Any, own: Sequence[Any], budget: Budget) -> list[Any]:
        """Give each segment's answer, in order. `own` has an argument for each."""

    def warm_up(self) -> None:
        """Compile or load every kernel that `ask` can reach."""


class MappedSegments(Segments):
    def __init__(self, segments: list[Segment]) -> None:
        self._segments = segments

    def ask(self, operation: str, items: Any, own: Sequence[Any], budget: Budget) -> list[Any]:
        pairs, answer = zip(self._segments, own, strict=True), OPERATIONS[operation]
        return [answer(segment, items, argument, budget) for segment, argument in pairs]

    def warm_up(self) -> None:
        for segment in self._segments[:1]:
            word, budget = words_of([[b"a"]]), Budget()
            segment.match(word, None, budget)
            segment.match_ids(segment.ids_of(word), word.offsets)
            segment.locate(0, [(0, 1, 0, 1)], budget)
            segment.spans(word, 1, budget)
            commonest.in_segment(segment, [[[b""], None]], (1, [1]), budget)
