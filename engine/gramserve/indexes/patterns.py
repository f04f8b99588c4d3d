r"""The patterns of `phrases`: `?` is any token, `[a b]` is one of those, and `\` makes a literal.

Among words, `?` must stand alone, and `[` must start a word. Among characters they may be anywhere,
and each character within brackets is a choice.
"""

import itertools
import re
from collections.abc import Iterator

from gramserve.errors import item_error, quoted
from gramserve.indexes.commonest import Pattern
from gramserve.text.batch import Text
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.words import split
from gramserve_client.protocol.items import PIECE_IDS, PIECES

LONGEST_PATTERN = 10_000
"""In bytes."""

_ANY_WORD = b""
"""As a slot, it is the prefix that every word has."""
_CHOICES = rb"\[(?P<choices>(?:\\.|[^\\\]])*)(?P<closed>\]?)"
_AMONG_CHARACTERS = re.compile(rb"(?P<escaped>\\.)|\?|" + _CHOICES, re.DOTALL)
_AMONG_WORDS = re.compile(rb"(?P<escaped>\\.)|(?<!\S)(?:\?(?!\S)|" + _CHOICES + rb")", re.DOTALL)
_ESCAPE = re.compile(rb"\\([?\[\]\\])")


def parse_pattern(pattern: bytes, item: int, tokenizer: Tokenizer) -> Pattern:
    """Give a slot for each token of a pattern. Its words are cut as the corpus was."""
    if len(pattern) > LONGEST_PATTERN:
        reason = f"is over {LONGEST_PATTERN:,} bytes. Shorten it, or `count` a plain phrase."
        raise item_error(item, reason)
    mark = pattern[:1] if tokenizer.subwords and pattern.startswith((PIECES, PIECE_IDS)) else b""

    def cut(text: bytes) -> list[bytes]:
        words = split(tokenizer.rewrite(Text.of_bytes([mark + _ESCAPE.sub(rb"\1", text)])))
        return list(map(words.word, range(len(words.edges))))

    slots: Pattern = []
    for literal, special in _parts(pattern.removeprefix(mark), tokenizer.by_character):
        slots += ([word] for word in cut(literal if tokenizer.by_character else literal.rstrip()))
        if special is None:
            break
        if special["choices"] is None:
            slots.append(_ANY_WORD)
            continue
        if not (special["closed"] and special["choices"]):
            reason = r"has a [ with no choices and ] after it. For the bracket itself, write \[."
            raise item_error(item, reason)
        if tokenizer.by_character:
            slots.append(cut(special["choices"]))
            continue
        space = b" " * bool(special.start())  # which a subword tokenizer may make part of a piece
        choices = {each: cut(space + each) for each in special["choices"].split()}
        for choice, words in choices.items():
            if len(words) != 1:
                raise item_error(
                    item,
                    f"has the choice {quoted(choice)}, which is {len(words)} tokens in this index, "
                    "and a choice must be one. Ask for it in a pattern of its own.",
                )
        slots.append(list(itertools.chain(*choices.values())))
    return slots


def _parts(pattern: bytes, by_character: bool) -> Iterator[tuple[bytes, re.Match[bytes] | None]]:
    """Yield each literal stretch, with the `?` or the brackets that follow it, if any."""
    start = 0
    for special in (_AMONG_CHARACTERS if by_character else _AMONG_WORDS).finditer(pattern):
        if not special["escaped"]:
            yield pattern[start : special.start()], special
            start = special.end()
    yield pattern[start:], None
