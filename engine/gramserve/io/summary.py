"""Saying what a build has read, so that a file that was misread does not go unnoticed."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from gramserve.io.amounts import amount, amounts
from gramserve.io.readers import Reader

SUMMARY_STEPS = ("Read ", "Skipped ", "Found ")
"""How the lines of a summary start."""

_MOST_DESCRIPTIONS = 10


class Summary:
    def __init__(self, report: Callable[[str], None], *, skips_empty: bool = True) -> None:
        self._report, self._skips_empty = report, skips_empty
        self._files: dict[str, tuple[str, int]] = {}
        """For each way in which files were read, the first such file and how many there were."""
        self._skipped = Counter[str]()

    def following(self, readers: Iterable[Reader]) -> Iterator[Any]:
        """Pass the readers on, and take note of each."""
        for reader in readers:
            name, files = self._files.get(reader.description, (reader.name, 0))
            self._files[reader.description] = name, files + 1
            yield reader
            empty = reader.count_empty() if self._skips_empty else 0
            self._skipped += reader.skipped + Counter({"empty record": empty})

    def report(self, contents: str) -> None:
        """Finish with what all the files held."""
        ways = list(self._files.items())
        for description, (name, files) in ways[:_MOST_DESCRIPTIONS]:
            others = f" and {amount(files - 1, 'more file')}" if files > 1 else ""
            self._report(f"Read {name}{others} as {description}")
        if rest := sum(files for _, (_, files) in ways[_MOST_DESCRIPTIONS:]):
            self._report(f"Read {amount(rest, 'more file')} in other ways")
        if self._skipped:
            self._report(f"Skipped {amounts(self._skipped)}")
        self._report(f"Found {contents}")
