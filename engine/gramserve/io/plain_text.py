"""Noticing that lines which would be read as plain text are something else."""

import itertools
import re

from gramserve.errors import InputError, quoted, warn
from gramserve.io.markup import check_for_markup
from gramserve.io.sources import Source

_FEW_LINES = 5
_NUMBER = rb'"?\d[\d.,\']*+"?'
_LIKE_COUNTS = {
    "ends in a number but has no tab": re.compile(rb'.*[ ,;|:]"?\d+"?'),
    "is a word, a number and a tag": re.compile(rb"\S+ +%b( +\S+){1,2}" % _NUMBER),
    "is a number and a few words": re.compile(rb" *%b( +\S+){1,5}" % _NUMBER),
}
_ID = re.compile(rb"\d+[.):]?|(?=.*\d)[\w.:/#-]{5,}")


def check_plain_text(source: Source) -> None:
    check_for_markup(source)
    rows = source.sample[1:]
    has_ids = _has_ids(source.sample)
    for place, (shape, pattern) in enumerate(_LIKE_COUNTS.items()):
        is_enough = len(rows) > 1 if place == 0 else len(rows) >= _FEW_LINES - 1
        if is_enough and all(map(pattern.fullmatch, rows)) and not (place and _is_numbered(rows)):
            raise InputError(
                f"{source.name}: every line {shape}, so this may be counts or text. Pass "
                "--format=counts or --format=text."
            )
    if has_ids:
        warn(
            f"{source.name}: each line starts with what looks like an id, such as "
            f"{quoted(source.sample[0].split()[0])}, and these are taken as words. To leave them "
            "out, pass --field=2-"
        )


def _has_ids(lines: list[bytes]) -> bool:
    """As in Kaldi's `text`, or in numbered lines."""
    rows = [line.split(None, 1) for line in lines]
    firsts = [row[0] for row in rows if row]
    are_ids = len(set(firsts)) == len(lines) >= _FEW_LINES and all(map(_ID.fullmatch, firsts))
    return are_ids and 2 * sum(len(row) > 1 for row in rows) > len(rows)


def _is_numbered(lines: list[bytes]) -> bool:
    """Whether the lines start with numbers that rise, and the last column is not numbers."""
    firsts = [line.split()[0].rstrip(b".") for line in lines]
    if not all(first.isdigit() and len(first) < 20 for first in firsts):
        return False
    return all(before + 1 == after for before, after in itertools.pairwise(map(int, firsts)))
