"""What wikiextractor writes: each article's title and text, between `<doc ...>` and `</doc>`."""

import re
from collections.abc import Iterator
from typing import Any

from gramserve.io.formats.xml_units import unescaped
from gramserve.io.lines import MAX_LINE
from gramserve.io.records.base import BATCH_BYTES
from gramserve.io.records.documents import Document, Documents
from gramserve.io.sources import Source

_START = rb"<doc (?:id|url|title)=[^\n]*>"
_EDGE = re.compile(rb"(?m)^[ \t]*(" + _START + rb"|</doc>)[ \t\r]*\n")
_ATTRIBUTE = re.compile(r'(\w+)="(.*?)"(?= \w+="|>)')
_UNCLOSED = "the document has no </doc>. The file may be cut short."
_OUTSIDE = "this text is in no <doc>. Mend it, or pass --format=text."


class WikiextractorRecords(Documents):
    title = "wikiextractor's output"

    @staticmethod
    def sniff(source: Source) -> bool:
        """Text that has a tag on every line, as a tagged corpus does, is something else."""
        starts_so = bool(source.sample and re.fullmatch(_START, source.sample[0].strip()))
        others = [line for line in source.sample if not re.match(rb"\s*</?doc\b", line)]
        return starts_so and 4 * sum(line.startswith(b"<") for line in others) <= len(others)

    def documents(self) -> Iterator[Document]:
        first, header, pieces, size = 1, b"", list[bytes](), 0
        for block in self.source.raw_blocks(BATCH_BYTES):
            line, position = block.first_line, 0
            for edge in _EDGE.finditer(block.data):
                body = b"".join([*pieces, block.data[position : edge.start()]])
                line += block.data.count(b"\n", position, edge.start())
                is_end = edge[1] == b"</doc>"
                if header or is_end or body.strip():
                    problem = _OUTSIDE if not header else "" if is_end else _UNCLOSED
                    yield Document(first, header, body, edge[0] * is_end, problem)
                first, header = (line + 1, b"") if is_end else (line, edge[0])
                line, position, pieces, size = line + 1, edge.end(), [], 0
            pieces.append(block.data[position:])
            if (size := size + len(pieces[-1])) > MAX_LINE:
                raise self.error(first, f"the document is over {MAX_LINE:,} bytes. Split it.")
        if header or b"".join(pieces).strip():
            yield Document(first, header, b"".join(pieces), b"", _UNCLOSED if header else _OUTSIDE)

    def text_in(self, document: Document) -> bytes:
        if b"&" not in document.body:
            return document.body
        text = unescaped(document.body.decode(errors="surrogateescape"))
        return text.encode(errors="surrogateescape")

    def fields_in(self, document: Document) -> dict[str, str]:
        return dict(_ATTRIBUTE.findall(document.header.decode(errors="replace")))

    def with_fields(self, header: bytes, added: dict[str, Any]) -> bytes:
        for name, value in added.items():
            start = re.sub(rf' {name}="[^"]*"'.encode(), b"", header).rstrip()[:-1]
            header = start + f' {name}="{value}">\n'.encode()
        return header


FORMAT = WikiextractorRecords
