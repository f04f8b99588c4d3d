"""The base of the formats of crawls, in which a document is a header and then its text."""

import contextlib
import itertools
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

from gramserve.errors import InputError
from gramserve.io.exact_source import PART_BYTES, PART_RECORDS
from gramserve.io.lines import Fault, check_line
from gramserve.io.records.rewriting import Columns, Part, Rewriter, Write
from gramserve.io.records.streamed import StreamedRecords


class Document(NamedTuple):
    """Its three parts are as they are written, and make up all its bytes."""

    line: int
    header: bytes
    body: bytes
    trailer: bytes
    problem: str = ""
    """What is wrong with it, if it is damaged."""


class Documents(StreamedRecords):
    """A subclass gives `documents` and the three methods after it. `filter` can write it."""

    batch_size, is_unmistakable = 16, True
    is_gzipped_by_record = False
    preamble = b""
    """What comes before the first document, and is to start an output too."""

    @abstractmethod
    def documents(self) -> Iterator[Document]:
        """Yield each document of the file."""

    @abstractmethod
    def text_in(self, document: Document) -> bytes:
        """Give a document's text."""

    @abstractmethod
    def fields_in(self, document: Document) -> dict[str, str]:
        """Give a document's other fields."""

    @abstractmethod
    def with_fields(self, header: bytes, added: dict[str, Any]) -> bytes:
        """Give a header with more fields, in place of any that have their names."""

    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        reading = self.reading
        wants_others = (
            reading.field not in (None, "text") or reading.label_field or reading.keep_fields
        )
        for document in self.documents():
            try:
                record = {"text": self.text_in(document).decode()}
            except UnicodeDecodeError:
                self.check(document)
                record = {"text": self.text_in(document).decode(errors="surrogateescape")}
            if document.problem:
                self.check(document)
            yield document.line, self.fields_in(document) | record if wants_others else record

    def check(self, document: Document) -> None:
        """Refuse a document that is damaged, or is not text."""
        if document.problem:
            raise self.error(document.line, document.problem)
        first_line = document.line + document.header.count(b"\n")
        check_line(self.name, first_line, document.body, self.source.encoding)

    def rewriter(self, field: str | None) -> Rewriter:
        if field not in (None, "text"):
            raise InputError(f"{self.name} is {self.title}, whose text is scored. Drop --field.")
        return _DocumentRewriter(self)


class _DocumentRewriter(Rewriter):
    def __init__(self, records: Documents) -> None:
        self._records, self.kind = records, records.title
        self.compresses_each_record = records.is_gzipped_by_record
        description = f"{records.title}, in {records.source.codec_name}"
        pieces = self._pieces()
        first = next(pieces)  # after which the preamble is known
        super().__init__(records.name, description, itertools.chain([first], pieces))

    def _pieces(self) -> Iterator[list[Document]]:
        documents, size = list[Document](), 0
        for document in self._records.documents():
            documents.append(document)
            size += len(document.body)
            if size > PART_BYTES or len(documents) == PART_RECORDS:
                yield documents
                documents, size = [], 0
        yield documents

    def parse(self, piece: list[Document]) -> Part:
        sound, faults = [], []
        for each in piece:
            try:
                self._records.check(each)
                sound.append(each)
            except InputError as error:
                faults.append(Fault(error, [each.header, each.body, each.trailer]))
        texts = list(map(self._records.text_in, sound))
        return Part([each.line for each in sound], texts, sound, faults)

    def render(self, records: list[Document], kept: list[int], columns: Columns) -> list[bytes]:
        written = []
        for row, place in enumerate(kept):
            added = {name: values[row] for name, values in columns.items()}
            _, header, body, trailer, _ = records[place]
            written.append(self._records.with_fields(header, added) + body + trailer)
        return written

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        if self._records.preamble:
            out.write(self._records.preamble)
        yield lambda documents: list(map(out.write, documents))
