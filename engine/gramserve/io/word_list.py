"""Reading the list of `--vocabulary`: words between blanks, or one field of a table or lexicon."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterator

from gramserve.errors import InputError, quoted, warn
from gramserve.io.amounts import amount
from gramserve.io.archives import open_files
from gramserve.io.files import InputFile, display_name
from gramserve.io.formats.detection import open_binary, open_records, refuse_other_documents
from gramserve.io.records import names
from gramserve.io.records.base import Field, Records
from gramserve.io.records.text_field import encoded
from gramserve.io.sources import Reading, Source
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import MARKERS
from gramserve.text.words import split

_FLAG = "--vocabulary-field"
_BLOCK_BYTES = 1 << 20
_FORMATS = {".csv": "csv", ".json": "json", ".jsonl": "jsonl", ".tsv": "tsv"}
_WORD = re.compile(rb"[^ \t\r\n]+")
_NUMBER = re.compile(rb"[-+]?\d+(\.\d+)?([eE][-+]?\d+)?")
_NOT_A_WORD = re.compile(rb"<eps>|#\d+|;;;.*")
"""Kaldi's empty and disambiguation symbols, and a comment of CMUdict."""
_VARIANT = re.compile(rb"(?<=.)\(\d+\)$")
"""What marks a second pronunciation, as in `read(2)`."""
_MARKERS = {*MARKERS, *(marker.upper() for marker in MARKERS)}
_TOTAL = re.compile(rb"(?i)(grand )?totale?s?:?|summe|sum|gesamt")
_SEPARATORS = re.compile(rb"(?<=\d)[,.' ](?=\d{3})")
_FLAGS = re.compile(rb"^[^\s/]*[^\s/\\]/\S")
_AFTER_STEM = re.compile(rb"((?<!\\)/|\t| +\w\w:).*")
"""An entry of Hunspell goes on with its flags, and with fields such as `po:noun`."""
_LINES_TO_JUDGE, _MOST_PHONES = 20, 0.25


def read_word_list(
    name: str,
    field: str | None,
    encoding: str | None,
    tokenizer: Tokenizer,
    report: Callable[[str], None],
) -> Interner:
    """Return the listed words in their order, cut and cased as the model's queries will be."""
    listed, how = Interner(), ""
    with contextlib.closing(open_files([name])) as files:
        for file in files:
            how, batches = _open(file, Reading(encoding=encoding, field=field))
            for words in batches:
                text = Text.of_bytes([word for word in words if word not in _MARKERS])
                listed.intern(*split(text if tokenizer.subwords else tokenizer.rewrite(text))[:2])
    if listed.size == len(MARKERS):
        raise InputError(f"{display_name(name)} lists no words. Put one on each line.")
    report(
        f"Read {display_name(name)} as a list of {amount(listed.size - len(MARKERS), 'word')}"
        f"{how}. The first is {quoted(listed.word(len(MARKERS)))}"
    )
    return listed


def _open(file: InputFile, reading: Reading) -> tuple[str, Iterator[list[bytes]]]:
    """Return where the words are, for a summary, and batches of them."""
    if records := open_binary(file, reading):
        return _of_records(records, reading)
    source, field = Source(file, reading.encoding), reading.field
    is_column = field is None or (field.isdecimal() and int(field[:9]) > 0)
    if source.sample and (source.suffix in _FORMATS or not is_column):
        reading = reading._replace(format=_FORMATS.get(source.suffix, "auto"))
        if records := open_records(source, reading):
            return _of_records(records, reading)
    refuse_other_documents(source)
    if not field and _is_hunspell(source):
        return ", in Hunspell's format", _stems(source)
    if column := int(field[:9]) if field and is_column else _column_of(source):
        return f", in column {column}", _in_column(source, column)
    blocks = source.text_blocks(_BLOCK_BYTES, split="words")
    return "", (_WORD.findall(block.data) for block in blocks)


def _of_records(records: Records, reading: Reading) -> tuple[str, Iterator[list[bytes]]]:
    if reading.field:
        field = records.find(reading.field, _FLAG)
    else:
        fields = records.named(names.NGRAM) or [
            each for each in records.others() if not each.is_numeric
        ]
        if len(fields) != 1:
            raise records.refusal("it is not clear which has the words.", f"Name it with {_FLAG}.")
        field = fields[0]
    return f", in {field}", _in_field(records, field, reading.encoding)


def _in_field(records: Records, field: Field, encoding: str | None) -> Iterator[list[bytes]]:
    numeric = [each for each in records.others(field) if each.is_numeric]
    total = _Total(records.name)
    for _, columns in records.read([field, *numeric]):
        rows = [[encoded(cell, encoding)[0] for cell in row] for row in zip(*columns, strict=True)]
        yield _entries([word for row in total.without(rows) for word in _WORD.findall(row[0])])


class _Total:
    """Drops a spreadsheet's row of totals, which has a number that is the sum of those above it."""

    def __init__(self, name: str) -> None:
        self._name, self._sums = name, Counter[int]()

    def without(self, rows: list[list[bytes]]) -> Iterator[list[bytes]]:
        for row in rows:
            digits = {place: _SEPARATORS.sub(b"", cell) for place, cell in enumerate(row)}
            numbers = {place: int(cell[:30]) for place, cell in digits.items() if cell.isdigit()}
            is_sum = any(0 < number == self._sums[place] for place, number in numbers.items())
            if is_sum and any(map(_TOTAL.fullmatch, row)):
                warn(f"{self._name}: the row of totals is left out.")
            else:
                self._sums.update(numbers)
                yield row


def _is_hunspell(source: Source) -> bool:
    """Its first line says roughly how many entries it has, which may have flags after a slash."""
    first, *rest = source.sample or [b""]
    size = re.fullmatch(rb"(\d{1,9})(\s+[#/].*)?", first)
    if not size or 2 * int(size[1]) < len(rest):
        return False
    with_flags = sum(_FLAGS.search(line) is not None for line in rest)
    return source.suffix == ".dic" or 10 * with_flags > len(rest)


def _stems(source: Source) -> Iterator[list[bytes]]:
    has_flags, is_first = False, True
    for block in source.text_blocks(_BLOCK_BYTES):
        lines = (block.data.lstrip() if is_first else block.data).split(b"\n")[is_first:]
        entries = [line for line in lines if line[:1] not in b" \t#/"]  # which start comments
        has_flags, is_first = has_flags or any(map(_FLAGS.search, entries)), False
        stems = (_AFTER_STEM.sub(b"", each).replace(b"\\/", b"/") for each in entries)
        yield [word for stem in stems for word in _WORD.findall(stem)]
    if has_flags:
        warn(
            f"{source.name} is a Hunspell dictionary, whose affixes are not expanded, so only its "
            "stems are listed. To list every form, expand it first with `unmunch`."
        )


def _column_of(source: Source) -> int | None:
    """Find the words in lines of a word and a number, such as those of Kaldi's words.txt."""
    rows = [_WORD.findall(line) for line in source.sample]
    if len(rows) > 1 and all(len(row) == 2 for row in rows):
        numeric = [all(_NUMBER.fullmatch(row[place]) for row in rows) for place in (0, 1)]
        if numeric[0] != numeric[1]:
            return numeric.index(False) + 1
    rows = [row for row in rows if not _NOT_A_WORD.fullmatch(row[0])]
    later = [word for row in rows for word in row[1:]]
    has_phones = len(set(later)) < _MOST_PHONES * len(later) and all(len(row) > 1 for row in rows)
    if (
        len(rows) >= _LINES_TO_JUDGE
        and has_phones
        and 2 * len({row[0] for row in rows}) > len(rows)
    ):
        warn(
            f"{source.name} looks like a lexicon, but all that it holds is taken as words. For its "
            f"first column alone, pass {_FLAG} 1."
        )
    return None


def _in_column(source: Source, column: int) -> Iterator[list[bytes]]:
    total = _Total(source.name)
    for block in source.text_blocks(_BLOCK_BYTES):
        rows = [_WORD.findall(line) for line in block.data.split(b"\n")]
        for number, row in enumerate(rows):
            if 0 < len(row) < column:
                raise block.error(number, f"there is no column {column}. Check {_FLAG}.")
        yield _entries([row[column - 1] for row in total.without(rows) if row])


def _entries(words: list[bytes]) -> list[bytes]:
    """Give the words that the entries of a lexicon or a symbol table stand for."""
    return [_VARIANT.sub(b"", word) for word in words if not _NOT_A_WORD.fullmatch(word)]
