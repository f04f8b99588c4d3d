"""What every format offers: a test of whether a file is in it, its fields, and their values."""

import itertools
import re
import statistics
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from gramserve.errors import InputError, input_error, quoted, warn
from gramserve.io.amounts import amounts
from gramserve.io.records import names
from gramserve.io.records.numbers import NUMBER, PLAIN, WHOLE
from gramserve.io.records.rewriting import Rewriter
from gramserve.io.sources import Reading
from gramserve.runtime.forking import lazy_property
from gramserve.text.scripts import lacks_spaces

BATCH_BYTES = 1 << 21
"""About how much of a file is held as Python objects at a time."""
SAMPLE_RECORDS = 1000

_WORDS_IN_PROSE = 2.5
_MOST_LISTED = 20
_WORD = re.compile(r"[^ \t\r\n]+")
_LETTERS = re.compile(r"[^\W\d_]{2}")
_SAMPLE_CHARACTERS = 1000


@dataclass(frozen=True)
class Field:
    key: Any
    """What its reader finds it by."""
    spec: str
    """What `--field` names it by."""
    name: str | None
    sample: list[str]
    """Its values in the first records. An absent or null one is empty."""

    def __str__(self) -> str:
        return f"column {self.spec}" if self.name is None else f"field {quoted(self.name)}"

    def is_named(self, usual: re.Pattern[str]) -> bool:
        return self.name is not None and usual.fullmatch(self.name) is not None

    def share(self, pattern: re.Pattern[str]) -> float:
        """Give the share of the values that match, among those that are not empty."""
        return sum(pattern.fullmatch(each) is not None for each in self.values) / (
            len(self.values) or 1
        )

    @lazy_property
    def values(self) -> list[str]:
        starts = (value[:_SAMPLE_CHARACTERS].strip() for value in self.sample)
        return list(filter(None, starts))

    @lazy_property
    def phrases(self) -> list[tuple[str, ...]]:
        """The words of each value."""
        return [tuple(_WORD.findall(value)) for value in self.values]

    @lazy_property
    def mean_words(self) -> float:
        return statistics.fmean(map(len, self.phrases)) if self.values else 0.0

    @lazy_property
    def is_numeric(self) -> bool:
        return self.share(NUMBER) > 0.5

    @lazy_property
    def is_whole(self) -> bool:
        return self.is_numeric and self.share(WHOLE) > 0.8 * self.share(NUMBER)

    @lazy_property
    def is_prose(self) -> bool:
        with_letters = sum(_LETTERS.search(value) is not None for value in self.values)
        is_long = self.mean_words >= _WORDS_IN_PROSE or lacks_spaces(" ".join(self.values))
        return is_long and 2 * with_letters > len(self.values)

    def numbers_rows(self, least: int) -> bool:
        """Whether at least so many values count up by one, but for a few gaps."""
        if len(self.values) < least or not all(map(PLAIN.fullmatch, self.values)):
            return False
        steps = [after - before for before, after in itertools.pairwise(map(float, self.values))]
        return steps.count(1) >= 0.8 * len(steps)


class Rows(NamedTuple):
    numbers: Sequence[int]
    """Where each record starts in its file."""
    columns: list[list[str]]
    """The values of each field that was asked for."""


class Records(ABC):
    """The reader of one file. Each format is a subclass."""

    title: ClassVar[str]
    """What messages call the format."""
    suffixes: ClassVar[dict[str, str]] = {}
    """The `Rewriter.kind` that an output must have if its name ends in each of these."""
    is_binary = False
    """Whether `sniff` and `open` take an `InputFile`, and not a `Source` of decoded text."""
    needs_sample = True
    """Whether a pipe must be read up to a whole sample before `sniff` or `open` sees it."""
    is_unmistakable = False
    """Whether no file of queries could look like it, so that a query command reads it unasked."""
    unit = "line"
    """What `Rows.numbers` counts."""
    delimiter: str | None = None
    language: str | None = None
    """The one that is read, if the file has a choice."""

    def __init__(self, name: str, description: str, fields: list[Field]) -> None:
        self.name, self.description, self.fields = name, description, fields

    @lazy_property
    def skipped(self) -> Counter[str]:
        """How many records of each kind, such as "fuzzy entry", have been left out so far."""
        return Counter()

    @staticmethod
    def sniff(source: Any) -> bool:
        """Tell from a file's start or its suffix whether it is in this format."""
        return False

    @classmethod
    def open(cls: Any, source: Any, reading: Reading) -> "Records | None":
        """Start to read a file. A format that overrides this may give None, for plain lines."""
        reader: Records = cls(source, reading)
        return reader

    def rewriter(self, field: str | None) -> Rewriter:
        """Read the file for `filter`, in place of `read`. `field` is the value of --field."""
        raise InputError(
            f"{self.name} is {self.description}, which has no place for a score. Write its text "
            "as JSON lines or plain lines."
        )

    @abstractmethod
    def read(self, fields: Sequence[Field]) -> Iterator[Rows]:
        """Read the whole file, once."""

    def find(self, spec: str, flag: str) -> Field:
        """Find a field by its name, in that case or else any, or by its number from 1."""
        exact = (field for field in self.fields if field.name == spec)
        wanted = spec.strip().casefold()
        any_case = (each for each in self.fields if (each.name or "").casefold() == wanted != "")
        if field := next(itertools.chain(exact, any_case), None) or self._find_by_place(spec):
            return field
        raise self.refusal(f"there is no field {quoted(spec)}.", f"Pass one of them as {flag}.")

    def _find_by_place(self, spec: str) -> Field | None:
        is_number = spec.isdecimal() and 1 <= int(spec[:9]) <= len(self.fields)
        return self.fields[int(spec) - 1] if is_number else None

    def named(self, usual: re.Pattern[str]) -> list[Field]:
        """The fields with a usual name: at the top level if there are any, and else within."""
        return [field for field in self.fields if field.is_named(usual)] or [
            field for field in self.fields if usual.fullmatch((field.name or "").rpartition(".")[2])
        ]

    def others(self, *taken: Field | None) -> list[Field]:
        """The fields that have values, less some."""
        return [each for each in self.fields if each.values and each not in taken]

    def may_be_counts(self) -> list[Field]:
        """The fields of numbers, less those that their name or their steps show to be no counts."""
        return [
            field
            for place, field in enumerate(self.fields)
            if field.is_numeric
            and not field.is_named(names.NOT_A_COUNT)
            and (field.is_named(names.COUNT) or not self._is_index(field, place))
        ]

    def _is_index(self, field: Field, place: int) -> bool:
        """Whether a field numbers the rows. Past the first column, 1, 2, 3 may be counts."""
        if place == 0:
            return field.numbers_rows(3)
        return len(self.fields) > 2 and field.numbers_rows(10)

    def refusal(self, problem: str, remedy: str) -> InputError:
        """An error that lists the fields, each with a value."""
        listed = [
            f"{quoted(field.name) if field.name else field.spec} "
            f"({quoted(field.values[0], 30) if field.values else 'empty'})"
            for field in self.fields[:_MOST_LISTED]
        ]
        if len(self.fields) > _MOST_LISTED:
            listed.append(f"and {len(self.fields) - _MOST_LISTED:,} more")
        return InputError(
            f"{self.name} is read as {self.description}, but {problem} Its fields are "
            f"{', '.join(listed) or 'none'}. {remedy}"
        )

    def warn_of_skipped(self) -> None:
        """Say what has been left out, for a command that has no summary in which to say it."""
        if kinds := +self.skipped:
            warn(f"{self.name}: skipped {amounts(kinds)}.")

    def error(self, number: int, problem: str) -> InputError:
        return input_error(self.name, number, problem, self.unit)
