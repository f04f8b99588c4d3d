"""The base of the formats that hold a text in several languages, of which one is to be read."""

import contextlib
import hashlib
import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from gramserve.errors import InputError, warn
from gramserve.io.amounts import amount
from gramserve.io.records.base import SAMPLE_RECORDS
from gramserve.io.records.rewriting import Rewriter
from gramserve.io.records.streamed import StreamedRecords

SOURCE, TARGET = "source", "target"
"""In place of the code of a language that a file does not state. `--language` takes them too."""
FUZZY, OBSOLETE = "fuzzy entry", "obsolete entry"
_EMPTY, _ELSEWHERE = "empty entry", "entry in another language"
_MOST_LISTED = 30

Unit: TypeAlias = tuple[int, str, str, dict[str, Any], str]
"""A unit's place, its id if it has one, its source language, its side in each language, and why its
translations are not to be trusted, if they are not. Codes of languages are as `tidy` gives them."""


class LanguageError(InputError):
    """A file has no text in the language that was asked for. Among several files, it is skipped."""


def tidy(code: str) -> str:
    """Write a language's code so that two spellings of it are equal."""
    return code.strip().lower().replace("_", "-")


def primary(code: str) -> str:
    """Give a tidy code without its region or script."""
    return code.partition("-")[0].partition("@")[0]


def digest(text: str) -> str:
    """Make an id of a text."""
    return hashlib.sha256(text.strip().encode(errors="replace")).hexdigest()[:24]


class Translations(StreamedRecords):
    """A subclass gives `units`. A record has a unit's `id` and its `text`."""

    batch_size, is_unmistakable = 100, True
    with_source = False
    """Whether a record also has the unit's `source` text. Set it before anything is read."""
    has_own_ids = True
    """Whether the file states its units' ids, so that a repeated one is a fault."""

    @abstractmethod
    def units(self) -> Iterator[Unit]:
        """Yield each unit of the file."""

    @staticmethod
    def text_of(side: Any, /) -> str:
        """Give the text of a unit's side. It is asked only of those that are read."""
        return str(side)

    def rewriter(self, field: str | None) -> Rewriter:
        self.with_source = True
        return super().rewriter(field)

    def parse(self) -> Iterator[tuple[int, dict[str, str]]]:
        units = self.units()
        sample = list(itertools.islice(units, SAMPLE_RECORDS))
        wanted = self.language = tidy(self.reading.language or "") or self._target_of(sample)
        seen, is_found, text_of = dict[str, None](), False, self.text_of
        with_source = self.with_source or SOURCE in (self.reading.field, *self.reading.keep_fields)
        for number, own_id, source, sides, doubt in itertools.chain(sample, units):
            code = wanted if wanted in sides else _closest(wanted, source, sides)
            if code is None:
                seen.update(dict.fromkeys(sides))
                self.skipped[_ELSEWHERE if sides.keys() - {source} else _EMPTY] += 1
            elif doubt and (code != source or doubt == OBSOLETE):
                is_found = True
                self.skipped[doubt] += 1
            elif text := text_of(sides[code]):
                is_found = True
                record = {"id": own_id, "text": text}
                if with_source:
                    record[SOURCE] = text_of(sides[source]) if source in sides else ""
                yield number, record
            else:
                is_found = True
                self.skipped[_EMPTY] += 1
        self._check_languages(seen, is_found)

    def _target_of(self, sample: list[Unit]) -> str:
        """Choose the only language that is not the source, or else the only language."""
        languages = {code: None for _, _, _, sides, _ in sample for code in sides}
        sources = {source for _, _, source, _, _ in sample}
        targets = [code for code in languages if code not in sources] or list(languages)
        if len(targets) > 1:
            raise InputError(
                f"{self.name} has text in {_listed(languages)}, and it is not clear which to read. "
                f"Name one, as in --language={targets[-1]!r}."
            ).with_fields(option="language")
        return targets[0] if targets else TARGET

    def _check_languages(self, others: Iterable[str], is_found: bool) -> None:
        """`others` are the languages of the units that lacked the wanted one."""
        if others and not is_found:
            raise LanguageError(
                f"{self.name} has no text in {self.language}, but only in {_listed(others)}. Name "
                "one of those with --language."
            ).with_fields(option="language")
        if self.skipped[_ELSEWHERE] and not self.reading.language:
            warn(
                f"{self.name} starts in {self.language}, which is read, but later has entries in "
                f"only {_listed(others)}. To choose, pass --language."
            )


def _closest(wanted: str, source: str, sides: dict[str, Any]) -> str | None:
    """Find a code that is a variety of the wanted one, as de-DE is of de, or a side by its name."""
    for code in sides:
        if code.startswith(wanted) and code[len(wanted)] in "-@":
            return code
    if wanted == SOURCE and source in sides:
        return source
    targets = [code for code in sides if code != source]
    return targets[0] if wanted == TARGET and len(targets) == 1 else None


def _listed(codes: Iterable[str]) -> str:
    return ", ".join(ascii(code[:40])[1:-1] for code in itertools.islice(codes, _MOST_LISTED))


class FileLanguages:
    """Keeps the files of one command to one language, as a folder may have a file for each."""

    def __init__(self, wanted: str | None) -> None:
        self._wanted, self._has_any = wanted, False
        self._files: dict[str, str] = {}
        """The first file of each language."""
        self._lacking: list[LanguageError] = []

    @contextlib.contextmanager
    def skipping_others(self) -> Iterator[None]:
        """Leave a block that opens a file, if that has nothing in the wanted language."""
        try:
            yield
        except LanguageError as error:
            self._lacking.append(error)

    def add(self, name: str, language: str | None) -> None:
        """Note a file that is to be read. Refuse it if that would mix languages unasked."""
        self._has_any = True
        if language and language not in (SOURCE, TARGET) and not self._wanted:
            self._files.setdefault(primary(language), name)
        if len(self._files) > 1:
            (first, first_name), (second, _) = self._files.items()
            raise InputError(
                f"{first_name} is in {_listed([first])}, but {name} is in {_listed([second])}. "
                "Name one with --language, and files that lack it are skipped."
            ).with_fields(option="language")

    def finish(self) -> None:
        """Say how many files were skipped, or raise the first one's error if all were."""
        if self._lacking and not self._has_any:
            raise self._lacking[0]
        if self._lacking:
            warn(f"Skipped {amount(len(self._lacking), 'file')} with no text in {self._wanted}.")
