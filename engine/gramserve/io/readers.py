"""Telling what each input of a build is, and giving it the reader for that."""

import contextlib
import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import ClassVar

from gramserve.errors import InputError, quoted, warn
from gramserve.io.archives import open_files
from gramserve.io.files import InputFile, display_name
from gramserve.io.formats.delimited import DelimitedRecords
from gramserve.io.formats.detection import open_binary, open_records, refuse_other_documents, sniff
from gramserve.io.lines import Block, Split
from gramserve.io.plain_text import check_plain_text
from gramserve.io.records.base import Records
from gramserve.io.records.count_fields import choose_counts, holds_counts
from gramserve.io.records.count_lines import CountLines
from gramserve.io.records.text_field import FieldText, choose_text
from gramserve.io.records.translations import FileLanguages
from gramserve.io.sources import Reading, Source

_ARPA = re.compile(
    rb"^[ \t]*\\(data\\[ \t\r]*(\n\s*(ngram\b|\\1-grams:)|\s*\Z)|1-grams:[ \t\r]*\n\s*-?\d)",
    re.MULTILINE,
)
_COUNTS_AS_ARPA = re.compile(rb"\\1-grams:\s*\n(0\s[^\n]*\n\s*)*+[1-9]\d*\s[^\n]*\n(?!\s*-)")
_BOOKS_V2 = re.compile(rb"[^\t]+\t\d{4}\t\d+\t\d+(\t\d+)?")
_BOOKS_V3 = re.compile(rb"[^\t]+(\t\d{4},\d+,\d+)+")
_UNIQ_C = re.compile(rb"(?=[ \d]{7} ) *\d+ \S.*")


class Shape(Enum):
    """What a line of counts is."""

    COUNT_LAST = "the n-gram, a tab and the count"
    COUNT_FIRST = "the count, a tab and the n-gram"
    ARPA = "the count and the n-gram, within the sections of an ARPA file"
    BOOKS_V2 = "the n-gram, the year, the count and the volumes, with tabs between"
    BOOKS_V3 = "the n-gram, then a tab and `year,count,volumes` for each year"

    @property
    def is_books(self) -> bool:
        return self in (Shape.BOOKS_V2, Shape.BOOKS_V3)


@dataclass
class Reader:
    kind: ClassVar[str]
    name: str
    description: str
    """Its format, fields and encoding."""
    took_field: bool = dataclasses.field(default=False, kw_only=True)
    """Whether it reads a field that --field names."""
    count_empty: Callable[[], int] = dataclasses.field(default=lambda: 0, kw_only=True)
    """Gives how many empty records have been skipped so far."""
    skipped: Counter[str] = dataclasses.field(default_factory=Counter, kw_only=True)
    """How many records of other kinds have been."""
    language: str | None = dataclasses.field(default=None, kw_only=True)


@dataclass
class TextReader(Reader):
    kind = "text"
    blocks: Callable[[int, Split], Iterator[Block]]
    text: FieldText | None = None
    """What gives the blocks, if the file is records."""


@dataclass
class CountReader(Reader):
    kind = "counts"
    blocks: Callable[[int], Iterator[Block]]
    shape: Shape
    declared_rows: int | None = None


@dataclass
class ArpaReader(Reader):
    kind = "arpa"
    source: Source


def open_readers(
    names: Sequence[str],
    reading: Reading,
    report: Callable[[str], None],
    *,
    shares_field: bool = False,
) -> Generator[Reader, None, None]:
    """Yield a reader for each file that is not empty. It is closed when the next is taken.

    There is at least one, and all are of one kind. With `shares_field`, a column's number in
    --field is left for another file, unless this one is a table of text.
    """
    first: tuple[str, str] | None = None
    languages = FileLanguages(reading.language)
    with contextlib.closing(open_files(names)) as files:
        for file in files:
            reader, followed = None, file._replace(chunks=_reported(file, report))
            with languages.skipping_others():
                reader = _reader_of(followed, reading, shares_field)
            if reader is None:
                continue
            languages.add(reader.name, reader.language)
            first = first or (reader.name, reader.kind)
            if reader.kind != first[1]:
                raise InputError(
                    f"{first[0]} looks like {first[1]}, but {reader.name} looks like "
                    f"{reader.kind}. Build from one kind of file, or name the kind with --format."
                )
            yield reader
    languages.finish()
    if first is None:
        raise InputError(f"{', '.join(map(display_name, names[:3]))}: the input is empty.")


def _reported(file: InputFile, report: Callable[[str], None]) -> Iterator[bytes]:
    total = 0
    for chunk in file.chunks:
        total += len(chunk)
        report(f"Reading {file.name}\t{total / 1e6:,.0f} MB")
        yield chunk


def _reader_of(file: InputFile, reading: Reading, shares_field: bool) -> Reader | None:
    if records := open_binary(file, reading):
        return _of_records(records, reading, "UTF-8")
    source, format = Source(file, reading.encoding), reading.format
    if shares_field and not _takes_field(source, reading):
        reading = reading._replace(field=None)
    codec = source.codec_name
    as_text = TextReader(
        file.name, f"text, in {codec}", lambda size, split: source.blocks(size, split=split)
    )
    if format == "text" and not reading.field:
        return as_text
    if source.is_whole and source.head.strip() in (b"", b"0"):
        return None
    if not reading.field:
        refuse_other_documents(source)
    if format in ("auto", "arpa", "counts") and _COUNTS_AS_ARPA.search(source.head):
        return _of_counts_as_arpa(source, format, codec)
    if _is_arpa(source, format):
        return ArpaReader(file.name, f"ARPA, in {codec}", source)
    if shape := _own_shape(source, reading):
        name = "Google Books" if shape.is_books else "the output of `uniq -c`"
        return CountReader(
            file.name, f"counts, {name}, in {codec}", partial(_without_header, source), shape
        )
    if records := open_records(source, reading):
        return _of_records(records, reading, source.codec_name if records.fields else codec)
    check_plain_text(source)
    return as_text


def _takes_field(source: Source, reading: Reading) -> bool:
    if not (reading.field or "").isdecimal() or reading.count_field:
        return True
    unasked = reading._replace(field=None)
    if reading.format in ("text", "counts") or _is_arpa(source, reading.format):
        return False
    if sniff(source) == "jsonl" or _own_shape(source, unasked):
        return False
    try:
        records = open_records(source, unasked)
        return records is not None and not holds_counts(records, unasked)
    except InputError:  # it is a table that cannot be read without the field
        return True


def _is_arpa(source: Source, format: str) -> bool:
    looks_so = _ARPA.search(source.head) or source.suffix == ".arpa"
    return format == "arpa" or (format == "auto" and bool(looks_so))


def _of_records(records: Records, reading: Reading, codec: str) -> Reader | None:
    if not records.fields:
        records.warn_of_skipped()
        return None
    took_field = bool(reading.field)
    if not holds_counts(records, reading):
        text = FieldText(records, choose_text(records, reading.field), reading.encoding)
        part = f"language {records.language}" if records.language else text.field
        description = f"{records.description}, {part}, in {codec}"
        return TextReader(
            records.name,
            description,
            text.blocks,
            text,
            took_field=took_field,
            count_empty=lambda: text.empty,
            skipped=records.skipped,
            language=records.language,
        )
    fields = choose_counts(records, reading)
    lines = CountLines(records, fields, reading)
    return CountReader(
        records.name,
        f"counts, {records.description}, with n-grams in {' and '.join(map(str, fields.words))} "
        f"and counts in {fields.count}, in {codec}",
        lines.blocks,
        Shape.COUNT_FIRST if lines.count_first else Shape.COUNT_LAST,
        records.declared_rows if isinstance(records, DelimitedRecords) else None,
        took_field=took_field,
    )


def _own_shape(source: Source, reading: Reading) -> Shape | None:
    """Recognise the lists of counts that are not tables."""
    format = reading.format
    if format == "books":
        return Shape.BOOKS_V3 if source.mostly(_BOOKS_V3) else Shape.BOOKS_V2
    if format not in ("auto", "counts") or reading.field or reading.count_field:
        return None
    if source.mostly(_BOOKS_V3):
        return Shape.BOOKS_V3
    if format == "auto" and source.mostly(_BOOKS_V2) and _has_years(source):
        return Shape.BOOKS_V2
    return Shape.COUNT_FIRST if source.mostly(_UNIQ_C) else None


def _has_years(source: Source) -> bool:
    """Whether the second column holds years, and not just counts of four digits."""
    rows = [line.split(b"\t") for line in source.sample if _BOOKS_V2.fullmatch(line)]
    return all(1400 <= int(row[1]) <= 2100 for row in rows)


def _without_header(source: Source, size: int) -> Iterator[Block]:
    first = source.sample[0] if len(source.sample) > 1 else b""
    is_header = bool(first) and not re.search(rb"\d", first) and len(first.split()) > 1
    for block in source.blocks(size):
        if is_header and (position := block.data.find(first)) >= 0:
            warn(f"{source.name}: the first line, {quoted(first)}, is taken as a header.")
            is_header, block = False, block.part(position + len(first))
        yield block


def _of_counts_as_arpa(source: Source, format: str, codec: str) -> Reader:
    if format == "arpa":
        raise InputError(
            f"{source.name} has ARPA's layout, but holds counts and not log probabilities. Make a "
            "model of it with `gramserve build --format counts`."
        )
    description = f"counts, in ARPA's layout, in {codec}"
    return CountReader(source.name, description, source.blocks, Shape.ARPA)
