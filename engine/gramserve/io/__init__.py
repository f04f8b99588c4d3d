"""Reading users' files: from files to decoded bytes, to records, to lines of text or of counts.

The names here are what the service uses. Each is imported when it is first used, so that a
command's `--help` stays quick.
"""

from typing import TYPE_CHECKING

from gramserve.errors import InputError
from gramserve_client.protocol import lazy_names

_NAMES_IN = {
    ".files": "changed display_name list_inputs open_file",
    ".formats": "TEXT_FORMATS",
    ".formats.detection": "check_output_name names_a_file open_rewriters",
    ".labelled": "read_to_classify",
    ".lines": "Block",
    ".outputs": "writing",
    ".queries": "query_blocks text_blocks",
    ".records.rewriting": "Part Rewriter",
    ".records.text_field": "Lines",
    ".sentences": "read_sentences",
    ".sources": "Reading",
    ".amounts": "amount amounts",
    ".two_cells": "Row",
}

if TYPE_CHECKING:
    from gramserve.io.amounts import amount, amounts
    from gramserve.io.files import changed, display_name, list_inputs, open_file
    from gramserve.io.formats import TEXT_FORMATS
    from gramserve.io.formats.detection import check_output_name, names_a_file, open_rewriters
    from gramserve.io.labelled import read_to_classify
    from gramserve.io.lines import Block
    from gramserve.io.outputs import writing
    from gramserve.io.queries import query_blocks, text_blocks
    from gramserve.io.records.rewriting import Part, Rewriter
    from gramserve.io.records.text_field import Lines
    from gramserve.io.sentences import read_sentences
    from gramserve.io.sources import Reading
    from gramserve.io.two_cells import Row
else:  # hidden from type checkers, which would then accept any name
    __getattr__, __dir__ = lazy_names(__name__, _NAMES_IN)


RAW_ENCODING = "bytes"
"""In place of an encoding, to take words as the bytes that they are."""


def check_encoding(encoding: str | None) -> None:
    try:
        if encoding not in (None, RAW_ENCODING):
            "".encode(str(encoding))
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding={encoding!r} is not known. Try latin-1, cp1252, utf-16-le or gb18030."
        ).with_fields(option="encoding") from None
