"""NIST's CTM: a line for each word, with its times. A record is one channel of one utterance."""

import itertools
import re
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from gramserve.io.formats.transcripts import NO_WORD, SECONDS, Transcripts, nearly_all, sample_of
from gramserve.io.sources import Source

_WORD = re.compile(
    rf"(\S+)\s+(\S+)\s+({SECONDS}|\*)\s+({SECONDS}|\*)\s+(\S+)"
    r"(?:\s+(?:[-+]?[\d.]+(?:[eE][-+]?\d+)?|NA)(?:\s+\S+){0,2})?"
)
"""After the word may come a confidence, a type and a speaker."""
_LONG_UTTERANCE, _MOST_WORDS, _PAUSE = 100, 10_000, 0.5
"""A whole recording is cut at a pause of so many seconds, once it has had so many words."""


class _Word(NamedTuple):
    number: int
    channel: tuple[str, str]
    start: float
    end: float
    text: str


class CtmRecords(Transcripts):
    title = "CTM"
    suffixes: ClassVar = {".ctm": title}

    @staticmethod
    def sniff(source: Source) -> bool:
        lines = sample_of(source)
        found = list(filter(None, map(_WORD.fullmatch, lines)))
        if source.suffix == ".ctm":
            return bool(found) or not lines
        timed = [each for each in found if each[4] == "*" or ("." in each[4] and len(each[2]) <= 2)]
        has_words = any(re.search(r"[^\W\d]", each[5]) for each in timed)
        goes_on = 2 * len({each.group(1, 2) for each in timed}) <= len(timed)
        return has_words and goes_on and nearly_all(len(timed), lines)

    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        for _, words in itertools.groupby(self._words(), lambda word: word.channel):
            held: list[_Word] = []
            for word in words:
                is_cut = len(held) >= _LONG_UTTERANCE and word.start - held[-1].end >= _PAUSE
                if is_cut or len(held) == _MOST_WORDS:
                    yield self._record(held)
                    held = []
                held.append(word)
            yield self._record(held)

    def _record(self, words: list[_Word]) -> tuple[int, dict[str, str]]:
        number, (file, channel), start, _, _ = words[0]
        text = self.spoken(number, " ".join(word.text for word in words))
        return number, {"id": f"{file}/{channel}/{start:g}", "file": file, "text": text}

    def _words(self) -> Iterator[_Word]:
        """Yield all the words, but of alternatives only the first."""
        is_passed_over = False
        for number, line in self.filled_lines():
            if not (found := _WORD.fullmatch(line)):
                raise self.error(
                    number,
                    "a word of CTM is a file, a channel, a time, a duration and the word. Mend the "
                    "line, or name another --format.",
                )
            file, channel, start, duration, text = found.groups()
            if text.upper() in ("<ALT_BEGIN>", "<ALT>", "<ALT_END>"):
                is_passed_over = text.upper() == "<ALT>"
            elif not is_passed_over and text not in (NO_WORD, "<eps>"):
                begins, lasts = (0.0 if each == "*" else float(each) for each in (start, duration))
                yield _Word(number, (file, channel), begins, begins + lasts, text)


FORMAT = CtmRecords
