"""A progress bar for a long step, as the text that a build's `progress` function is given."""

import time
from collections.abc import Callable
from datetime import timedelta

_WIDTH = 10
"""With a step's name and the time so far, the line then fits in 80 columns."""


def progress_bar(report: Callable[[str], None], step: str, total: int) -> Callable[[int], None]:
    """Report a step. Return a function to call with each amount of its `total` that is done."""
    started, done = time.monotonic(), 0
    report(step)

    def advance(amount: int) -> None:
        nonlocal done
        done += amount
        if done:
            bar = "#" * (_WIDTH * done // total)
            left = timedelta(seconds=round((time.monotonic() - started) * (total - done) / done))
            report(f"{step}\t[{bar:.<{_WIDTH}}] {100 * done // total}%, about {left} left")

    return advance
