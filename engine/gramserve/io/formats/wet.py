"""Common Crawl's WET: records of WARC (ISO 28500), each with the plain text of one page.

A record's length is trusted if another record or the end of the file follows. Otherwise the record
runs up to the next, since a file that was saved with other line endings has the wrong lengths.
"""

import re
from collections.abc import Iterator
from typing import Any, ClassVar

from gramserve.io.lines import MAX_LINE, count_lines
from gramserve.io.records.documents import Document, Documents
from gramserve.io.sources import Source

_VERSION = rb"(?:\xef\xbb\xbf)?WARC/\d\.\d+[ \t\r]*\n"
_HEADER = re.compile(rb"\s*+(" + _VERSION + rb"(?:[^\s].*+\n|[ \t]+\S.*+\n)*+[ \t\r]*\n)")
_LENGTH = re.compile(rb"\n(?i:Content-Length):[ \t]*(\d{1,18})[ \t\r]*\n")
_TYPE = re.compile(rb"\n(?i:WARC-Type):[ \t]*(\w+)")
_BEFORE_NEXT = re.compile(rb"[ \t\r\n]*+(?=" + _VERSION + rb"|\Z)")
_NEXT = re.compile(rb"\n(?=" + _VERSION + rb"[\w-]+:)")
_AHEAD = 1 << 16
"""More than a header takes."""
_NOT_PAGES = (b"warcinfo", b"metadata", b"request", b"revisit")
_CUT_SHORT = "the record is shorter than its Content-Length. Fetch the file again."
_DAMAGED = "a record of WARC is due, with its type and its length. Fetch the file again."
_NOT_TEXT = (
    "the record holds a page as it was served, and not its text. Use the crawl's WET files, or "
    "extract the text first."
)


class WetRecords(Documents):
    title, is_gzipped_by_record = "WET", True
    suffixes: ClassVar = {".wet": title, ".warc": title}

    @staticmethod
    def sniff(source: Source) -> bool:
        return re.match(rb"\s*" + _VERSION, source.head) is not None

    def documents(self) -> Iterator[Document]:
        for place, (kind, record) in enumerate(self._records_of_any_type()):
            if record.problem or kind == b"conversion":
                yield record
            elif kind == b"warcinfo" and place == 0:
                self.preamble = b"".join(record[1:4])
            elif kind not in _NOT_PAGES:
                raise self.error(record.line, _NOT_TEXT)

    def _records_of_any_type(self) -> Iterator[tuple[bytes, Document]]:
        chunks, data, start, line, is_all = self.source.chunks(), b"", 0, 1, False

        def reach(size: int) -> None:
            """Read on until so many bytes follow the start, and some more, or the file ends."""
            nonlocal data, start, is_all
            if len(data) - start < size + _AHEAD and not is_all:
                pieces, missing = [data[start:]], size + _AHEAD - len(data) + start
                while missing > 0 and not (is_all := (chunk := next(chunks, None)) is None):
                    pieces.append(chunk or b"")
                    missing -= len(pieces[-1])
                data, start = b"".join(pieces), 0

        reach(0)
        while start < len(data):
            found = _HEADER.match(data, start)
            if not found and is_all and not data[start:].strip():
                return
            header = found[0] if found else b""
            length, kind = _LENGTH.search(header), _TYPE.search(header)
            size = len(header) + int(length[1]) if length else 0
            if size > MAX_LINE:
                raise self.error(line, f"the record is over {MAX_LINE:,} bytes. Remove it.")
            reach(size)
            fits = length and start + size <= len(data)
            after = _BEFORE_NEXT.match(data, start + size) if fits else None
            problem = "" if length and kind else _DAMAGED
            if after:
                end, whole = start + size, after.end()
            else:
                reach(MAX_LINE)
                following = _NEXT.search(data, start + max(len(header) - 1, 0))
                whole = following.end() if following else len(data)
                end = start + max(len(data[start:whole].rstrip()), len(header))
                # Each line may have lost a carriage return, but no more.
                if whole - start + data.count(b"\n", start, whole) < size:
                    problem = _CUT_SHORT
            body = data[start + len(header) : end]
            yield kind[1] if kind else b"", Document(line, header, body, data[end:whole], problem)
            line += count_lines(data, whole, start)
            start = whole
            reach(0)

    def text_in(self, document: Document) -> bytes:
        return document.body

    def fields_in(self, document: Document) -> dict[str, str]:
        lines = document.header.decode(errors="replace").strip().splitlines()[1:]
        return {name: value.strip() for name, _, value in (each.partition(":") for each in lines)}

    def with_fields(self, header: bytes, added: dict[str, Any]) -> bytes:
        """`perplexity` becomes the header Gramserve-Perplexity."""
        ending = b"\r\n" if header.endswith(b"\r\n") else b"\n"
        for name, value in added.items():
            own = b"Gramserve-" + name.title().replace("_", "-").encode()
            header = re.sub(rb"(?im)^" + own + rb":.*\n", b"", header).strip()
            header = ending.join([header, b"%b: %b" % (own, str(value).encode()), b"", b""])
        return header


FORMAT = WetRecords
