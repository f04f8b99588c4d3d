"""Subtitles in SubRip (SRT) and WebVTT. A record is a cue, less any lines that roll up into it."""

import html
import re
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from gramserve.io.records.streamed import StreamedRecords
from gramserve.io.sources import Source

_TIME = r"(?:(\d{1,4}):)?(\d\d?):(\d\d?)(?:[,.:](\d{1,3}))?"
_TIMING = re.compile(rf"{_TIME}\s*-->\s*{_TIME}(\s.*)?")
_LIKE_TIMING = re.compile(r"\S*\d:\d\S*\s*-+\s*>.*|\d+:\d\d:\d\d[,.]\d+[\s-]*[\d:,.]*")
_NOT_A_CUE = re.compile(r"(NOTE|STYLE|REGION|WEBVTT)(\s.*)?")
_INNER_TIME = re.compile(r"<[\d:]+\.\d+>")
_TAG = re.compile(
    r"<rt\b.*?(?:</rt>|(?=</ruby>))|</?(?:[ibuscv]|font|lang|ruby|rt|span)(?:[\s.][^<>]*)?>"
    r"|<[\d:]+\.\d+>|\{\\[^{}]*\}",
    re.IGNORECASE,
)
_LINE_BREAK = re.compile(r"<br\s*/?>|\\N")
_NEW_SPEAKER = re.compile(r"(?:[-\u2010-\u2015](?![-\d])|>>+)\s*")
_ENTITY = re.compile(r"&#?\w+;")
_INSTANT = 0.1
"""In seconds. A gap or a cue that is shorter cannot be seen."""
_MOST_LINES = 1000


class _Cue(NamedTuple):
    number: int
    start: float
    end: float
    lines: list[str]


class SubtitleRecords(StreamedRecords):
    title, is_unmistakable = "subtitles", True
    suffixes: ClassVar = {".srt": title, ".vtt": title}

    @staticmethod
    def sniff(source: Source) -> bool:
        first, *rest = [line.decode(errors="replace").strip() for line in source.sample[:2]] or [""]
        timing = rest[0] if rest and first.isdecimal() else first
        return bool(re.match(r"WEBVTT(\s|$)", first) or _TIMING.fullmatch(timing))

    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Once captions are seen to roll, a cue that just repeats the last one adds nothing."""
        shown, shown_until, is_rolling = list[str](), 0.0, False
        for cue in self._cues():
            lines = [each for line in cue.lines for each in _without_tags(line)]
            repeated = _overlap(shown, lines) if cue.start - shown_until < _INSTANT else 0
            is_rolling |= 0 < repeated < len(lines) and lines[:repeated] != lines[repeated:]
            is_rolling |= cue.end - cue.start < _INSTANT or any(map(_INNER_TIME.search, cue.lines))
            if new := lines[repeated if is_rolling else 0 :]:
                yield cue.number, {"text": _sentences(new)}
            shown, shown_until = lines, cue.end

    def _cues(self) -> Iterator[_Cue]:
        is_webvtt = self.source.head.lstrip().startswith(b"WEBVTT")
        cue, paragraph, is_skipped = _Cue(0, 0, 0, []), 0, False
        for number, line in self.lines():
            if timing := _TIMING.fullmatch(line):
                has_name = paragraph == 1 and is_webvtt and not is_skipped
                if paragraph and cue.lines and (has_name or cue.lines[-1].isdecimal()):
                    cue.lines.pop()
                if cue.number:
                    yield cue
                times = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:8])
                cue, paragraph, is_skipped = _Cue(number, *times, []), 1, False
                continue
            is_skipped |= is_webvtt and not paragraph and bool(_NOT_A_CUE.fullmatch(line))
            if not line:
                paragraph, is_skipped = 0, False
            elif not is_skipped:
                if _LIKE_TIMING.fullmatch(line) or len(cue.lines) > _MOST_LINES:
                    wanted = "00:01:02,500 --> 00:01:04,000"
                    raise self.error(number, f"a cue's times are due, as in {wanted}. Mend them.")
                if not (cue.number or is_webvtt or line.isdecimal()):
                    raise self.error(
                        number, "this is in no cue. Mend it, or name another --format."
                    )
                paragraph += 1
                cue.lines.append(line)
        if cue.number:
            yield cue


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return 3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")


def _without_tags(line: str) -> list[str]:
    """Give the lines of text that a line of a cue shows."""
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), _TAG.sub("", line))
    text = text.replace("\u200e", "").replace("\u200f", "").replace("\xa0", " ")
    return list(filter(None, (each.strip() for each in _LINE_BREAK.split(text))))


def _overlap(before: list[str], after: list[str]) -> int:
    """Count the last lines of one cue with which the next starts."""
    sizes = range(min(len(before), len(after)), 0, -1)
    return next((size for size in sizes if before[-size:] == after[:size]), 0)


def _sentences(lines: list[str]) -> str:
    """Join a cue's wrapped lines. A dash starts another speaker's sentence."""
    pieces = list[str]()
    for line in lines:
        mark = _NEW_SPEAKER.match(line)
        pieces += ("\n", line[mark.end() :]) if mark else (" ", line)
    return "".join(pieces).strip()


FORMAT = SubtitleRecords
