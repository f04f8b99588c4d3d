"""Finding out why a model does not know the words of a text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from gramserve.text.scripts import lacks_spaces
from gramserve.text.vocabulary import UNKNOWN
from gramserve_client.protocol.errors import QueryError, spell_options

TOO_MANY = 1 / 3
"""The share of unknown words that calls for a warning."""

_WORTH_NAMING = 0.1
"""The share of all words that a change of the text must make known."""
_MOST_PROBES = 200
_LARGEST_ALPHABET = 1000
_PIECE_MARKS = {"▁": "▁{}", "Ġ": "Ġ{}", "##": "##{}", "@@": "{}@@"}
_PIECE = re.compile(r"(▁|Ġ|##)\S*|\S+(@@)")
_PUNCTUATION = re.compile(r"(?<!\w)['’]|['’](?!\w)|[^\w\s'’\u0300-\u0dff]")
_APPLIES = "Build the model with {}, which also applies to queries, or {}."


class Encoding(Protocol):
    """A `Model` or a `Client`."""

    def encode(self, items: Any) -> Any: ...

    def overlap(self, documents: Any, *, min_length: int) -> Any: ...

    def info(self) -> dict[str, Any]: ...


class _Change(NamedTuple):
    apply: Callable[[str], str]
    cause: str
    flag: str | None
    remedy: str


def _normal_form(form: Any, what: str, flag: str | None) -> _Change:
    cause = f"the text is in another Unicode form than the model's words, with {what}"
    return _Change(partial(unicodedata.normalize, form), cause, flag, f"put the text in {form}")


_CHANGES = (
    _Change(
        str.upper, "the model's words are in upper case", "--uppercase=True", "upper-case the text"
    ),
    _Change(
        str.lower, "the model's words are in lower case", "--lowercase=True", "lower-case the text"
    ),
    _normal_form("NFC", "accents apart from their letters", "--normalize=nfc"),
    _normal_form("NFKC", "ligatures, full-width letters or the like", "--normalize=nfkc"),
    _normal_form("NFD", "accents joined to their letters", None),
    _Change(
        partial(_PUNCTUATION.sub, " "),
        "punctuation is joined to the words of the text",
        "--tokenizer=basic",
        "split it off",
    ),
)


def explain(model: Encoding, lines: Sequence[str], share: float | None = None) -> str | None:
    """Give a warning if too many words are unknown. `share` is that of the whole text, if known."""
    in_sample = _unknown_share(model, lines)
    if (share := in_sample if share is None else share) <= TOO_MANY:
        return None
    info = model.info()
    cause = _other_units(model, lines, info) if info["unit"] == "word" else None
    cause = cause or _other_spelling(model, lines, in_sample)
    if cause is None and info["unit"] == "piece":
        cause = "the model was trained after another --tokenizer or --normalize. Name those."
    tokens = "characters" if info["unit"] == "char" else f"{info['unit']}s"
    return f"The model does not know {share:.0%} of the text's {tokens}. " + (
        f"The likely cause is that {spell_options(cause)}"
        if cause
        else "It may be of another language or subject, or have been trained on too little text."
    )


def _unknown_share(model: Encoding, lines: Sequence[str]) -> float:
    items = [line.encode(errors="surrogateescape") for line in lines]
    try:
        ids = model.encode(items).ids
    except QueryError as error:
        if "overlap" not in (error.queries or ()):  # as an index does, which has no ids
            raise
        found = model.overlap(items, min_length=1)
        unknown = ((1 - found.shares) * found.token_counts).round().sum()
        return float(unknown) / max(int(found.token_counts.sum()), 1)
    return int(np.count_nonzero(ids == UNKNOWN)) / max(len(ids), 1)


def _other_units(model: Encoding, lines: Sequence[str], info: dict[str, Any]) -> str | None:
    """Whether the text and the model are cut into tokens of different kinds."""
    text = " ".join(lines)
    words = text.split()
    if lacks_spaces(text):
        return (
            "the text has no spaces between its words. Cut it into words as the model's training "
            "text was cut, or use a model that was built with --unit=char."
        )
    marks = [found[1] or found[2] for word in words if (found := _PIECE.fullmatch(word))]
    if len(marks) > _WORTH_NAMING * len(words):
        return (
            f"the text is subword pieces, marked with {marks[0]}, and the model's words are not "
            "these. Join the pieces into words, or cut the text with the model's own tokenizer."
        )
    letters = [word[0] for word in words[:_MOST_PROBES] if word[0].isalpha()]
    if not letters:
        return None
    for mark, form in _PIECE_MARKS.items():
        if info["tokenizer"] == "whitespace" and _knows(model, list(map(form.format, letters))):
            return (
                f"the model's words are subword pieces, marked with {mark}. Name the file of its "
                "tokenizer with --tokenizer."
            )
    longer = [word for word in words if len(word) > 1]
    is_alphabet = info.get("vocabulary_size", 0) <= _LARGEST_ALPHABET and _knows(model, letters)
    if is_alphabet and longer and _unknown_share(model, longer) == 1:
        return "the model's words are single characters. Put spaces between those of the text."
    return None


def _knows(model: Encoding, words: list[str]) -> bool:
    return _unknown_share(model, words) < 0.5


def _other_spelling(model: Encoding, lines: Sequence[str], share: float) -> str | None:
    """Make the changes that help most, one after another, and name them."""
    made: list[_Change] = []
    before = share
    while share > 0:
        tried = [(each, list(map(each.apply, lines))) for each in _CHANGES if each not in made]
        helpful = [(_unknown_share(model, new), each, new) for each, new in tried if new != lines]
        best = min(helpful, key=lambda result: result[0], default=None)
        if best is None or best[0] > share - _WORTH_NAMING:
            break
        share, change, lines = best
        made.append(change)
    if not made or share > max(TOO_MANY, before / 2):
        return None
    causes = ", and ".join(each.cause for each in made)
    remedy = " and ".join(each.remedy for each in made)
    if all(each.flag for each in made):
        return f"{causes}. " + _APPLIES.format(" ".join(str(each.flag) for each in made), remedy)
    return f"{causes}. To match the model, {remedy}."
