"""CoNLL-U, the format of Universal Dependencies. A record is a sentence, with a line per word."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gramserve.errors import InputError
from gramserve.io.records.base import (
    BATCH_BYTES,
    SAMPLE_RECORDS,
    Field,
    Records,
    Rows,
)
from gramserve.io.sources import Source

_COLUMNS = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
_FORM = _COLUMNS.index("form")
_ID = re.compile(r"(\d{1,9})(?:-(\d{1,9})|(\.\d+))?")
"""That of a word, of a token that spans several words, or of an empty node."""
_WORD_LINE = re.compile(rb"\d+([-.]\d+)?(\t[^\t]*){5}\t(\d+|_)(\t[^\t]*){3}")
_COMMENT = re.compile(r"#\s*([\w.-]+)\s*=\s*(.*)")


def is_conllu(source: Source) -> bool:
    lines = [line for line in source.sample if not line.startswith(b"#")]
    words = [line for line in lines if _WORD_LINE.fullmatch(line)]
    has_marks = any(b"\t_" in line for line in words)
    return source.suffix == ".conllu" or (2 * len(words) > len(lines) and has_marks)


class _Sentence(NamedTuple):
    line: int
    comments: dict[str, str]
    words: list[list[str]]
    tokens: list[str]
    """The forms as the text has them: `zum`, where the words are `zu` and `dem`."""

    def value(self, key: int | str) -> str:
        if isinstance(key, int):
            return " ".join(word[key] for word in self.words)
        return self.comments.get(key) or (" ".join(self.tokens) if key == "text" else "")


class ConlluRecords(Records):
    """The fields are the ten columns, and the comments such as `text`."""

    def __init__(self, source: Source) -> None:
        sentences = _sentences(source)
        sample = list(itertools.islice(sentences, SAMPLE_RECORDS))
        self._sentences = itertools.chain(sample, sentences)
        comments = {"text": None} | {name: None for each in sample for name in each.comments}
        keys: list[tuple[int | str, str]] = [*enumerate(_COLUMNS), *((c, c) for c in comments)]
        fields = [
            Field(key, name, name, [each.value(key) for each in sample]) for key, name in keys
        ]
        super().__init__(source.name, "CoNLL-U", fields)

    def may_be_counts(self) -> list[Field]:
        return []

    def read(self, fields: Sequence[Field]) -> Iterator[Rows]:
        while batch := list(itertools.islice(self._sentences, SAMPLE_RECORDS)):
            columns = [[sentence.value(field.key) for sentence in batch] for field in fields]
            yield Rows([sentence.line for sentence in batch], columns)


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    for block in source.blocks(BATCH_BYTES):
        block.check_text(source.encoding)
        lines = block.data.decode(errors="surrogateescape").split("\n")[:-1]
        yield from enumerate((line.strip(" \t\r") for line in lines), block.first_line)


def _sentences(source: Source) -> Iterator[_Sentence]:
    """A sentence ends where a comment or the word number 1 follows it, with a blank line or not."""
    sentence, last_word, spanned_to = _Sentence(1, {}, [], []), 0, 0
    for number, line in _lines(source):
        if not line:
            continue
        cells = line.split("\t")
        word_id = None if line.startswith("#") else _ID.fullmatch(cells[0])
        if not line.startswith("#") and not (word_id and len(cells) == len(_COLUMNS)):
            raise InputError(
                f"{source.name}, line {number}: a word of CoNLL-U is a number and nine more "
                "columns, with tabs between. Mend the line, or name another --format."
            )
        is_first = word_id is None or word_id[0].partition("-")[0] in ("1", "0.1")
        if last_word and is_first:
            yield sentence
            sentence, last_word, spanned_to = _Sentence(number, {}, [], []), 0, 0
        if word_id is None:
            if comment := _COMMENT.fullmatch(line):
                sentence.comments[comment[1]] = comment[2]
        elif word_id[2]:
            sentence.tokens.append(cells[_FORM])
            spanned_to = int(word_id[2])
        elif not word_id[3]:
            sentence.words.append(cells)
            last_word = int(word_id[1])
            if last_word > spanned_to:
                sentence.tokens.append(cells[_FORM])
    if last_word:
        yield sentence
