"""Unicode normalisation and upper-casing: a rewrite of the text before any other.

These use Python's own tables, and not one that the model holds. Unicode promises never to change
the normal forms of a character that it has assigned.
"""

import re
import string
import unicodedata
from typing import Any

from gramserve.text import NO_PUNCTUATION, RECIPES
from gramserve.text.batch import Text
from gramserve_client.protocol.items import MARKER_BYTES

_ASCII_PUNCTUATION = string.punctuation.encode()
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")


def normalized(text: Text, form: str | None, uppercase: bool) -> Text:
    """Put each item in a normal form such as "nfc", if one is given, and then in upper case."""
    if form in RECIPES:
        from gramserve.text.recipes import by_recipe

        text, form = by_recipe(text, str(form)), None
    elif form == NO_PUNCTUATION:
        text, form = (
            Text.of_bytes([*map(_without_punctuation, text.items())], lines=text.lines),
            None,
        )
    if not (form or uppercase):
        return text
    data = text.data[: text.offsets[-1]].tobytes()
    if data.isascii():
        return (
            Text.of(_upper_markers_undone(data.upper()), text.offsets, lines=text.lines)
            if uppercase
            else text
        )
    items = [_normalized_item(item, form, uppercase) for item in text.items()]
    return Text.of_bytes(items, lines=text.lines)


def _without_punctuation(item: bytes) -> bytes:
    """Put an item in NFKC, and delete its punctuation and ASCII's symbols. No blank is added."""
    if not item.isascii():
        characters = unicodedata.normalize("NFKC", item.decode(errors="surrogateescape"))
        item = _NOT_ASCII.sub(_unless_punctuation, characters).encode(errors="surrogateescape")
    return item.translate(None, _ASCII_PUNCTUATION)


def _unless_punctuation(run: re.Match[str]) -> str:
    return "".join([each for each in run[0] if unicodedata.category(each)[0] != "P"])


def _normalized_item(item: bytes, form: str | None, uppercase: bool) -> bytes:
    if item.isascii():
        return _upper_markers_undone(item.upper()) if uppercase else item
    characters = item.decode(errors="surrogateescape")  # which keeps bytes that are not UTF-8
    if form:
        name: Any = form.upper()
        characters = unicodedata.normalize(name, characters)
    item = (characters.upper() if uppercase else characters).encode(errors="surrogateescape")
    return _upper_markers_undone(item) if uppercase else item


def _upper_markers_undone(data: bytes) -> bytes:
    if b"<" in data:
        for marker in MARKER_BYTES:
            data = data.replace(marker.upper(), marker)
    return data
