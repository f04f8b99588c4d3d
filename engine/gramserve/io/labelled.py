"""Reading labelled texts: records, lines of `label TAB text`, or a folder for each label."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gramserve.errors import InputError, quoted, warn
from gramserve.io.amounts import amount
from gramserve.io.archives import open_files
from gramserve.io.files import InputFile, display_name
from gramserve.io.formats.delimited import DelimitedRecords
from gramserve.io.formats.detection import open_binary, open_records, refuse_other_documents
from gramserve.io.formats.dialect import TAB
from gramserve.io.lines import Block
from gramserve.io.queries import blocks_of, check_plain, open_queries
from gramserve.io.readers import Reader
from gramserve.io.records import names
from gramserve.io.records.base import Field, Records
from gramserve.io.records.text_field import Lines, choose_text
from gramserve.io.sources import Reading, Source
from gramserve.io.summary import Summary
from gramserve.io.two_cells import BLANKS, Row, cells_of, is_header, label_of, lines_of, rows_of

_LINES_TO_JUDGE = 1000


@dataclass
class _LabelledReader(Reader):
    kind = "labelled"
    rows: Iterable[Row]


def read_labelled(
    name: str, reading: Reading, report: Callable[[str], None], *, by_line: bool
) -> list[Row]:
    """Read all the labelled texts of a file, a folder or an archive, and report what was read.

    In a label's folder each file is a text, unless no label has two or `by_line` is set.
    """
    summary = Summary(report)
    with _opened(name) as (files, has_folders):
        if has_folders:
            readers = _folder_readers(list(files), name, reading, by_line)
        else:
            readers = (_file_reader(file, reading) for file in files)
        rows = [row for reader in summary.following(readers) for row in reader.rows]
    if not rows:
        raise InputError(f"{display_name(name)} has no texts. Give lines of `label TAB text`.")
    labels = amount(len({row.first for row in rows}), "label")
    first = f"{quoted(rows[0].rest)}, labelled {quoted(rows[0].label)}"
    summary.report(f"{amount(len(rows), 'text')} with {labels}. The first is {first}")
    return rows


def read_to_classify(
    name: str, reading: Reading, labels: Sequence[str], *, labelled: bool | None, by_line: bool
) -> Iterator[tuple[bool, Iterable[Any]]]:
    """For each file, yield whether it has labels, and then its `Row`s or else its `Block`s.

    If `labelled` is None, the first file decides: by its fields, or by whether its lines start
    with one of a classifier's `labels`. `by_line` is as for `read_labelled`.
    """
    with _opened(name) as (files, has_folders):
        if has_folders and labelled is not False:
            for reader in _folder_readers(list(files), name, reading, by_line):
                yield True, reader.rows
            return
        for file in files:
            if labelled:
                yield True, _file_reader(file, reading).rows
                continue
            opened = open_queries(file, reading)
            blocks, rows = blocks_of(opened, reading, Lines.ONE_EACH), None
            if labelled is None and isinstance(opened, Records):
                if reading.label_field or any(field.values for field in opened.named(names.LABEL)):
                    rows = _rows(opened, *_choose_fields(opened, reading), [])
            elif labelled is None and (first := next(blocks, None)):
                blocks = itertools.chain([first], blocks)
                rows = _labelled_rows(blocks) if _has_labels(first, labels) else None
            labelled = rows is not None
            if not labelled:
                check_plain(opened, reading)
            yield labelled, rows or blocks


def _has_labels(block: Block, labels: Sequence[str]) -> bool:
    """Whether any line starts with one of the labels and a tab, or is a header."""
    lines = block.data.split(b"\n", _LINES_TO_JUDGE)[:-1]
    rows = [cells_of(line) for line in lines if b"\t" in line]
    if any(label_of(first) in labels or is_header(first, rest) for first, rest in rows):
        return True
    if any(first and rest for first, rest in rows):
        warn(f"{block.name} has tabs but none of the model's labels. Each line is a text.")
    return False


@contextlib.contextmanager
def _opened(name: str) -> Iterator[tuple[Iterable[InputFile], bool]]:
    """Give the files, and whether they lie in folders, which are then their labels.

    That shows only once all of a folder or an archive is seen, so those are held in memory.
    """
    with contextlib.closing(open_files([name])) as files:
        first = next(files)
        if not first.inside:
            yield [first], False
            return
        held = [f._replace(chunks=iter(list(f.chunks))) for f in itertools.chain([first], files)]
    is_archive = not Path(name).is_dir()
    while len({file.inside[0] for file in held}) == 1 and _has_wrapper(held, is_archive):
        held = [file._replace(inside=file.inside[1:]) for file in held]
    yield held, any(len(file.inside) > 1 for file in held)


def _has_wrapper(files: Sequence[InputFile], is_archive: bool) -> bool:
    """Whether the one folder that holds all the files is just that, and not a label."""
    return min(len(file.inside) for file in files) > (1 if is_archive else 2)


def _folder_readers(
    files: list[InputFile], root: str, reading: Reading, by_line: bool
) -> Iterator[_LabelledReader]:
    for file in (file for file in files if len(file.inside) == 1):
        raise InputError(
            f"{file.name} is in no label's folder. Move it into one, or out of {root}."
        )
    by_line = by_line or max(Counter(file.inside[0] for file in files).values()) == 1
    for file in sorted(files, key=lambda file: file.inside):
        label = file.inside[0].encode(errors="surrogateescape")
        opened = open_queries(file, reading)
        lines = lines_of(blocks_of(opened, reading, Lines.ONE_EACH))
        rows = [Row(label, line.strip(BLANKS), place) for line, place in lines]
        each = "record" if isinstance(opened, Records) else "line" if by_line else "file"
        if rows and each == "file":
            rows = [Row(label, b" ".join(row.rest for row in rows), file.name)]
        yield _LabelledReader(file.name, f"a text in each {each}, labelled by its folder", rows)


def _file_reader(file: InputFile, reading: Reading) -> _LabelledReader:
    records, codec = open_binary(file, reading), "UTF-8"
    if records is None:
        source = Source(file, reading.encoding)
        records, codec = _labelled_records(source, reading), source.codec_name
        if records is None:
            rows = _labelled_rows(blocks_of(source, reading, Lines.ONE_EACH))
            return _LabelledReader(file.name, f"lines of `label TAB text`, in {codec}", rows)
    label, text = _choose_fields(records, reading)
    description = f"{records.description}, with labels in {label} and texts in {text}, in {codec}"
    skipped: list[int] = []
    rows = _rows(records, label, text, skipped)
    return _LabelledReader(file.name, description, rows, count_empty=lambda: sum(skipped))


def _labelled_rows(blocks: Iterable[Block]) -> Iterator[Row]:
    return rows_of(blocks, "a label, a tab and the text")


def _labelled_records(source: Source, reading: Reading) -> Records | None:
    """Give None for lines of `label TAB text`, where the text may hold any quotes or tabs."""
    if not source.sample or (reading.format == "text" and not reading.asks_for_records):
        return None
    refuse_other_documents(source)
    records = open_records(source, reading)
    if not isinstance(records, DelimitedRecords) or reading.field or reading.label_field:
        return records
    layout = records.layout
    if records.delimiter != TAB:
        return None if all(b"\t" in line.rstrip() for line in source.sample) else records
    has_header = layout.header is not None and (layout.has_usual_header or layout.width > 2)
    return records if has_header else None


def _choose_fields(records: Records, reading: Reading) -> tuple[Field, Field]:
    """The label has a usual name, or is the only other field, or the only one that repeats."""
    if reading.label_field:
        label = records.find(reading.label_field, "--label-field")
        return label, choose_text(records, reading.field, label)
    named = records.named(names.LABEL)
    plainest = [field for field in named if (field.name or "").lower() == "label"] or named
    if len(plainest) == 1:
        return plainest[0], choose_text(records, reading.field, *named)
    text = choose_text(records, reading.field)
    others = records.others(text)
    repeating = [each for each in others if 1 < len(set(each.values)) <= len(each.values) // 2]
    for candidates in (others, repeating) if not named else ():
        if len(candidates) == 1:
            return candidates[0], text
    raise records.refusal(
        "it is not clear which field has the label.", "Name it with --label-field."
    )


def _rows(records: Records, label: Field, text: Field, skipped: list[int]) -> Iterator[Row]:
    """Yield each record's label and text. Append to `skipped` how many have no text."""
    for numbers, columns in records.read([label, text]):
        empty = 0
        for number, own, words in zip(numbers, *columns, strict=True):
            if not words.strip():
                empty += 1
            elif not own.strip():
                raise records.error(
                    number, f"{label} is empty. Give the text a label, or remove it."
                )
            else:
                place = f"{records.name}, {records.unit} {number}"
                yield Row(_encoded(own), _encoded(words.replace("\n", " ")), place)
        skipped.append(empty)


def _encoded(cell: str) -> bytes:
    try:
        return cell.strip(" \t\r").encode(errors="surrogateescape")
    except UnicodeEncodeError:  # half of a surrogate pair, which JSON can hold
        return cell.strip(" \t\r").encode(errors="replace")
