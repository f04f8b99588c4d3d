"""Opening a file as the records that it holds."""

from gramserve.errors import InputError
from gramserve.io import RAW_ENCODING
from gramserve.io.files import InputFile
from gramserve.io.lines import refuse_binary
from gramserve.io.plain_text import refuse_other_documents
from gramserve.io.records.delimited import DelimitedRecords
from gramserve.io.records.detection import open_records
from gramserve.io.records.json_records import is_json
from gramserve.io.records.parquet import ParquetRecords, is_parquet
from gramserve.io.sources import Reading, Source
from gramserve_service.filtering.formats.base import RecordFile
from gramserve_service.filtering.formats.delimited import Delimited
from gramserve_service.filtering.formats.json_lines import JsonLines
from gramserve_service.filtering.formats.line_reader import LineReader
from gramserve_service.filtering.formats.plain import PlainLines


def open_record_file(file: InputFile, reading: Reading, *, sets_aside: bool) -> RecordFile | None:
    """Give None if it is empty. Unless it `sets_aside` bad records, a line too long stops it."""
    if reading.format == "parquet" or is_parquet(file):
        parquet = ParquetRecords(file)  # which says so if pyarrow is missing
        from gramserve_service.filtering.formats.parquet import Parquet

        return Parquet(parquet, reading.field)
    source = Source(file, reading.encoding)
    if source.is_whole and not source.sample:
        return None
    if reading.encoding != RAW_ENCODING:
        refuse_binary(source.name, source.head)
    lines = LineReader(source, sets_aside=sets_aside)
    if reading.format == "text" and not reading.field:
        return PlainLines(source, lines)
    if not reading.field:
        refuse_other_documents(source)
    if reading.format == "jsonl" or (reading.format == "auto" and is_json(source)):
        return JsonLines(source, lines, reading.field)
    records = open_records(source, reading)
    if records is None:
        return PlainLines(source, lines)
    if not isinstance(records, DelimitedRecords):
        raise InputError(
            f"{file.name} is {records.description}, which has no place for a score. Write its text "
            "as JSON lines or plain lines."
        )
    return Delimited(records, lines, reading.field)
