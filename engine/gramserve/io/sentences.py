"""Reading the sentences of a memory, and their ids, from text or from records."""

import contextlib
from dataclasses import dataclass, field

from gramserve.errors import QueryError, input_error, quoted
from gramserve.io.archives import open_files
from gramserve.io.formats.detection import open_binary, open_records, refuse_other_documents
from gramserve.io.plain_text import check_plain_text
from gramserve.io.queries import blocks_of
from gramserve.io.records.base import Field, Records
from gramserve.io.records.text_field import Lines, choose_text
from gramserve.io.records.translations import FileLanguages, Translations, digest
from gramserve.io.sources import Reading, Source
from gramserve_client.protocol.memories import LONGEST_ID, check_k, check_sentences

_EXPORTED = {"id", "text", "k"}
"""The fields that `gramserve memory export` writes."""


@dataclass
class Sentences:
    texts: dict[str, str] = field(default_factory=dict)
    """By id."""
    k: float | None = None
    """That of an exported memory."""
    skipped: int = 0
    """The records that have an id and no text."""
    _repeats: dict[str, int] = field(default_factory=dict)

    def add(self, own_id: str | None, text: str, source: str = "") -> str | None:
        """Add a sentence, or else say what is wrong with it.

        One that has no id gets one from the `source` that it translates, or else from its text. So
        a second import adds nothing twice.
        """
        if own_id is None:
            made = digest(source or text)
            self._repeats[made] = repeat = self._repeats.get(made, 0) + 1
            own_id = made if repeat == 1 else f"{made}-{repeat}"
        if own_id in self.texts:
            return f"the id {quoted(own_id)} is repeated. Name other ids with --id-field, or none."
        try:
            self.texts |= check_sentences([text], [own_id])
        except QueryError as error:
            return error.about("the sentence")
        return None


def read_sentences(names: list[str], reading: Reading, id_field: str | None) -> Sentences:
    """Read files, folders or archives whole, so that a fault is found before anything is written.

    A record that has an id is one sentence. Otherwise each line is. `id_field` may be "none".
    """
    found, languages = Sentences(), FileLanguages(reading.language)
    with contextlib.closing(open_files(names)) as files:
        for file in files:
            with languages.skipping_others():
                opened = open_binary(file, reading) or _open_text(
                    Source(file, reading.encoding), reading
                )
                if isinstance(opened, Translations):
                    opened.with_source = True
                if isinstance(opened, Source) or opened.fields:
                    languages.add(file.name, getattr(opened, "language", None))
                _read_file(opened, reading, id_field, found)
    languages.finish()
    return found


def _read_file(
    opened: Records | Source, reading: Reading, id_field: str | None, found: Sentences
) -> None:
    if isinstance(opened, Translations) and opened.fields and id_field is None:
        _read_translations(opened, reading, found)
    elif (ids := _field_of_ids(opened, id_field)) and isinstance(opened, Records):
        _read_records(opened, ids, reading, found)
    else:
        for block in blocks_of(opened, reading, Lines.CORPUS):
            lines = block.data.decode(errors="surrogateescape").split("\n")
            for number, line in enumerate(lines):
                if line.strip() and (problem := found.add(None, line.rstrip("\r"))):
                    raise block.error(number, problem)


def _read_translations(records: Translations, reading: Reading, found: Sentences) -> None:
    """Two catalogues may have the same message, and so the same id, without a fault."""
    fields = [records.find(each, "--field") for each in ("id", reading.field or "text", "source")]
    for numbers, columns in records.read(fields):
        for number, own_id, text, source in zip(numbers, *columns, strict=True):
            if len(own_id.encode(errors="replace")) > LONGEST_ID or not own_id.isprintable():
                own_id = digest(own_id)
            if own_id in found.texts and not records.has_own_ids:
                own_id, source = "", own_id
            if problem := found.add(own_id or None, text, source):
                raise records.error(number, problem)
    records.warn_of_skipped()


def _open_text(source: Source, reading: Reading) -> Records | Source:
    if not source.sample or (reading.format == "text" and not reading.field):
        return source
    refuse_other_documents(source)
    if records := open_records(source, reading):
        return records
    check_plain_text(source)
    return source


def _field_of_ids(opened: Records | Source, spec: str | None) -> Field | None:
    if spec == "none" or (isinstance(opened, Records) and not opened.fields):
        return None
    if isinstance(opened, Records):
        named = (each for each in opened.fields if (each.name or "").strip().lower() == "id")
        return opened.find(spec, "--id-field") if spec else next(named, None)
    if spec and opened.sample:
        raise input_error(opened.name, 1, "this is plain text, which has no ids. Drop --id-field.")
    return None


def _read_records(records: Records, ids: Field, reading: Reading, found: Sentences) -> None:
    text = choose_text(records, reading.field, ids)
    samples = {each.name: each.sample for each in records.fields}
    if is_export := records.delimiter is None and samples.keys() >= _EXPORTED:
        try:
            found.k = check_k(float(next(filter(None, samples["k"]), "")))
        except ValueError:
            raise records.error(1, "k is not a memory's weight. Mend or remove it.") from None
    for numbers, columns in records.read([ids, text]):
        for number, own_id, words in zip(numbers, *columns, strict=True):
            if not (words.strip() or is_export):
                found.skipped += bool(own_id)
            elif problem := found.add(own_id, words):
                raise records.error(number, problem)
    records.warn_of_skipped()
