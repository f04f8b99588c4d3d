"""CoNLL-U, the format of Universal Dependencies. A record is a sentence, with a line per word."""

import re
from collections.abc import Iterator

from gramserve.io.records.streamed import StreamedRecords
from gramserve.io.sources import Source

_COLUMNS = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
_FORM = _COLUMNS.index("form")
_ID = re.compile(r"(\d{1,9})(?:-(\d{1,9})|(\.\d+))?")
"""That of a word, of a token that spans several words, or of an empty node."""
_WORD_LINE = re.compile(rb"\d+([-.]\d+)?(\t[^\t]*){5}\t(\d+|_)(\t[^\t]*){3}")
_COMMENT = re.compile(r"#\s*([\w.-]+)\s*=\s*(.*)")


class ConlluRecords(StreamedRecords):
    """The fields are the ten columns, and the comments such as `text`."""

    title = "CoNLL-U"

    @staticmethod
    def sniff(source: Source) -> bool:
        lines = [line for line in source.sample if not line.startswith(b"#")]
        words = [line for line in lines if _WORD_LINE.fullmatch(line)]
        has_marks = any(b"\t_" in line for line in words)
        return source.suffix == ".conllu" or (2 * len(words) > len(lines) and has_marks)

    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        """A sentence ends where a comment or word number 1 follows, after a blank line or not."""
        first_line, last_word, spanned_to = 1, 0, 0
        comments, words, tokens = dict[str, str](), list[list[str]](), list[str]()
        for number, line in self.lines():
            if not line:
                continue
            cells = line.split("\t")
            word_id = None if line.startswith("#") else _ID.fullmatch(cells[0])
            if not line.startswith("#") and not (word_id and len(cells) == len(_COLUMNS)):
                raise self.error(
                    number,
                    "a word of CoNLL-U is a number and nine more columns, with tabs between. Mend "
                    "the line, or name another --format.",
                )
            is_first = word_id is None or word_id[0].partition("-")[0] in ("1", "0.1")
            if last_word and is_first:
                yield first_line, _sentence(comments, words, tokens)
                first_line, last_word, spanned_to = number, 0, 0
                comments, words, tokens = {}, [], []
            if word_id is None:
                if comment := _COMMENT.fullmatch(line):
                    comments[comment[1]] = comment[2]
            elif word_id[2]:
                tokens.append(cells[_FORM])
                spanned_to = int(word_id[2])
            elif not word_id[3]:
                words.append(cells)
                last_word = int(word_id[1])
                if last_word > spanned_to:
                    tokens.append(cells[_FORM])
        if last_word:
            yield first_line, _sentence(comments, words, tokens)


def _sentence(
    comments: dict[str, str], words: list[list[str]], tokens: list[str]
) -> dict[str, str]:
    """`tokens` are the forms as the text has them: `zum`, where the words are `zu` and `dem`."""
    record = dict(zip(_COLUMNS, map(" ".join, zip(*words, strict=True)), strict=True))
    record["text"] = comments.get("text") or " ".join(tokens)
    return record | {name: value for name, value in comments.items() if name not in record}


FORMAT = ConlluRecords
