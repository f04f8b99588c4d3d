"""Reading users' files: from files to decoded bytes, to records, to lines of text or of counts.

Nothing is imported here, so that a command's `--help` can use these names and stay quick.
"""

from gramserve.errors import InputError

RAW_ENCODING = "bytes"
"""In place of an encoding, to take words as the bytes that they are."""


def check_encoding(encoding: str | None) -> None:
    try:
        if encoding not in (None, RAW_ENCODING):
            "".encode(str(encoding))
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is not known. Try latin-1, cp1252, utf-16-le or gb18030."
        ) from None
