"""Reading queries: one item a line, with the care that a corpus gets, but no line is skipped."""

import re
from collections.abc import Iterable, Iterator

from gramserve.formats.lines import Block, blocks, decode

_LEADING_BEGIN = re.compile(rb"^[ \t\r]*<s>(?=[ \t\r\n])", re.MULTILINE)
_TRAILING_END = re.compile(rb"(?<![^ \t\r\n])</s>[ \t\r]*$", re.MULTILINE)


def query_blocks(
    name: str, chunks: Iterable[bytes], encoding: str | None, *, bos: bool, eos: bool
) -> Iterator[Block]:
    """Yield lines as soon as they arrive, less a marker at the edge where scoring will add one."""
    for block in blocks(name, decode(name, chunks, encoding), 0):
        data = block.data
        if bos and b"<s>" in data:
            data = _LEADING_BEGIN.sub(b"", data)
        if eos and b"</s>" in data:
            data = _TRAILING_END.sub(b"", data)
        yield block._replace(data=data)
