"""Telling which of `FORMATS` a file is in, and opening it with that format's reader."""

import contextlib
import importlib
from collections.abc import Iterator
from pathlib import Path

from gramserve.container import signatures
from gramserve.errors import InputError
from gramserve.io import RAW_ENCODING
from gramserve.io.archives import open_files
from gramserve.io.exact_source import ExactSource
from gramserve.io.files import InputFile
from gramserve.io.formats import FORMATS
from gramserve.io.formats.delimited import DelimitedRecords
from gramserve.io.formats.plain import PlainRewriter
from gramserve.io.lines import refuse_binary
from gramserve.io.markup import check_for_generated, check_for_markup
from gramserve.io.outputs import plain_suffix
from gramserve.io.records.base import Records
from gramserve.io.records.rewriting import Rewriter
from gramserve.io.sources import Reading, Source

READERS: dict[str, type[Records]] = {
    name: importlib.import_module(module, __package__).FORMAT for name, module in FORMATS.items()
}
_KINDS = {suffix: kind for each in READERS.values() for suffix, kind in each.suffixes.items()}
"""What an output must hold if its name has one of these suffixes."""


def open_binary(file: InputFile, reading: Reading) -> Records | None:
    """Open a file that is in a binary format. Give None for any other, which needs a `Source`."""
    for name, reader in READERS.items():
        if reader.is_binary and (reading.format == name or reader.sniff(file)):
            return reader.open(file, reading)
    return None


def sniff(source: Source, *, waits: bool = False) -> str | None:
    """Name the format that some text is in. If it `waits`, a pipe may be read up to a sample."""
    for name, reader in READERS.items():
        if waits and reader.needs_sample:
            source.wait_for_sample()
        if not reader.is_binary and reader.sniff(source):
            return name
    return None


def open_records(source: Source, reading: Reading) -> Records | None:
    """Open text as records, or give None for plain lines. A table is the last resort."""
    name = reading.format if reading.format in READERS else sniff(source, waits=True)
    reader = READERS[name] if name else DelimitedRecords
    if not name and reading.format == "auto" and not reading.field:
        check_for_generated(source)
    if reader.needs_sample:
        source.wait_for_sample()
    return reader.open(source, reading)


def refuse_other_documents(source: Source) -> None:
    """Refuse a pointer to a file, a server's error, or a marked-up page that no format reads."""
    what = signatures.identify(source.head, signatures.TEXT)
    if what and not (what in signatures.DOCUMENTS.values() and sniff(source)):
        raise InputError(f"{source.name} is {what} To read it as plain text, pass --format=text.")


def check_output_name(path: Path, file: Rewriter) -> None:
    """Refuse to write a file's records under a name that suggests another format."""
    named = _KINDS.get(plain_suffix(path), file.kind)
    is_one_column = (file.kind, named) == ("text", "a table")
    if named != file.kind and not is_one_column:
        raise InputError(
            f"{path} is named as {named}, but would be written as {file.name} is, which is "
            f"{file.kind}. Give it the same suffix."
        )


def names_a_file(path: Path) -> bool:
    """Whether a path has the suffix of a format or of compression, and so is not a folder's."""
    suffix = plain_suffix(path)
    return (
        suffix[1:] in (*FORMATS, "ndjson", "txt")
        or suffix in _KINDS
        or suffix != path.suffix.lower()
    )


def open_rewriters(
    path: str, name: str, reading: Reading, *, sets_aside: bool, takes_archive: bool
) -> Iterator[Rewriter]:
    """Yield a `Rewriter` for a file, or for each file of an archive, unless that is empty.

    `name` is what messages call the input. If bad records are set aside, a line that is too long
    is a `Fault`, and otherwise an `InputError`. So is a format that has no writer.
    """
    with contextlib.closing(open_files([path])) as files:
        for file in files:
            if file.inside and not takes_archive:
                raise InputError(
                    f"{name} is an archive, whose files can only go into one output. "
                    "Name a file with -o, or unpack it."
                )
            named = file._replace(name="/".join([name, *file.inside]))
            if records := open_binary(named, reading):
                yield records.rewriter(reading.field)
                continue
            source = ExactSource(named, reading.encoding, sets_aside=sets_aside)
            if source.sample or not source.is_whole:
                yield _rewriter_of(source, reading)


def _rewriter_of(source: ExactSource, reading: Reading) -> Rewriter:
    if reading.encoding != RAW_ENCODING:
        refuse_binary(source.name, source.head)
    if reading.format == "text" and not reading.field:
        return PlainRewriter(source)
    if not reading.field:
        refuse_other_documents(source)
    records = open_records(source, reading)
    if records:
        return records.rewriter(reading.field)
    check_for_markup(source)
    return PlainRewriter(source)
