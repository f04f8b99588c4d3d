"""The phrases that a caller wants boosted, from a list, a mapping or a file."""

import codecs
import logging
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from gramserve_client.protocol.errors import QueryError, quoted

Phrases: TypeAlias = Iterable[str] | Mapping[str, float] | str | os.PathLike[str]
Weighted: TypeAlias = dict[str, float | None]
"""Each phrase's own weight, or None for one that has the common weight."""

LONGEST_PHRASE = 500
"""In characters."""
_MOST_WEIGHT = 1000
_NUMBER = r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?"
_WEIGHT = re.compile(
    rf"""(?: \s[:：] | \t ) \s* (?P<apart>[^:\t]*) $  # as sherpa-onnx writes it, or in a column
    | (?<=[^\W\d]|") (?: [:：;]\s* | , ) (?P<close>"?{_NUMBER}"?) $""",
    re.VERBOSE,
)
WANTED_WEIGHT = f"a number from 0 to {_MOST_WEIGHT:,}, such as 2.5"
_COMMENT = "# "
_log = logging.getLogger("gramserve")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u00ad\x1a"))


def lists_of(boost: Any) -> list[Weighted]:
    """Give one list for the whole batch, or one for each input. Raises `QueryError`."""
    if isinstance(boost, Iterable) and not isinstance(boost, str | bytes | Mapping):
        boost = list(boost)
        if boost and all(map(_is_a_list, boost)):
            return list(map(_weighted, boost))
    return [_weighted(boost)]


def _is_a_list(entry: object) -> bool:
    is_collection = isinstance(entry, Iterable) and not isinstance(entry, str | bytes)
    return entry is None or is_collection or isinstance(entry, os.PathLike)


def _weighted(phrases: Any) -> Weighted:
    if isinstance(phrases, str | os.PathLike):
        entries: Iterable[tuple[str, float | None]] = _read(Path(phrases))
    elif isinstance(phrases, Mapping):
        entries = ((_cleaned(each), _checked(each, weight)) for each, weight in phrases.items())
    elif isinstance(phrases, Iterable) or phrases is None:
        entries = ((_cleaned(each), None) for each in (() if phrases is None else phrases))
    else:
        wanted = "a list of phrases, a mapping from phrase to weight, or a file's path"
        raise _refusal(f"boost is a {type(phrases).__name__}, but must be {wanted}.")
    return {phrase: weight for phrase, weight in entries if phrase}


def is_weight(weight: object) -> bool:
    """Whether something can be a phrase's weight."""
    return isinstance(weight, Real) and 0 <= float(weight) <= _MOST_WEIGHT


def _checked(phrase: str, weight: Any) -> float:
    if not is_weight(weight):
        shown = f"The weight of {quoted(phrase)} is {weight!r:.40}"
        raise _refusal(f"{shown}, but must be {WANTED_WEIGHT}.")
    return float(weight)


def _cleaned(phrase: object) -> str:
    """Write a phrase as decoders do: with composed characters, and single spaces."""
    if not isinstance(phrase, str):
        raise _refusal(
            f"boost holds {phrase!r:.40}, which is not a phrase. Give strings, a mapping from "
            "phrase to weight, or one of those for each input."
        )
    if len(phrase) > LONGEST_PHRASE:
        raise _refusal(f"{quoted(phrase)} has over {LONGEST_PHRASE} characters. Cut it up.")
    if not phrase.isascii():
        phrase = unicodedata.normalize("NFC", phrase).translate(_INVISIBLE)
    cleaned = " ".join(phrase.split())
    if not cleaned.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in cleaned):
        raise _refusal(f"{cleaned!r:.60} holds a character that is not text. Remove it.")
    return cleaned


def _read(path: Path) -> Iterator[tuple[str, float | None]]:
    lines = [each.translate(_INVISIBLE).strip() for each in _lines(path)]
    if not any(lines):
        _log.warning("%s has no phrases, so it boosts nothing.", quoted(str(path), 200))
    for number, line in enumerate(lines, 1):
        try:
            if not line.startswith(_COMMENT):
                yield _entry(line)
        except QueryError as error:
            raise _at_line(path, number, str(error)) from None


def _lines(path: Path) -> list[str]:
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        raise _refusal(
            f"boost names the file {quoted(str(path))}, which cannot be read "
            f"({getattr(error, 'strerror', error)}). To boost one phrase, give it in a list."
        ) from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.split(r"\r\n?|\n", data.decode("utf-16" if is_wide else "utf-8"))
    except UnicodeDecodeError as error:
        line = len((data[: error.start] + b".").splitlines())
        raise _at_line(path, line, "This is not UTF-8. Save the file as UTF-8.") from None


def _entry(line: str) -> tuple[str, float | None]:
    if line.startswith('"') and line.count('"') % 2:
        raise _refusal("A quotation mark is not closed. Keep each phrase on one line.")
    found = _WEIGHT.search(line) if len(line) <= 2 * LONGEST_PHRASE else None
    if not found:
        return _cleaned(_unquoted(line)), None
    written = _unquoted(found["close"] or found["apart"])
    try:
        weight = float(written.replace(",", "."))
    except ValueError:
        weight = math.nan
    if not is_weight(weight):
        raise _refusal(f"The weight is {quoted(written)}, but must be {WANTED_WEIGHT}.")
    phrase = _unquoted(line[: found.start()].strip())
    if "\t" in phrase:
        raise _refusal("It has over two columns. Give a phrase, or a phrase and its weight.")
    return _cleaned(phrase), weight


def _unquoted(cell: str) -> str:
    """Undo the quotation marks that a spreadsheet puts round a cell."""
    is_quoted = re.fullmatch(r'"(?:[^"]|"")*"', cell)
    return cell[1:-1].replace('""', '"') if is_quoted else cell


def _at_line(path: Path, line: int, reason: str) -> QueryError:
    error = _refusal(f"{path}, line {line:,}: {reason}")
    return error.with_fields(file=str(path), line=line, reason=reason)


def _refusal(message: str) -> QueryError:
    return QueryError(message, "bad_option").with_fields(option="boost")
