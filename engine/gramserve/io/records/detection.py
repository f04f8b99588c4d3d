"""Opening a file as records, if it is in one of their formats."""

from gramserve.io.files import InputFile
from gramserve.io.records.base import Records
from gramserve.io.records.conllu import ConlluRecords, is_conllu
from gramserve.io.records.delimited import SPAN, DelimitedRecords
from gramserve.io.records.dialect import SPACE, TAB
from gramserve.io.records.json_records import JsonRecords, is_json
from gramserve.io.records.layout import DELIMITERS, find_layout
from gramserve.io.records.parquet import ParquetRecords, is_parquet
from gramserve.io.sources import Reading, Source

_DELIMITERS_OF = {"csv": (",", ";", "|", TAB), "tsv": (TAB,), "counts": (*DELIMITERS, ":")}


def open_parquet(file: InputFile, reading: Reading) -> Records | None:
    """The only format that is not text, and so has no `Source`."""
    return ParquetRecords(file) if reading.format == "parquet" or is_parquet(file) else None


def open_records(source: Source, reading: Reading) -> Records | None:
    """Give None for plain lines. With a field's number, even those have columns."""
    format = reading.format
    is_open = format in ("auto", "text", "counts")
    if format in ("json", "jsonl") or (is_open and is_json(source)):
        return JsonRecords(source)
    source.wait_for_sample()
    if format == "conllu" or (is_open and is_conllu(source)):
        return ConlluRecords(source)
    specs = list(filter(None, (reading.field, reading.count_field, reading.label_field)))
    headings = {spec.casefold() for spec in specs if not SPAN.fullmatch(spec)}
    layout = find_layout(
        source, _DELIMITERS_OF.get(format, DELIMITERS), headings, surely=not is_open
    )
    if layout and format == "counts" and layout.width == 1:
        layout = None
    if layout is None and headings:
        layout = find_layout(source, DELIMITERS, headings, surely=True)
        layout = layout if layout and (layout.width > 1 or layout.has_usual_header) else None
    if layout is None and (specs or format == "counts" or reading.thousands):
        layout = find_layout(source, (SPACE,), headings, surely=True)
    return None if layout is None else DelimitedRecords(source, layout)
