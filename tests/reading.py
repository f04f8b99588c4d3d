"""The lines of text that a build gets from a file, and what it says of them."""

from gramserve.errors import warnings_held
from gramserve.io.readers import open_readers
from gramserve.io.sources import Reading
from gramserve.io.summary import Summary
from tests.support import INPUTS

MARKED_UP = INPUTS / "marked-up"


def saved(folder, data, name="input"):
    (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return folder / name


def read(path, said=None, **options):
    """Give the lines with single spaces. The summary and the warnings are added to `said`."""
    said = [] if said is None else said
    summary = Summary(said.append)
    with warnings_held() as warnings:
        readers = summary.following(open_readers([str(path)], Reading(**options), lambda _: None))
        data = b"".join(block.data for each in readers for block in each.blocks(1 << 16, "lines"))
    summary.report("")
    said += warnings
    return [b" ".join(line.split()).decode() for line in data.splitlines() if line.strip()]
