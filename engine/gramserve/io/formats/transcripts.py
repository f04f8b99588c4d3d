"""What the transcripts of NIST's sclite have in common: comments, and marks for scoring."""

import re
from collections.abc import Iterator

from gramserve.io.records.streamed import StreamedRecords
from gramserve.io.sources import Source

NO_WORD = "@"
SECONDS = r"\d+(?:\.\d*)?|\.\d+"

_COMMENT = ";;"
_ALTERNATIVES = re.compile(r"\{([^{}/]*)/[^{}]*\}")
_OPTIONAL = re.compile(r"(?<!\S)\((\S+)\)(?!\S)")
_WORD_TAGS = re.compile(r"(?<=[^\s\\]);\S+")
_PRONUNCIATION = re.compile(r"(?<=\S)\(\d\)(?!\S)")
_NOT_WORDS = {NO_WORD, "<s>", "</s>"}
_NEARLY_ALL = 0.9


class Transcripts(StreamedRecords):
    def filled_lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line that is neither blank nor a comment, after its number."""
        lines = ((number, line.replace("\xa0", " ").strip()) for number, line in self.lines())
        return ((number, line) for number, line in lines if line and not line.startswith(_COMMENT))

    def spoken(self, number: int, transcript: str) -> str:
        """Give the words of a transcript, with the first of any alternatives."""
        replaced = 1
        while replaced:  # from the inside out
            transcript, replaced = _ALTERNATIVES.subn(r" \1 ", transcript)
        if transcript.count("{") != transcript.count("}"):
            raise self.error(number, "a brace has no partner. Write alternatives as { um / uh }.")
        transcript = _WORD_TAGS.sub("", transcript).replace("\\;", ";")
        transcript = _OPTIONAL.sub(r"\1", _PRONUNCIATION.sub("", transcript))
        words = re.findall(r"[^ \t\r]+", transcript)
        return " ".join(word for word in words if word not in _NOT_WORDS)


def sample_of(source: Source) -> list[str]:
    """Give the first lines of a file, without comments."""
    lines = (line.decode(errors="replace").strip() for line in source.sample)
    return [line for line in lines if not line.startswith(_COMMENT)]


def nearly_all(matches: int, lines: list[str]) -> bool:
    """Whether so many of a sample's lines show its format. Reading will name any other."""
    return matches > 0 and matches >= min(_NEARLY_ALL * len(lines), max(len(lines) - 1, 3))
