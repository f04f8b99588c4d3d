"""Writing any list of counts as the plain lines that `building.parsers.counts` reads."""

import io
import itertools
from collections.abc import Generator, Iterator

import numpy as np

from gramserve.errors import warn
from gramserve.io.formats.delimited import DelimitedRecords
from gramserve.io.formats.dialect import LOOKAHEAD, SPACE, TAB, clean, uses_quotes
from gramserve.io.lines import Block, Places, blocks
from gramserve.io.records.base import Records, Rows
from gramserve.io.records.count_fields import CountFields
from gramserve.io.records.numbers import PLAIN, plain_count, thousands_mark, why_not_a_count
from gramserve.io.sources import Reading


class CountLines:
    """Each line is an n-gram, a tab and its count, or the other way round if `count_first`."""

    def __init__(self, records: Records, fields: CountFields, reading: Reading) -> None:
        self._records, self._fields = records, fields
        self._mark = reading.thousands or thousands_mark(fields.count.values, records.delimiter)
        self._is_plain = not reading.thousands and self._needs_no_rewriting()
        self.count_first = self._is_plain and fields.count is records.fields[0]
        self._without_words: list[int] = []

    def _needs_no_rewriting(self) -> bool:
        """Lists of billions of n-grams are like this, and are left to the kernels."""
        records, words, count = self._records, self._fields.words, self._fields.count
        if not isinstance(records, DelimitedRecords) or records.delimiter not in (TAB, SPACE):
            return False
        layout = records.layout
        return (
            records.fields in ([*words, count], [count, *words])
            and not records.source.is_whole
            and all(map(PLAIN.fullmatch, count.sample))
            and all(words[0].sample)
            and bool(layout.ragged or layout.regularity == 1)
        )

    def blocks(self, size: int) -> Iterator[Block]:
        records, fields = self._records, [*self._fields.words, self._fields.count]
        if isinstance(records, DelimitedRecords) and self._is_plain:
            quoted = yield from _until_quoted(records.blocks(size), records.delimiter)
            batches = records.read_blocks(fields, quoted)
        else:
            batches = records.read(fields)
        for rows in batches:
            lines, numbers = self._lines(rows)
            places = Places(records.unit, np.array(numbers, np.int64))
            data = "".join(lines).encode(errors="surrogateescape")
            yield from blocks(records.name, [data], size, places=places)
        if self._without_words:
            first, total = self._without_words
            problem = f"there is a count but no n-gram. {total:,} such rows are left out."
            warn(str(records.error(first, problem)))

    def _lines(self, rows: Rows) -> tuple[list[str], list[int]]:
        *words, cells = rows.columns
        ngrams = words[0] if len(words) == 1 else map(SPACE.join, zip(*words, strict=True))
        lines, numbers = [], []
        for number, ngram, cell in zip(rows.numbers, ngrams, cells, strict=True):
            count = cell if cell.isascii() and cell.isdigit() else plain_count(cell, self._mark)
            if not ngram.strip(" \t\r\n") and (count or not cell):
                first, total = self._without_words or (number, 0)
                self._without_words = [first, total + 1] if cell else self._without_words
                continue
            if count is None:
                raise self._records.error(number, why_not_a_count(cell))
            if "\n" in ngram:
                raise self._records.error(
                    number,
                    "the n-gram runs over two lines. If it starts with a quote, write that "
                    'as """" or save the list with tabs.',
                )
            ngram = ngram.replace(TAB, SPACE)
            lines.append(f"{count}\t{ngram}\n" if self.count_first else f"{ngram}\t{count}\n")
            numbers.append(number)
        return lines, numbers


def _until_quoted(
    plain: Iterator[Block], delimiter: str
) -> Generator[Block, None, Iterator[Block]]:
    """Yield blocks until one turns out to have quoted cells. Return that and the rest."""
    quoted = None
    for block in plain:
        if quoted is None and (position := block.data.find(b'"')) >= 0:
            rest = block.data[block.data.rfind(b"\n", 0, position) + 1 :]
            lines = io.StringIO(clean(rest.decode(errors="replace")), newline="\n")
            if quoted := uses_quotes(list(itertools.islice(lines, LOOKAHEAD)), delimiter):
                return itertools.chain([block], plain)
        yield block
    return plain
