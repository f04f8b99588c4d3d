"""The transcripts of sclite and Sphinx: an utterance on each line, and its id in brackets."""

import re
from collections.abc import Iterator
from typing import ClassVar

from gramserve.io.formats.transcripts import Transcripts, nearly_all, sample_of
from gramserve.io.sources import Source

_ID = re.compile(r"(?:^|(?<=\s))\(([^\s()]+)(?: -?\d+)?\)$")
"""Sphinx's own hypotheses have a score after the id."""
_LIKE_AN_ID = re.compile(r"(?=.*\d)(?=.*[A-Za-z_])[\w./-]+|\d+(-\d+){2,}")
"""Not a year, a range of years or a remark, with which prose may end its lines."""
_FEW_LINES = 3


class TrnRecords(Transcripts):
    title = "transcripts with trailing ids"
    suffixes: ClassVar = {".trn": title, ".transcription": title}

    @staticmethod
    def sniff(source: Source) -> bool:
        lines = sample_of(source)
        ids = [found[1] for found in map(_ID.search, lines) if found]
        if not nearly_all(len(ids), lines):
            return False
        if source.suffix in TrnRecords.suffixes or any("</s> (" in line for line in lines):
            return True
        distinct = set(filter(_LIKE_AN_ID.fullmatch, ids))
        return len(distinct) >= max(_FEW_LINES, 0.8 * len(ids))

    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        for number, line in self.filled_lines():
            if not (found := _ID.search(line)):
                raise self.error(
                    number, "the line does not end in an (id). Mend it, or name another --format."
                )
            yield number, {"id": found[1], "text": self.spoken(number, line[: found.start()])}


FORMAT = TrnRecords
