"""The PO files of gettext. An entry has an English message, and a translation or its plural forms.

polib would hold a whole file in memory, so they are read here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from gramserve.io.records.translations import (
    FUZZY,
    OBSOLETE,
    TARGET,
    Translations,
    Unit,
    digest,
    tidy,
)
from gramserve.io.sources import Source

_STRING = r'"((?:[^"\\]|\\.)*+)"'
_LINE = re.compile(rf"(msgctxt|msgid|msgid_plural|msgstr|msgstr\[\d+\]|)\s*{_STRING}")
_ESCAPE = re.compile(r"((?:\\[0-7]{1,3}|\\x[0-9a-fA-F]{1,2})+)|\\(.)")
_ESCAPED = {"n": "\n", **dict.fromkeys("tabfrv", " ")}
_CHARSET = re.compile(rb'^"Content-Type:[^\n]*charset=([\w.-]+)', re.MULTILINE | re.IGNORECASE)


@dataclass
class _Entry:
    line: int = 0
    doubt: str = ""
    strings: dict[str, list[str]] = field(default_factory=dict)
    """The pieces that follow each keyword."""

    @property
    def is_whole(self) -> bool:
        return "msgstr" in self.strings or "msgstr[0]" in self.strings

    def __getitem__(self, keyword: str) -> str:
        return _ESCAPE.sub(_unescaped, "".join(self.strings.get(keyword, ()))).strip()


def _unescaped(escape: re.Match[str]) -> str:
    if not escape[1]:
        return _ESCAPED.get(escape[2], escape[2])
    numbers = (int(n[1:], 16) if n[0] == "x" else int(n, 8) for n in escape[1].split("\\")[1:])
    return bytes(each & 0xFF or ord(" ") for each in numbers).decode(errors="replace")


class PoRecords(Translations):
    """An entry is known by its context and its message, so its id is a digest of those."""

    title, has_own_ids = "gettext's PO", False
    suffixes: ClassVar = {".po": title}

    @staticmethod
    def sniff(source: Source) -> bool:
        lines = [line for line in source.sample if not line.startswith(b"#")]
        starts_so = re.match(rb'msg(id|ctxt)\s+"', lines[0]) if lines else source.suffix == ".po"
        return bool(starts_so) and (not lines or b"msgstr" in source.head)

    def units(self) -> Iterator[Unit]:
        if charset := _CHARSET.search(self.source.head):
            self.source.declare(charset[1].decode())
        source, target = "en", TARGET
        for entry in self._entries():
            if not entry["msgid"] and "msgctxt" not in entry.strings and entry.doubt != OBSOLETE:
                header = dict(re.findall(r"^([\w-]+):[ ]*(\S+)", entry["msgstr"], re.MULTILINE))
                source = tidy(header.get("X-Source-Language", source))
                target = tidy(header.get("Language", target))
                target = TARGET if target == source else target
                continue
            forms = [keyword for keyword in entry.strings if keyword.startswith("msgstr")]
            for number, form in enumerate(forms):
                message = entry["msgid_plural" if number else "msgid"] if number < 2 else ""
                sides = {source: message, target: entry[form]}
                doubt = entry.doubt if entry[form] or entry.doubt == OBSOLETE else ""
                yield entry.line, self._id_of(entry, number), source, sides, doubt

    @staticmethod
    def _id_of(entry: _Entry, form: int) -> str:
        return digest(f"{entry['msgctxt']}\x04{entry['msgid']}") + (f"/{form}" if form else "")

    def _entries(self) -> Iterator[_Entry]:
        entry, pieces = _Entry(), None
        for number, line in self.lines():
            is_obsolete = line.startswith("#~") and not line.startswith("#~|")
            line = line[2:].lstrip() if is_obsolete else line
            if not line:
                continue
            if entry.is_whole and line.startswith(("#", "msgid", "msgctxt")):
                yield entry
                entry, pieces = _Entry(), None
            if line.startswith("#"):
                if line.startswith("#,") and "fuzzy" in re.split(r"[\s,]+", line):
                    entry.doubt = FUZZY
                continue
            found = _LINE.fullmatch(line)
            if found and found[1] and found[1] not in entry.strings:
                pieces = entry.strings[found[1]] = []
            elif not found or found[1] or pieces is None:
                raise self.error(
                    number, 'this is not the keyword or "string" that was due. Mend the entry.'
                )
            pieces.append(found[2])
            entry.line, entry.doubt = entry.line or number, OBSOLETE if is_obsolete else entry.doubt
        if entry.is_whole:
            yield entry
        elif entry.strings:
            raise self.error(entry.line, "the entry has no msgstr. The file may be cut short.")


FORMAT = PoRecords
