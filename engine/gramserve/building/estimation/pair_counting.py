"""Counting a corpus's pairs into a table of order 2."""

import itertools

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.table.sorting import SUMMED, Run, merge_runs, sort_run
from gramserve.building.table.table import Table, keys_of, level_from_keys, unigram_level
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import InputError, quoted
from gramserve.stores.protocol import Value
from gramserve.text.interner import Interner
from gramserve.text.pairs import MAX_WORDS, pairs, words_after
from gramserve.text.vocabulary import BEGIN, END


def count_pairs(work: Workspace, vocabulary: Interner, tokens: Column, frequencies: Ints) -> Table:
    """Count the ordered pairs of words in each sentence, however far apart, into a table.

    The markers only part the sentences, and are in no pair.
    """
    size = vocabulary.size
    found = work.map(lambda rows: _too_long(tokens, rows), work.partitions(len(tokens)))
    for start in filter(None, found):
        sentence = np.count_nonzero(tokens[:start] == BEGIN)
        words = quoted(b" ".join(map(vocabulary.word, tokens[start : start + 12].tolist())))
        raise InputError(
            f"Sentence {sentence:,} ({words}) has over {MAX_WORDS:,} words, which is too many "
            "to pair. Put one sentence on each line."
        )
    unigrams = unigram_level(work, size)
    unigrams.values[Value.COUNT] = work.keep(frequencies)
    keys, columns = _count(work, tokens, size, MAX_WORDS)
    seconds = work.fill(np.int64, len(keys), lambda rows: keys[rows] & (1 << size.bit_length()) - 1)
    level = level_from_keys(work, keys, seconds, size)
    level.values[Value.COUNT] = columns[SUMMED]
    return Table(vocabulary, [unigrams, level], adjacent=_count(work, tokens, size, 1).keys)


def _after(tokens: Column, rows: slice) -> Ints:
    own = tokens[rows.start : rows.stop + MAX_WORDS]
    return words_after((own != BEGIN) & (own != END))[: rows.stop - rows.start]


def _too_long(tokens: Column, rows: slice) -> int:
    """Where the first sentence that is too long starts, or 0."""
    over = np.flatnonzero(_after(tokens, rows) >= MAX_WORDS)
    return int(rows.start + over[0]) if len(over) else 0


def _count(work: Workspace, tokens: Column, words: int, reach: int) -> Run:
    """Count the pairs that are at most `reach` apart."""

    def step(rows: slice) -> list[Run]:
        own, runs = tokens[rows.start :], []
        for firsts, seconds in pairs(_after(tokens, rows).clip(max=reach), work.rows):
            keys = keys_of(own[firsts].astype(np.int64), own[seconds], words)
            runs.append(sort_run(work, keys, {SUMMED: np.ones(len(keys), np.int64)}))
        return runs

    runs = itertools.chain.from_iterable(work.map(step, work.partitions(len(tokens))))
    return merge_runs(work, list(runs), {SUMMED: np.int64})
