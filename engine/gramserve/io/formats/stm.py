"""NIST's STM: a line for each segment, with its recording, speaker and times before its words."""

import re
from collections.abc import Iterator
from typing import ClassVar

from gramserve.io.formats.transcripts import SECONDS, Transcripts, nearly_all, sample_of
from gramserve.io.sources import Source

_SEGMENT = re.compile(
    rf"(?P<file>\S+)\s+(?P<channel>\S+)\s+(?P<speaker>\S+)\s+(?P<start>{SECONDS})\s+"
    rf"(?P<end>{SECONDS})(?:\s+<(?!(?i:unk|sil|s)>)(?P<label>[^\s<>]*)>)?(?P<text>\s.*|)"
)
_IGNORED = "ignore_time_segment_in_scoring"
_ID_AGAIN = re.compile(r"\s\(\S+-[\d.]+-[\d.]+\S*\)$")
"""The first releases of TED-LIUM also have a trailing id."""


class StmRecords(Transcripts):
    title = "STM"
    suffixes: ClassVar = {".stm": title}

    @staticmethod
    def sniff(source: Source) -> bool:
        lines = sample_of(source)
        found = list(filter(None, map(_SEGMENT.fullmatch, lines)))
        if source.suffix == ".stm":
            return bool(found) or not lines
        are_segments = (
            float(each["start"]) <= float(each["end"])
            and (each["label"] or ("." in each["end"] and re.search(r"[^\W\d]", each["text"])))
            and len(each["channel"]) <= 2
            and "\t" not in each[0]
            for each in found
        )
        return nearly_all(sum(map(bool, are_segments)), lines)

    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        for number, line in self.filled_lines():
            if not (found := _SEGMENT.fullmatch(line)):
                raise self.error(
                    number,
                    "a segment of STM is a file, a channel, a speaker, two times and the words. "
                    "Mend the line, or name another --format.",
                )
            if found["text"].strip().lower() == _IGNORED:
                self.skipped["ignored segment"] += 1
            elif text := self.spoken(number, _ID_AGAIN.sub("", found["text"])):
                own_id = "/".join(found.group("file", "channel", "speaker", "start"))
                yield number, {"id": own_id, **found.groupdict(""), "text": text}
            else:
                self.skipped["empty segment"] += 1


FORMAT = StmRecords
