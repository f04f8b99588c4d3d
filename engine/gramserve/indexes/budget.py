"""The limit on the work of a query, whose cost may depend on the corpus more than on its size."""

import sys

from gramserve.errors import QueryError, item_error

MOST_STEPS = 5_000_000
"""For one item in one segment. They take about a second."""
STEPS_PER_TOKEN = 100
"""How many more an item of `overlap` may take for each of its tokens."""
CALL_STEPS = 40
"""What a call of a kernel from Python counts as."""


class OverBudgetError(QueryError):
    """A whole call has taken more steps than its server allows."""


class Budget:
    """Counts the steps of one call, and of the item that it is at."""

    def __init__(self, steps: int = sys.maxsize) -> None:
        self.left = steps
        self._item, self._advice = 0, ""
        self.left_for_item = sys.maxsize

    def start(self, item: int, advice: str) -> None:
        """Start on an item in a segment. `advice` says how to make it cheaper."""
        self._item, self._advice, self.left_for_item = item, advice, MOST_STEPS

    def spend(self, steps: int) -> None:
        """Count the item's steps, if possible before they are taken. Raise if they are too many."""
        self.check(steps)
        self.left_for_item -= steps
        self.spend_on_all(steps)

    def check(self, steps: int) -> None:
        """Refuse the item if it cannot take so many more steps."""
        if steps > self.left_for_item:
            raise too_much_work(self._item, self._advice)

    def spend_on_all(self, steps: int) -> None:
        """Count steps that are no one item's."""
        self.left -= steps
        if self.left < 0:
            detail = "The request takes more work than --max-tokens allows. Send fewer items."
            raise OverBudgetError(detail, "too_many_tokens")


def too_much_work(item: int, advice: str) -> QueryError:
    reason = f"would take over {MOST_STEPS:,} steps in one segment of the index. {advice}"
    return item_error(item, reason, "too_much_work")
