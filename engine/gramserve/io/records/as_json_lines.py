"""What `filter` writes for a format that has no place for a score: its records, as JSON lines."""

import json
from collections.abc import Iterator

from gramserve.io.records.base import Records, Rows
from gramserve.io.records.rewriting import Columns, Part, Rewriter
from gramserve.io.records.text_field import choose_text, encoded


class AsJsonLines(Rewriter):
    kind, is_another_format = "JSON lines", True

    def __init__(self, records: Records, field: str | None) -> None:
        self._records, self.unit = records, records.unit
        self._names = [each.spec for each in records.fields]
        text = choose_text(records, field) if records.fields else None
        self._text = records.fields.index(text) if text else 0
        super().__init__(records.name, f"{records.description}, {text or 'empty'}", self._pieces())

    def _pieces(self) -> Iterator[Rows]:
        yield from self._records.read(self._records.fields)
        self._records.warn_of_skipped()

    def parse(self, piece: Rows) -> Part:
        texts = [encoded(each, None)[0] for each in piece.columns[self._text]]
        return Part(piece.numbers, texts, list(zip(*piece.columns, strict=True)), [])

    def render(self, records: list[tuple[str, ...]], kept: list[int], columns: Columns) -> bytes:
        lines = []
        for row, place in enumerate(kept):
            record = dict(zip(self._names, records[place], strict=True))
            added = {name: values[row] for name, values in columns.items()}
            lines.append(json.dumps(record | added, ensure_ascii=False) + "\n")
        return "".join(lines).encode(errors="surrogateescape")
