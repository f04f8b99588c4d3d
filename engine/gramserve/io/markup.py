"""The guard against formats that no reader knows: lines that are mostly not text.

It judges the sample of a file that would be taken as plain text. Each sign gives the lines that
show it, and whether they leave no doubt.
"""

import re
from collections import Counter
from collections.abc import Callable

from gramserve.errors import input_error, quoted, warn
from gramserve.io.sources import Source

_FEW_LINES, _LOOKED_AT = 5, 400
"""A smaller sample is not judged, and only so many characters of a line are."""
_MOST, _SOME = 0.5, 0.15

_MARKERS = re.compile(r"</?s>|<unk>", re.IGNORECASE)
_ELEMENT = re.compile(
    r"""</[\w:.-]+>|<[\w:.-]+\s+[\w:.-]+=[^<>]*>|<[\w:.-]+\s*/>|^<[?!]?[\w:.-]+>$"""
)
_TIME = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?"
_ONLY_TIMES = re.compile(rf"[\W\d]*{_TIME}[\W\d]*")
_STARTS_WITH_A_TIME = re.compile(
    r"(?:Dialogue: \w+,|[\[(]|\w+ \[)?(?:\d{4}[-/]\d\d[-/]\d\d[T ]|[A-Z][a-z]{2} +\d+ )?"
    r"(?:\d+:\d\d:\d\d|\d+:\d\d[.,]\d\d)|\[\d+:\d\d\]|\{\d+\}\{\d+\}"
)
_GENERATED = re.compile(rb"[STHDPAI]-\d+\t")
"""A line of the output of `fairseq-generate`."""
_HEADER = re.compile(r"([A-Za-z][\w-]*(?: [\w-]+)?) ?[:=][ \t]+(\S.*)")
_LABEL = re.compile(r"[BIOESLU]-[\w-]+|[A-Z][A-Z$]{0,4}|-[A-Z]+-|\W{1,3}|-?\d+\.\d+")
_WORDS_IN_PROSE = 4

Sign = Callable[[list[str]], tuple[list[str], bool]]


def _tags(lines: list[str]) -> tuple[list[str], bool]:
    """Prose about markup has tags too, but its lines do not start and end with them."""
    bare = (_MARKERS.sub("", line).strip() for line in lines)
    pairs = zip(lines, bare, strict=True)
    found = [line for line, own in pairs if own[:1] + own[-1:] == "<>" and _ELEMENT.search(own)]
    return found, len(found) > _MOST * len(lines)


def _times(lines: list[str]) -> tuple[list[str], bool]:
    alone = [line for line in lines if _ONLY_TIMES.fullmatch(line)]
    found = [line for line in lines if _STARTS_WITH_A_TIME.match(line)] or alone
    return found, len(found) > _MOST * len(lines) or 4 * len(alone) > len(lines)


def _headers(lines: list[str]) -> tuple[list[str], bool]:
    """The speakers of a play recur too, but what follows their names is prose."""
    headers = list(filter(None, map(_HEADER.fullmatch, lines)))
    names = Counter(each[1] for each in headers)
    repeated = [each for each in headers if names[each[1]] >= 3]
    short = [each for each in repeated if len(each[2].split()) < _WORDS_IN_PROSE]
    if len({each[1] for each in short}) < 3 or 2 * len(short) < len(repeated):
        return [], False
    return [each[0] for each in repeated], len(repeated) > _MOST * len(lines)


def _columns(lines: list[str]) -> tuple[list[str], bool]:
    """Nearly every line has as many cells, some columns hold a few labels, and another does not."""
    rows = [line.split() for line in lines if not line.startswith("#")]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    rows = [row for row in rows if len(row) == width]
    if width < 2 or len(rows) < max(_FEW_LINES, 0.8 * len(lines)):
        return [], False
    columns = list(zip(*rows, strict=True))
    are_labels = [
        sum(map(bool, map(_LABEL.fullmatch, each))) >= 0.9 * len(rows) for each in columns
    ]
    labels = [set(each) for each, is_one in zip(columns, are_labels, strict=True) if is_one]
    lettered = [each for each in labels if len(each) > 1 and any(map(str.isupper, each))]
    has_words = any(map(str.islower, (cell for row in rows for cell in row)))
    if not lettered or all(are_labels):
        return [], False
    has_spans = any(re.match(r"[BI]-", label) for each in lettered for label in each)
    is_few = any(2 * len(each) <= len(rows) for each in lettered)
    is_sure = has_spans or (has_words and is_few and are_labels[-1])
    return [" ".join(row) for row in rows] if is_sure or (has_words and is_few) else [], is_sure


_SIGNS: dict[str, Sign] = {
    "tags": _tags,
    "times": _times,
    "repeated headers": _headers,
    "columns of labels": _columns,
}


def check_for_markup(source: Source) -> None:
    """Refuse lines that are mostly markup, and warn of those that may be."""
    lines = [_shortened(line) for line in source.sample]
    if len(lines) < _FEW_LINES:
        return
    shown = {what: sign(lines) for what, sign in _SIGNS.items()}
    for what, (found, is_sure) in shown.items():
        if is_sure:
            raise _refusal(source, what, found[0])
    for what, (found, _) in shown.items():
        if len(found) > _SOME * len(lines):
            warn(
                f"{source.name}: {len(found) / len(lines):.0%} of its first lines look like "
                f"{what}, such as {quoted(found[0])}, and these are taken as words. If that is "
                "right, pass --format=text."
            )
            return


def check_for_generated(source: Source) -> None:
    """Refuse fairseq's output, which has tabs enough to pass for a table."""
    found = [line for line in source.sample if _GENERATED.match(line)]
    kinds = {line[0] for line in found}
    if len(kinds) > 1 and 4 * len(found) > len(source.sample):
        raise _refusal(source, "fairseq's numbered sources and scores", _shortened(found[0]))


def _shortened(line: bytes) -> str:
    """Keep both ends of a long line."""
    if len(line) > _LOOKED_AT:
        line = line[: _LOOKED_AT // 2] + b" " + line[-_LOOKED_AT // 2 :]
    return line.decode(errors="replace").strip()


def _refusal(source: Source, what: str, line: str) -> Exception:
    words = line.split()
    places = (n for n, each in enumerate(source.lines, 1) if _shortened(each).split() == words)
    return input_error(
        source.name,
        next(places, 1),
        f"the file is mostly {what} and not sentences, as in {quoted(line)}. Extract its text "
        "first, or pass --format=text to take each line as it is.",
    )
