"""Reading queries: one item per line, with the care that a corpus gets, but no line is skipped.

A line keeps its answer whatever it looks like, so most formats are read only on request.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator

from gramserve.container import signatures
from gramserve.errors import InputError, warn
from gramserve.io.archives import open_files
from gramserve.io.files import InputFile
from gramserve.io.formats.detection import READERS, open_binary, open_records, sniff
from gramserve.io.formats.layout import DELIMITERS, find_layout
from gramserve.io.lines import Block, blocks, decode
from gramserve.io.markup import check_for_generated, check_for_markup
from gramserve.io.records.base import Records
from gramserve.io.records.text_field import FieldText, Lines, choose_text
from gramserve.io.sources import Reading, Source

_LEADING_BEGIN = re.compile(rb"^[ \t\r]*<s>(?=[ \t\r\n])", re.MULTILINE)
_TRAILING_END = re.compile(rb"(?<![^ \t\r\n])</s>[ \t\r]*$", re.MULTILINE)


def without_markers(block: Block, *, bos: bool, eos: bool) -> Block:
    """Drop a marker at the edge of a line where scoring will add one."""
    data = block.data
    if bos and b"<s>" in data:
        data = _LEADING_BEGIN.sub(b"", data)
    if eos and b"</s>" in data:
        data = _TRAILING_END.sub(b"", data)
    return block._replace(data=data)


def query_blocks(
    name: str, chunks: Iterable[bytes], encoding: str | None, *, bos: bool, eos: bool
) -> Iterator[Block]:
    """Cut a request's body into lines."""
    for block in blocks(name, decode(name, chunks, encoding).chunks, 0):
        yield without_markers(block, bos=bos, eos=eos)


def text_blocks(
    name: str,
    reading: Reading,
    lines: Lines = Lines.ONE_EACH,
    *,
    bos: bool = False,
    eos: bool = False,
) -> Iterator[Block]:
    """Yield the lines of a file, a folder, an archive or standard input as soon as they arrive.

    `lines` says what a record becomes. With `bos` or `eos`, a line loses that marker at its edge.
    """
    with contextlib.closing(open_files([name])) as files:
        for file in files:
            opened = open_queries(file, reading)
            check_plain(opened, reading)
            for block in blocks_of(opened, reading, lines):
                yield without_markers(block, bos=bos, eos=eos)


def open_queries(file: InputFile, reading: Reading) -> Records | Source:
    """Open a file as records if it is surely that or the user asked, and else as lines."""
    if records := open_binary(file, reading):
        return records
    source = Source(file, reading.encoding, eager=True)
    name = sniff(source) if reading.format == "auto" else None
    is_surely_records = name is not None and READERS[name].is_unmistakable
    if source.head.strip() and (reading.asks_for_records or is_surely_records):
        return open_records(source, reading) or source
    return source


def blocks_of(opened: Records | Source, reading: Reading, lines: Lines) -> Iterator[Block]:
    """Yield the lines of plain text, or those of the records' field of text."""
    if isinstance(opened, Source):
        yield from opened.text_blocks(0)
    elif opened.fields:
        text = FieldText(opened, choose_text(opened, reading.field), reading.encoding)
        yield from text.blocks(0, "lines", lines)
    if isinstance(opened, Records):
        opened.warn_of_skipped()


def check_plain(source: Records | Source, reading: Reading) -> None:
    """Say so if a file is taken as plain lines, and what has arrived of it looks otherwise."""
    if not isinstance(source, Source) or reading.format != "auto":
        return
    as_text = "To take its lines as they are, pass --format=text."
    if what := signatures.identify(source.head, signatures.POINTERS):
        raise InputError(f"{source.name} is {what} {as_text}")
    kind = None
    if name := sniff(source):
        kind = READERS[name].title, name
    elif what := signatures.identify(source.head, signatures.DOCUMENTS):
        warn(f"{source.name} looks like {what} {as_text}")
    elif (layout := find_layout(source, DELIMITERS, (), surely=False)) and layout.header:
        kind = ("TSV", "tsv") if layout.dialect.delimiter == "\t" else ("CSV", "csv")
    else:
        try:
            check_for_generated(source)
            check_for_markup(source)
        except InputError as error:
            warn(str(error))
    if kind:
        warn(
            f"{source.name} looks like {kind[0]}, but each line is taken as it is. To read one "
            f"field, pass --field=NAME or --format={kind[1]}."
        )
