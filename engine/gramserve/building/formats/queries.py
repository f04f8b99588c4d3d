"""Reading queries: one item per line, with the care that a corpus gets, but no line is skipped."""

import re
from collections.abc import Iterable, Iterator

from gramserve.building.formats.files import display_name, read_chunks
from gramserve.building.formats.lines import Block, blocks, decode
from gramserve.text.batch import Text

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


def text_blocks(
    name: str, encoding: str | None, *, bos: bool = False, eos: bool = False
) -> Iterator[Block]:
    """`query_blocks` of a file or standard input, checked to be text."""
    for block in query_blocks(display_name(name), read_chunks(name), encoding, bos=bos, eos=eos):
        block.check_text(encoding)
        yield block


def read_sentences(name: str, encoding: str | None) -> Text:
    """Read a whole file of sentences."""
    return Text.of_lines(
        b"".join(block.data for block in text_blocks(name, encoding, bos=True, eos=True))
    )
