"""Reading count files: `ngram TAB count` and its variants, Web1T, and Google Books."""

import re
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Ints, offsets_of, ranges
from gramserve.building.estimation.missing_ngrams import imply_counts
from gramserve.building.formats.fields import TOO_LARGE, Fields, Interned
from gramserve.building.formats.lines import Block
from gramserve.building.formats.sources import BOOKS_V3, Source
from gramserve.building.table.linking import Listed, link
from gramserve.building.table.sorting import add_up
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.errors import InputError, quoted, warn
from gramserve.stores import MAX_ORDER
from gramserve.stores.protocol import Value
from gramserve.text.interner import Interner
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import BEGIN, END, UNKNOWN

_ALIASES = {b"<UNK>": UNKNOWN, b"<S>": BEGIN, b"</S>": END}
_BOOKS_ALIASES = {b"_START_": BEGIN, b"_END_": END, b"_start_": BEGIN, b"_end_": END}
_WHOLE = re.compile(rb"\d+(\.\d+)?")
_MISSING = ("nan", "inf", "infinity", "n/a", "na", "null", "none")
_FIRST_LINE = re.compile(rb"[ \t\r\n]*([^\n]*)\n")


class _Shape(Enum):
    COUNT_LAST = "the n-gram, a tab and the count"
    COUNT_FIRST = "the count, a tab and the n-gram"
    BOOKS_V2 = "the n-gram, the year, the count and the volumes, with tabs between"
    BOOKS_V3 = "the n-gram, then a tab and `year,count,volumes` for each year"


class _Task(NamedTuple):
    block: Block
    shape: _Shape
    encoding: str | None


class _Rows(NamedTuple):
    name: str
    words: Interned
    lengths: Ints
    counts: Ints


def read_counts(
    work: Workspace,
    sources: Iterable[Source],
    report: Callable[[str], None],
    *,
    books: bool,
    order: int | None,
    lowercase: bool,
) -> Table:
    """Repeats are summed. N-grams longer than `order` are left out."""
    tokenizer = Tokenizer.create("whitespace", lowercase)
    declared: dict[str, int] = {}
    found: dict[str, int] = {}
    tasks = (
        task for source in sources for task in _tasks(source, books, work.block_bytes, declared)
    )
    vocabulary, listed = Interner(), []
    for rows in work.map(lambda task: _parse(task, tokenizer), tasks):
        found[rows.name] = found.get(rows.name, 0) + len(rows.counts)
        ids, starts = rows.words.merged_into(vocabulary), offsets_of(rows.lengths)
        for n in np.flatnonzero(np.bincount(rows.lengths)[: (order or MAX_ORDER) + 1]).tolist():
            chosen = np.flatnonzero((rows.lengths == n) & (rows.counts > 0))
            words = work.keep(ids[(starts[chosen, None] + np.arange(n)).reshape(-1)])
            listed.append(Listed(n, words, {Value.COUNT: work.keep(rows.counts[chosen])}))
    for name, expected in declared.items():
        if expected != found[name]:
            warn(f"{name}: the first line counts {expected:,} rows, but there are {found[name]:,}.")
    listed = [part for part in listed if len(part)]
    if not listed:
        raise InputError(f"{', '.join(list(found)[:3]) or 'The input'}: there are no counts.")
    longest = max(part.order for part in listed)
    if order and order > longest:
        warn(f"--order is {order}, but the counts stop at {longest}-grams, and so does the model.")
    aliases = _ALIASES | _BOOKS_ALIASES if books else _ALIASES
    report("Sorting n-grams")
    return _make_table(work, vocabulary, listed, longest, aliases)


def _tasks(source: Source, books: bool, size: int, declared: dict[str, int]) -> Iterator[_Task]:
    shape, started = _shape_of(source, books), False
    for block in source.blocks(size):
        if not started and (first := _FIRST_LINE.match(block.data)) and first[1].strip():
            started, line = True, first[1].strip()
            if line.isdigit():
                declared[source.name] = declared.get(source.name, 0) + int(line[:19])
                block = block.part(first.end())
            elif _is_header(line, shape) and len(source.sample) > 1:
                warn(f"{source.name}: the first line, {quoted(line)}, is taken as a header.")
                block = block.part(first.end())
        yield _Task(block, shape, source.encoding)


def _is_header(line: bytes, shape: _Shape) -> bool:
    """Whether a line has a name where the count would be, and not a count that went wrong."""
    cells = line.split(b"\t") if b"\t" in line else line.split()
    name = cells[0 if shape is _Shape.COUNT_FIRST else -1].decode(errors="replace").strip()
    return len(cells) > 1 and name.lower() not in _MISSING and name[:1].isalpha()


def _shape_of(source: Source, books: bool) -> _Shape:
    if books:
        return _Shape.BOOKS_V3 if source.mostly(BOOKS_V3) else _Shape.BOOKS_V2
    lines = source.sample[1:] or source.sample
    tabbed = any(b"\t" in line for line in lines)
    rows = [line.split(b"\t") if tabbed else line.split() for line in lines]
    first, last = (sum(bool(_WHOLE.fullmatch(row[i].strip())) for row in rows) for i in (0, -1))
    if tabbed and all(len(row) > 2 and row[-2].strip().isdigit() for row in rows):
        raise InputError(
            f"{source.name}: every line has two columns of numbers. Keep one column of counts, "
            "and put spaces between an n-gram's words. For Google Books, pass --format books."
        )
    # Rows like `1990 TAB 5` are read the usual way, even if a few bad counts are among them.
    return _Shape.COUNT_FIRST if first > 2 * last else _Shape.COUNT_LAST


def _parse(task: _Task, tokenizer: Tokenizer) -> _Rows:
    block, shape, encoding = task
    fields = Fields.of(block, tokenizer.rewrite(block.text(encoding)))
    firsts, sizes = fields.firsts, fields.sizes
    books = shape in (_Shape.BOOKS_V2, _Shape.BOOKS_V3)
    lengths = _before_tab(fields) if books else sizes - 1
    numbers = sizes - lengths
    bad = (lengths < 1) | (numbers < (3 if shape is _Shape.BOOKS_V2 else 1))
    if bad.any():
        advice = "If commas or semicolons separate the columns, save the file with tabs."
        raise fields.error(firsts[bad.argmax()], f"expected {shape.value}. {advice}")
    if (lengths > MAX_ORDER).any():
        problem = f"the n-gram has over {MAX_ORDER} words. If this is text, pass --format text."
        raise fields.error(firsts[lengths.argmax()], problem)
    if shape is _Shape.BOOKS_V3:
        yearly = _counts(fields, ranges(firsts + lengths, numbers), shape)
        counts = add_up(yearly, np.repeat(np.arange(len(firsts)), numbers), len(firsts))
    elif shape is _Shape.COUNT_FIRST:
        counts, firsts = _counts(fields, firsts, shape), firsts + 1
    else:
        counts = _counts(fields, firsts + lengths + books, shape)
    if shape is _Shape.COUNT_LAST:
        _check_columns(fields)
    return _Rows(block.name, fields.intern(ranges(firsts, lengths)), lengths, counts)


def _before_tab(fields: Fields) -> Ints:
    """How many fields of each row come before its first tab."""
    data, edges, _ = fields.words
    tabs = np.append(np.flatnonzero(data == ord("\t")), len(data))
    first_tabs = tabs[np.searchsorted(tabs, edges[fields.firsts, 0])]
    before: Ints = np.searchsorted(edges[:, 0], first_tabs) - fields.firsts
    return before.clip(max=fields.sizes)


def _check_columns(fields: Fields) -> None:
    """Refuse `a b TAB 3 TAB 7` and `a b TAB 1 234`: the last field alone would be a misreading."""
    before = _before_tab(fields)
    rows = np.flatnonzero(before < fields.sizes - 1)
    data, edges, _ = fields.words
    last = fields.firsts[rows] + fields.sizes[rows] - 1
    words_by_tabs = (before[rows] == 1) & (data[edges[last - 1, 1]] == ord("\t"))
    if not words_by_tabs.all():
        problem = "more than a count follows the tab. Keep one column of counts, in plain digits."
        raise fields.error(last[words_by_tabs.argmin()], problem)


def _counts(fields: Fields, chosen: Ints, shape: _Shape) -> Ints:
    counts = fields.counts(chosen, between_commas=shape is _Shape.BOOKS_V3)
    if (counts < 0).any():
        bad = (counts < 0).argmax()
        word = quoted(fields.words.word(chosen[bad]))
        problem = f"the count {word} is 2^63 or more. Scale the counts down."
        if counts[bad] != TOO_LARGE:
            problem = (
                f"{word} is not a count, which is a whole number in plain, unquoted digits. "
                f"A line is {shape.value}. If this is text, pass --format text."
            )
        raise fields.error(chosen[bad], problem)
    return counts


def _make_table(
    work: Workspace, words: Interner, listed: list[Listed], order: int, aliases: dict[bytes, int]
) -> Table:
    used, counts = np.zeros(words.size, np.bool_), np.zeros(words.size, np.int64)
    for part in listed:
        used[part.words.array] = True
        if part.order == 1:
            add_up(part.values[Value.COUNT].array, part.words.array.astype(np.int64), counts)
    vocabulary, renumber = words.by_weight(counts, used, aliases)
    kept = np.flatnonzero(used)
    unigrams = add_up(counts[kept], renumber[kept], vocabulary.size)
    table = Table(vocabulary, link(work, listed, renumber, {Value.COUNT: unigrams}, order))
    imply_counts(work, table)
    if table.levels[0].values[Value.COUNT].array[END] == 0:
        warn("The counts have no </s>, so it is scored as unknown. Ask for logprob without eos.")
    return table
