"""Counts as spreadsheets write them, with separators between the thousands."""

import re
from collections.abc import Sequence

from gramserve.errors import quoted

_OTHER_MARKS = " \xa0\u2009\u202f'’_"
"""Separators of thousands that are never a decimal point."""


def _grouped(marks: str) -> str:
    """In threes, or in India's twos before the last three."""
    return rf"[1-9]\d{{0,2}}(?:[{marks}]\d{{2,3}})*[{marks}]\d{{3}}"


_GROUPED = _grouped(_OTHER_MARKS + ".,")
NUMBER = re.compile(rf"[-+]?(?:{_GROUPED}|\d*)[.,]?\d*+(?<=\d)(?:[eE][-+]?\d+)? ?%?")
WHOLE = re.compile(rf"(?:{_GROUPED}|\d+)(?:[.,]0+)?|\d[.,]?\d*[eE]\+?\d+|\d+\.(?:9{{3}}|000)\d*")
"""What may be a count. That includes one printed as a float, such as OpenGrm's 542.9999."""
PLAIN = re.compile(r"[0-9]+(?:\.(?![0-9]{3}$)[0-9]+)?(?:[eE][-+]?[0-9]+)?")
"""What the kernel that reads counts takes as it is."""

_BY_OTHER_MARK = re.compile(rf"{_grouped(_OTHER_MARKS)}(?:[.,]\d+)?")
_BY_MARK = {
    ",": re.compile(rf"{_grouped(',')}(?:\.\d+)?"),
    ".": re.compile(rf"{_grouped('.')}(?:,\d+)?"),
}
_TWO_READINGS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL_COMMA = re.compile(r"\d+,\d+(?:[eE][-+]?\d+)?")
_WITHOUT_MARKS = str.maketrans("", "", _OTHER_MARKS)


def thousands_mark(counts: Sequence[str], delimiter: str | None) -> str | None:
    """Tell from a sample whether a comma or a point separates thousands, if that is certain.

    `1.200` is a count only to those who write so, and may be 1.2 from anyone else. `1,200` is taken
    as a count unless the file looks like one that has decimal commas.
    """
    for mark, grouped in _BY_MARK.items():
        if any(grouped.fullmatch(count) and not _TWO_READINGS.fullmatch(count) for count in counts):
            return mark
    if not any(map(_BY_MARK[","].fullmatch, counts)):
        return None
    ungrouped = [count for count in counts if count.isdecimal()]
    like_fractions = delimiter == ";" or not ungrouped or any(len(each) > 4 for each in ungrouped)
    return "," if delimiter == "," or not like_fractions else None


def plain_count(count: str, mark: str | None) -> str | None:
    """Write a count without its separators, or give None if it is not surely a number."""
    if mark in _BY_MARK and _BY_MARK[mark].fullmatch(count):
        count = count.replace(mark, "")
    elif _BY_OTHER_MARK.fullmatch(count):
        count = count.translate(_WITHOUT_MARKS)
    elif _TWO_READINGS.fullmatch(count) and mark is None:
        return None
    if _DECIMAL_COMMA.fullmatch(count):
        count = count.replace(",", ".")
    if re.fullmatch(r"\d+\.?0*", count):
        return str(int(count.partition(".")[0][:40]))  # which also reads other scripts' digits
    return count if PLAIN.fullmatch(count) else None


def why_not_a_count(cell: str) -> str:
    if two := _TWO_READINGS.fullmatch(cell):
        other = "." if two[1] == "," else ","
        return (
            f"{quoted(cell)} may be {cell.replace(two[1], '')} or a decimal number. Pass "
            f"--thousands={two[1]!r} if that separates thousands, or else --thousands={other!r}"
        )
    for mark, grouped in _BY_MARK.items():
        if grouped.fullmatch(cell):
            return f"{quoted(cell)} is not written like the other counts. Pass --thousands={mark!r}"
    if not cell:
        return "the row has no count. Mend or remove it."
    return (
        f"{quoted(cell)} is not a count, which is a whole number from 0 up. Mend the line. If the "
        "counts are elsewhere, pass --count-field, and if this is text, pass --format=text."
    )
