"""One JSON object that gives each word or n-gram its count, as a dumped `Counter` does."""

import codecs
import itertools
import json
import re
from collections.abc import Iterator

from gramserve.io.lines import MAX_WORD, check_line
from gramserve.io.records.base import Field, Records
from gramserve.io.records.numbers import NUMBER
from gramserve.io.records.streamed import StreamedRecords
from gramserve.io.sources import Source

_COMMENTS = rb"(?:\s++|(?://|#|```).*+)*+"
_START = re.compile(_COMMENTS + rb"\{")
_PAIR = re.compile(
    rb'\s*+("(?:[^"\\\n]|\\.)*+")\s*:\s*(?:"([^\s"\\]*+)"|([\w.+-]++))\s*+(\}|,\s*+\}|,(?=\s*+\S))'
)
"""A key, a value in quotes or else bare, and what ends the pair."""
_LONGEST_PAIR = 8 * MAX_WORD
_ENOUGH_TO_JUDGE = 1000


class JsonCounts(StreamedRecords):
    title = "a JSON object"

    @staticmethod
    def sniff(source: Source) -> bool:
        """A few values may be something else, which reading will name."""
        if not (start := _START.match(source.head)):
            return False
        position, are_numbers = start.end(), list[bool]()
        while len(are_numbers) < _ENOUGH_TO_JUDGE:
            if not (pair := _PAIR.match(source.head, position)):
                return False
            position = pair.end()
            are_numbers.append(NUMBER.fullmatch(_value_in(pair)) is not None)
            if pair[4] != b",":
                if not re.fullmatch(_COMMENTS, source.head[position:]):
                    return False
                break
        return sum(are_numbers) > 0.8 * len(are_numbers)

    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Numbers that count up from 0 or 1 are ids, as in a tokenizer's vocabulary."""
        pairs = self._pairs()
        sample = list(itertools.islice(pairs, _ENOUGH_TO_JUDGE))
        numbers = Field(0, "", None, [number for _, _, number in sample])
        name = "id" if numbers.numbers_rows(5) and numbers.sample[0] in ("0", "1") else "count"
        for line, key, number in itertools.chain(sample, pairs):
            yield line, {"key" if name == "id" else "ngram": key, name: number}

    def _pairs(self) -> Iterator[tuple[int, str, str]]:
        chunks = self.source.chunks()
        data = next(chunks).removeprefix(codecs.BOM_UTF8)
        position = start.end() if (start := _START.match(data)) else 0
        line = 1 + data.count(b"\n", 0, position)
        while True:
            if pair := _PAIR.match(data, position):
                line += data.count(b"\n", position, pair.start(1))
                yield line, self._key(line, pair[1]), _value_in(pair)
                line += data.count(b"\n", pair.start(1), pair.end())
                position = pair.end()
                if pair[4] != b",":
                    break
            elif len(data) - position < _LONGEST_PAIR and (more := next(chunks, None)) is not None:
                data, position = data[position:] + more, 0
            else:
                line += data.count(b"\n", position, len(data) - len(data[position:].lstrip()))
                raise self.error(line, 'a "word": and its count are due here. Mend the file.')
        if not all(
            re.fullmatch(_COMMENTS, each) for each in itertools.chain([data[position:]], chunks)
        ):
            raise self.error(line, "something follows the object. Put it in a file of its own.")

    def _key(self, line: int, written: bytes) -> str:
        check_line(self.name, line, written, self.source.encoding)
        try:
            key: str = json.loads(written.decode(errors="surrogateescape"), strict=False)
            key.encode(errors="surrogateescape")
        except ValueError:
            raise self.error(line, "the word has a bad escape. Mend or remove it.") from None
        return key.replace("\n", " ").replace("\0", " ")

    def may_be_counts(self) -> list[Field]:
        return Records.may_be_counts(self)


def _value_in(pair: re.Match[bytes]) -> str:
    return (pair[2] or pair[3] or b"").decode(errors="replace")
