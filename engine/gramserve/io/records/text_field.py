"""Choosing the field that holds the text, and writing its values as lines."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto

import numpy as np

from gramserve.errors import warn
from gramserve.io import RAW_ENCODING
from gramserve.io.lines import Block, Places, Split, blocks, without_nuls
from gramserve.io.records import names
from gramserve.io.records.base import Field, Records

_SURROGATE = re.compile("[\ud800-\udfff]")
_WORDS = re.compile(r"[^\d_/@]*[^\W\d_][^\d_/@]*(?<!\.\w\w\w)")
_SHORT_SENTENCE = re.compile(r".*[^\W\d_] ?[.!?\u3002\uff01\uff1f]")
_FEW_RECORDS = 5
_BLANK_LINES = re.compile(r"\n\s*\n")


class Lines(Enum):
    """What lines a record becomes."""

    CORPUS = auto()
    """One for each of its sentences, and none if it is empty."""
    ANSWERS = auto()
    """One for each of its sentences. An empty record is an empty line, and keeps its answer."""
    ONE_EACH = auto()
    """Exactly one. A line feed inside it is a blank."""


def choose_text(records: Records, spec: str | None, *taken: Field | None) -> Field:
    """Take the field that the user names, or has a usual name, or is the only prose."""
    if spec is not None:
        return records.find(spec, "--field")
    others, named = records.others(*taken), records.named(names.TEXT)
    prose = [field for field in others if field.is_prose]
    texts = prose and [field for field in others if field.is_prose or _is_short_text(field)]
    for candidates in (
        named,
        [each for each in named if each in prose],
        named or texts,
        named or others,
    ):
        if len(candidates) == 1 or (
            candidates and all(c.sample == candidates[0].sample for c in candidates)
        ):
            return candidates[0]
    raise records.refusal(
        "it is not clear which field has the text.",
        "Name it with --field, or pass --format=text to take each line as it is.",
    )


def _is_short_text(field: Field) -> bool:
    """Whether a field has text, though not prose. Ids have digits, and labels recur."""
    if len(field.values) < _FEW_RECORDS or len(set(field.values)) < 0.8 * len(field.values):
        return False
    return field.share(_SHORT_SENTENCE if field.name else _WORDS) > 0.5


class FieldText:
    """The text of one field of all the records."""

    def __init__(self, records: Records, field: Field, encoding: str | None) -> None:
        self.records, self.field, self._encoding = records, field, encoding
        self.total = self.empty = 0
        """How many records have been read, and how many of them had no text."""
        self._warned_of_surrogates = False

    def blocks(
        self, size: int, split: Split = "lines", lines: Lines = Lines.CORPUS
    ) -> Iterator[Block]:
        return self._cleaned(self._blocks(size, split, lines, []))

    def documents(self, size: int, others: list[Field]) -> Iterator[Block]:
        """Yield a line for each record, with its other fields. A long one may be in pieces."""
        return self._cleaned(self._blocks(size, "characters", Lines.ONE_EACH, others))

    def _cleaned(self, made: Iterator[Block]) -> Iterator[Block]:
        return made if self._encoding == RAW_ENCODING else without_nuls(made)

    def _blocks(
        self, size: int, split: Split, lines: Lines, others: list[Field]
    ) -> Iterator[Block]:
        for numbers, (texts, *columns) in self.records.read([self.field, *others]):
            self.total += len(texts)
            if empty := texts.count("") + sum(map(str.isspace, texts)):
                self.empty += empty
                if lines is Lines.CORPUS:
                    kept = [
                        place for place, text in enumerate(texts) if text and not text.isspace()
                    ]
                    numbers, texts = [numbers[i] for i in kept], [texts[i] for i in kept]
            if texts:
                data, places = self._joined(texts, numbers, lines)
                places = places._replace(fields=columns)
                yield from blocks(self.records.name, [data], size, split=split, places=places)
        if 2 * self.empty > self.total:
            warn(
                f"{self.records.name}: {self.field} is empty or missing in {self.empty:,} of "
                f"{self.total:,} records. If the text is elsewhere, name that field with --field."
            )

    def _joined(
        self, texts: list[str], numbers: Sequence[int], lines: Lines
    ) -> tuple[bytes, Places]:
        """Return the lines, and for each the number of its record."""
        places = Places(self.records.unit, np.fromiter(numbers, np.int64, len(numbers)))
        text = "\n".join(texts)
        if "\n" in texts[0] or text.count("\n") >= len(texts):
            if lines is Lines.ONE_EACH:
                texts = [each.replace("\n", " ") for each in texts]
            else:
                texts = [_BLANK_LINES.sub("\n", each).strip("\r\n") for each in texts]
            text, sizes = "\n".join(texts), [each.count("\n") + 1 for each in texts]
            split = next((numbers[place] for place, size in enumerate(sizes) if size > 1), None)
            places = Places(places.unit, places.numbers.repeat(sizes), split)
        data, surrogate = encoded(text + "\n", self._encoding)
        if surrogate is not None and not self._warned_of_surrogates:
            number = places.numbers[text.count("\n", 0, surrogate)]
            problem = "half of a surrogate pair is no character. Each is read as U+FFFD."
            warn(str(self.records.error(int(number), problem)))
            self._warned_of_surrogates = True
        return data, places


def encoded(text: str, encoding: str | None) -> tuple[bytes, int | None]:
    """Give text as UTF-8, with U+FFFD for each lone surrogate, and the position of the first."""
    try:
        return text.encode(errors="surrogateescape" if encoding == RAW_ENCODING else "strict"), None
    except UnicodeEncodeError as error:
        return _SURROGATE.sub("\ufffd", text).encode(), error.start
