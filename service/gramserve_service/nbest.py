"""Moses n-best lists: `id ||| hypothesis ||| features ||| total`, and perhaps more fields.

Moses puts those after the total. Marian puts its alignments and word scores before the features.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from gramserve.errors import InputError, quoted
from gramserve.io import Block

_SEPARATOR = re.compile(rb"\|\|\|(?!\|)")
_PHRASE_MARK = re.compile(rb"(^| )\|\d+-\d+(,[^|]*)?\|(?![^ ])")
_ALIGNMENT = re.compile(rb"\d+-\d+( +\d+-\d+)*|[\d.e,-]+( +[\d.e,-]+)*|WordScores=.*|")
"""Marian's hard or soft alignment, or its scores of words."""
_EDGE_MARKERS = re.compile(rb"^<s>(?![^ ])|(?<![^ ])</s>$")
_BLANKS = b" \t\r"


class Entry(NamedTuple):
    place: str
    """The file and line, for messages."""
    sentence: bytes
    hypothesis: bytes
    before_features: list[bytes]
    features: bytes
    total: bytes
    rest: list[bytes]

    @property
    def words(self) -> bytes:
        """The hypothesis without the marks of `-report-segmentation` or `-tt`."""
        return _EDGE_MARKERS.sub(b"", _PHRASE_MARK.sub(b"", self.hypothesis).strip(_BLANKS))

    def line(self) -> bytes:
        return b" ||| ".join(
            [
                self.sentence,
                self.hypothesis,
                *self.before_features,
                self.features,
                self.total,
                *self.rest,
            ]
        )


def _parse(block: Block) -> Iterator[Entry]:
    for number, line in enumerate(block.data.split(b"\n")):
        fields = [field.strip(_BLANKS) for field in _SEPARATOR.split(line)]
        if fields == [b""]:
            continue
        if len(fields) < 4 or not fields[0]:
            raise block.error(
                number,
                f"expected `id ||| hypothesis ||| features ||| total`, but found {quoted(line)}.",
            )
        sentence, hypothesis, *rest = fields
        extra = []
        while len(rest) > 2 and not _is_number(rest[1]) and _ALIGNMENT.fullmatch(rest[0]):
            extra.append(rest.pop(0))
        features, total, *rest = rest
        if not _is_number(total):
            raise block.error(
                number, f"the total, {quoted(total)}, is not a number. Mend the line."
            )
        yield Entry(block.place(number), sentence, hypothesis, extra, features, total, rest)


def _is_number(field: bytes) -> bool:
    try:
        return not math.isnan(float(field))
    except ValueError:
        return False


def rescore(
    blocks: Iterable[Block],
    log10_probs: Callable[[list[bytes]], list[float]],
    name: bytes,
    weight: float | None,
) -> Iterator[Entry]:
    """Add the score as a feature and, if there is a weight, to the total."""
    for block in blocks:
        entries = list(_parse(block))
        for entry, score in zip(
            entries, log10_probs([each.words for each in entries]), strict=True
        ):
            if name + b"=" in entry.features.split():
                raise InputError(
                    f"{entry.place}: there is already a feature {quoted(name)}. Give the new one "
                    "another name with --feature."
                )
            features = (b"%b %b= %.6f" % (entry.features, name, score)).lstrip()
            total = (
                entry.total if weight is None else b"%.6f" % (float(entry.total) + weight * score)
            )
            yield entry._replace(features=features, total=total)


def ranked(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """Yield each sentence's hypotheses, best first."""
    seen = set()
    for sentence, own in itertools.groupby(entries, lambda entry: entry.sentence):
        group = list(own)
        if sentence in seen:
            raise InputError(
                f"{group[0].place}: sentence {quoted(sentence)} comes again after others. "
                "Bring each one's lines together, as with `sort -s -n -k1,1`."
            )
        seen.add(sentence)
        yield sorted(group, key=lambda entry: -float(entry.total))
