"""Reading plain lines of counts: `ngram TAB count`, its reverse, and those of Google Books.

`records.count_lines` turns any other list of counts into such lines.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Ints, offsets_of, ranges
from gramserve.building.estimation.missing_ngrams import first_outnumbered, imply_counts
from gramserve.building.parsers.arpa import ngram_lines
from gramserve.building.parsers.fields import TOO_LARGE, Fields, Interned
from gramserve.building.table.linking import Listed, link
from gramserve.building.table.sorting import add_up
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.errors import InputError, quoted, warn
from gramserve.io.amounts import amount
from gramserve.io.books import tagged_words
from gramserve.io.lines import Block
from gramserve.io.readers import CountReader, Shape
from gramserve.io.records.numbers import why_not_a_count
from gramserve.stores import MAX_ORDER
from gramserve.stores.protocol import Value
from gramserve.text.interner import Interner
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN

_ALIASES = {b"<UNK>": UNKNOWN, b"<S>": BEGIN, b"</S>": END}
_BOOKS_ALIASES = {b"_START_": BEGIN, b"_END_": END, b"_start_": BEGIN, b"_end_": END}
_TOTAL = re.compile(rb"(?i)(\d+\s+)?(grand )?(totale?s?|sum|summe|gesamt|suma|somme):?(\s+\d+)?\s*")


class _Task(NamedTuple):
    block: Block
    shape: Shape
    may_be_total: bool = False


class _Rows(NamedTuple):
    name: str
    words: Interned
    lengths: Ints
    counts: Ints
    total_at: str | None
    """The place of a single row that may be a spreadsheet's sum of those above."""


class Counts(NamedTuple):
    table: Table
    description: str


def read_counts(
    work: Workspace,
    readers: Iterable[CountReader],
    encoding: str | None,
    tokenizer: Tokenizer,
    order: int | None,
    report: Callable[[str], None],
) -> Counts:
    """Repeats are summed. N-grams longer than `order` are left out."""
    declared, shapes = Counter[str](), set[Shape]()

    def tasks() -> Iterator[_Task]:
        for reader in readers:
            shapes.add(reader.shape)
            if reader.declared_rows is not None:
                declared[reader.name] += reader.declared_rows
            blocks, shape = reader.blocks(work.block_bytes), reader.shape
            if shape is Shape.ARPA:
                blocks, shape = ngram_lines(reader.name, blocks), Shape.COUNT_FIRST
            for block in blocks:
                yield from _tasks(block, shape)

    found, first = Counter[str](), ""
    vocabulary, listed, splitter = Interner(), [], tokenizer.without_splitting()
    parsed = work.map(lambda task: _parse(task, encoding, splitter), tasks())
    for rows in _without_totals(parsed):
        found[rows.name] += len(rows.counts)
        ids, starts = rows.words.merged_into(vocabulary), offsets_of(rows.lengths)
        if not first and len(rows.counts):
            ngram = b" ".join(map(vocabulary.word, ids[: starts[1]].tolist()))
            first = f"{quoted(ngram)}, with the count {rows.counts[0]:,}"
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
    report("Sorting n-grams")
    table = _make_table(work, vocabulary, listed, longest, any(each.is_books for each in shapes))
    words_found = amount(table.vocabulary.size - len(MARKERS), "word")
    return Counts(
        table, f"{amount(found.total(), 'n-gram')} of {words_found}. The first is {first}"
    )


def _tasks(block: Block, shape: Shape) -> Iterator[_Task]:
    last_line = block.data.rstrip().rfind(b"\n") + 1
    if _TOTAL.fullmatch(block.data, last_line):
        yield _Task(block.part(0, last_line), shape)
        yield _Task(block.part(last_line), shape, may_be_total=True)
    else:
        yield _Task(block, shape)


def _without_totals(parsed: Iterable[_Rows]) -> Iterator[_Rows]:
    name, above, total = "", 0, 0
    for rows in parsed:
        if rows.name != name:
            name, above, total = rows.name, 0, 0
        if rows.total_at and above > 2 and rows.counts.tolist() == [total]:
            warn(f"{rows.total_at}: this is the sum of the rows above, and is left out.")
            continue
        above, total = above + len(rows.counts), total + int(rows.counts.sum())
        yield rows


def _parse(task: _Task, encoding: str | None, tokenizer: Tokenizer) -> _Rows:
    block, shape, may_be_total = task
    fields = Fields.of(block, tokenizer.rewrite(block.text(encoding)))
    firsts, sizes = fields.firsts, fields.sizes
    books = shape.is_books
    lengths = _before_tab(fields) if books else sizes - 1
    numbers = sizes - lengths
    bad = (lengths < 1) | (numbers < (3 if shape is Shape.BOOKS_V2 else 1))
    if bad.any():
        raise fields.error(
            firsts[bad.argmax()], f"expected {shape.value}. Mend or remove the line."
        )
    if (lengths > MAX_ORDER).any():
        problem = f"the n-gram has over {MAX_ORDER} words. If this is text, pass --format=text."
        raise fields.error(firsts[lengths.argmax()], problem)
    if shape is Shape.BOOKS_V3:
        yearly = _counts(fields, ranges(firsts + lengths, numbers), shape)
        counts = add_up(yearly, np.repeat(np.arange(len(firsts)), numbers), len(firsts))
    elif shape is Shape.COUNT_FIRST:
        counts, firsts = _counts(fields, firsts, shape), firsts + 1
    else:
        counts = _counts(fields, firsts + lengths + books, shape)
    if shape is Shape.COUNT_LAST:
        _check_columns(fields)
    total_at = block.place(0) if may_be_total else None
    return _Rows(block.name, fields.intern(ranges(firsts, lengths)), lengths, counts, total_at)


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
        problem = (
            "more than a count follows the tab. If spaces separate its thousands, pass "
            "--thousands=' ', and otherwise mend the line."
        )
        raise fields.error(last[words_by_tabs.argmin()], problem)


def _counts(fields: Fields, chosen: Ints, shape: Shape) -> Ints:
    counts = fields.counts(chosen, between_commas=shape is Shape.BOOKS_V3)
    if (counts < 0).any():
        bad = (counts < 0).argmax()
        word = fields.words.word(chosen[bad]).decode(errors="replace")
        problem = f"the count {quoted(word)} is 2^63 or more. Scale the counts down."
        if counts[bad] != TOO_LARGE:
            problem = why_not_a_count(word)
        raise fields.error(chosen[bad], problem)
    return counts


def _make_table(
    work: Workspace, words: Interner, listed: list[Listed], order: int, books: bool
) -> Table:
    aliases = _ALIASES | _BOOKS_ALIASES if books else _ALIASES
    used, counts = np.zeros(words.size, np.bool_), np.zeros(words.size, np.int64)
    for part in listed:
        used[part.words.array] = True
        if part.order == 1:
            add_up(part.values[Value.COUNT].array, part.words.array.astype(np.int64), counts)
    vocabulary, renumber = words.by_weight(counts, used, aliases)
    kept = np.flatnonzero(used)
    unigrams = add_up(counts[kept], renumber[kept], vocabulary.size)
    table = Table(vocabulary, link(work, listed, renumber, {Value.COUNT: unigrams}, order))
    if books:
        tagged = tagged_words(vocabulary.listing())
        table.has_tags = bool(tagged.any() and unigrams[~tagged].any())
    if not table.has_tags:
        _check_contexts(work, table)
    imply_counts(work, table)
    if table.levels[0].values[Value.COUNT].array[END] == 0:
        warn("The counts have no </s>, so it is scored as unknown. Ask for logprob without eos.")
    return table


def _check_contexts(work: Workspace, table: Table) -> None:
    for n in range(2, table.order + 1):
        if (example := first_outnumbered(work, table, n)) is not None:
            warn(
                f"The {n}-grams outnumber their contexts: those that start with {quoted(example)} "
                "add up to more than its own count. If the lists come from corpora of different "
                "sizes, scale them to one. No score will be above 0."
            )
            return
