"""How far the filter has got."""

import time
from collections.abc import Callable, Iterator

from gramserve.errors import warn
from gramserve.tools.mismatch import TOO_MANY, explain
from gramserve_service.filtering.notes import Tally
from gramserve_service.filtering.plan import Unit
from gramserve_service.filtering.scorer import Scorer

_SECONDS_BETWEEN_LINES = 30
_ENOUGH_TO_JUDGE = 50_000


class Progress:
    """Says how far a pass has got, and warns once if the model does not know the words."""

    def __init__(self, report: Callable[[str], None], scorer: Scorer, files: int) -> None:
        self._report, self._model, self._files = report, scorer.names[0].opened(), files
        self._verb, self._line, self._said = "", "", 0.0
        self._done = self._records = 0
        self._has_judged = False

    def following(self, verb: str, units: list[Unit], passes: Iterator[Tally]) -> list[Tally]:
        self._verb, self._done, self._records, self._line = verb, 0, 0, ""
        self.within(units[0], Tally())
        tallies = []
        for unit, tally in zip(units, passes, strict=True):
            self._done += 1
            self.within(unit, tally)
            self._judge(tally)
            self._records += tally.records
            tallies.append(tally)
        return tallies

    def within(self, unit: Unit, tally: Tally) -> None:
        """A terminal shows every change, and a log gets a line now and then."""
        where = unit.name if self._files == 1 else f"{self._files:,} files"
        so_far = f"{self._records + tally.records:,} records"
        so_far += f", {self._done:,} files done" * (self._files > 1)
        if not self._line:
            self._line, self._said = f"{self._verb} {where}", time.monotonic()
        elif time.monotonic() > self._said + _SECONDS_BETWEEN_LINES:
            self._line, self._said = f"{self._verb} {where}: past {so_far}", time.monotonic()
        self._report(f"{self._line}\t{so_far}")
        if tally.tokens > _ENOUGH_TO_JUDGE:
            self._judge(tally)

    def _judge(self, tally: Tally) -> None:
        share = tally.unknown / max(tally.tokens - tally.records, 1)
        if not self._has_judged and share > TOO_MANY:
            self._has_judged = True
            warn(str(explain(self._model, tally.sample, min(share, 1))))
