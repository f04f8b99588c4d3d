"""The base of a format that parses one record after another, as most do."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Sequence

from gramserve.io.records.as_json_lines import AsJsonLines
from gramserve.io.records.base import BATCH_BYTES, SAMPLE_RECORDS, Field, Records, Rows
from gramserve.io.records.rewriting import Rewriter
from gramserve.io.sources import Reading, Source
from gramserve.runtime.forking import lazy_property


class StreamedRecords(Records):
    """A subclass gives `title`, `sniff` and `parse`. Its records hold text, and never counts."""

    batch_size = SAMPLE_RECORDS
    """How many records are held at a time."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self.name, self.source, self.reading = source.name, source, reading
        self.description = self.title
        self._records = self.parse()

    @lazy_property
    def fields(self) -> list[Field]:
        sample = list(itertools.islice(self._records, self.batch_size))
        self._records = itertools.chain(sample, self._records)
        keys = {key: None for _, record in sample for key in record}
        return [Field(key, key, key, [own.get(key, "") for _, own in sample]) for key in keys]

    @abstractmethod
    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield each record's first line number and its fields. Bare text is `{"text": line}`."""

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line of the file after its number, with no blanks at its ends."""
        for block in self.source.text_blocks(BATCH_BYTES):
            lines = block.data.decode(errors="surrogateescape").split("\n")[:-1]
            yield from enumerate((line.strip(" \t\r") for line in lines), block.first_line)

    def rewriter(self, field: str | None) -> Rewriter:
        return AsJsonLines(self, field)

    def may_be_counts(self) -> list[Field]:
        return []

    def read(self, fields: Sequence[Field]) -> Iterator[Rows]:
        while batch := list(itertools.islice(self._records, self.batch_size)):
            columns = [[record.get(field.key, "") for _, record in batch] for field in fields]
            yield Rows([number for number, _ in batch], columns)
