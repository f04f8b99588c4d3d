"""Limiting the words of a corpus, of a table of counts, or of a finished model."""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Flags, Ints
from gramserve.building.estimation.missing_ngrams import imply_counts
from gramserve.building.estimation.normalization import rescale
from gramserve.building.parsers.text import Corpus
from gramserve.building.table.removal import keep_words
from gramserve.building.table.sorting import add_up
from gramserve.building.table.table import Table
from gramserve.building.table.union import unite
from gramserve.building.workspace import Workspace
from gramserve.errors import BuildError, quoted, warn
from gramserve.io.books import tagged_words
from gramserve.stores.protocol import Value
from gramserve.text.characters import UNNAMED
from gramserve.text.interner import Interner
from gramserve.text.vocabulary import MARKERS, UNKNOWN


class WordLimit(NamedTuple):
    listed: Interner | None
    most: int | None
    by_character: bool
    """A list cannot name the blanks, so a model of characters keeps them."""

    def kept(self, words: Interner, weights: Array) -> Flags:
        """Flag the words that stay. If there are too many, those with the greatest `weights` do."""
        is_kept = np.ones(words.size, np.bool_)
        if self.listed is not None:
            is_kept = self.listed.find(words) != UNKNOWN
            if not is_kept[len(MARKERS) :].any():
                raise BuildError(
                    f"None of the words of --vocabulary, such as "
                    f"{quoted(self.listed.word(len(MARKERS)))}, is in the input. Check their case, "
                    "and pass --lowercase, --uppercase or --vocabulary-field if need be."
                )
            if self.by_character:
                is_kept |= [words.word(word_id) in UNNAMED for word_id in range(words.size)]
        if self.most is not None:
            is_kept[: len(MARKERS)] = False
            candidates = np.flatnonzero(is_kept)
            is_kept[candidates[np.argsort(-weights[candidates], kind="stable")][self.most :]] = (
                False
            )
        is_kept[: len(MARKERS)] = True
        return is_kept

    def unseen(self, words: Interner) -> Ints:
        """The ids in the list of the words that `words` lacks."""
        if self.listed is None:
            return np.zeros(0, np.int64)
        return np.flatnonzero(words.find(self.listed) == UNKNOWN)[1:]

    def renumbered(self, words: Interner, counts: Ints) -> tuple[Interner, Ints]:
        """Return the vocabulary for training, and the new id of each of `words`.

        A word that does not stay is <unk>. The listed words that were never seen come last.
        """
        is_kept = self.kept(words, counts)
        vocabulary = words.select(np.flatnonzero(is_kept))
        if self.listed is not None:
            room = None if self.most is None else self.most + len(MARKERS) - vocabulary.size
            data, edges = self.listed.words()
            vocabulary.intern(data, edges[self.unseen(words)[:room]])
        return vocabulary, np.where(is_kept, np.cumsum(is_kept) - 1, UNKNOWN)


def limit_corpus(work: Workspace, corpus: Corpus, limit: WordLimit) -> Corpus:
    vocabulary, renumber = limit.renumbered(corpus.vocabulary, corpus.frequencies)
    tokens, new_ids = corpus.tokens, work.keep(renumber)
    return Corpus(
        vocabulary,
        work.fill(np.uint32, len(tokens), lambda rows: new_ids[tokens[rows]]),
        add_up(corpus.frequencies, renumber, vocabulary.size),
    )


def limit_counts(work: Workspace, table: Table, limit: WordLimit) -> None:
    """Add up the counts of the n-grams that become equal."""
    if table.has_tags:  # as <unk>, a tagged word would count its token a second time
        is_kept = limit.kept(table.vocabulary, np.abs(_unigrams(table, Value.COUNT)))
        keep_words(work, table, is_kept | ~tagged_words(table.vocabulary.listing()))
    counts = _unigrams(table, Value.COUNT)
    vocabulary, renumber = limit.renumbered(table.vocabulary, np.abs(counts))
    table.levels = unite(work, [table], [renumber], vocabulary.size, counted=True)
    table.vocabulary = vocabulary
    sums = add_up(np.maximum(counts, 0), renumber, vocabulary.size)
    table.levels[0].values[Value.COUNT] = work.keep(sums)
    imply_counts(work, table)


def limit_model(work: Workspace, table: Table, limit: WordLimit, alphabet_size: int | None) -> None:
    """Drop the n-grams of the other words, and scale up what is left after each context."""
    if table.holds(Value.COUNT):
        is_kept = limit.kept(table.vocabulary, np.abs(_unigrams(table, Value.COUNT)))
    else:
        is_kept = limit.kept(table.vocabulary, _unigrams(table, Value.PROB))
    if limit.listed is not None and len(unseen := limit.unseen(table.vocabulary)):
        warn(
            f"The model lacks {len(unseen):,} of the words of --vocabulary, such as "
            f"{quoted(limit.listed.word(unseen[0]))}, and will score them as <unk>. To give each "
            "a probability of its own, build from text or counts."
        )
    if not is_kept.all():
        keep_words(work, table, is_kept)
        rescale(work, table, alphabet_size)


def _unigrams(table: Table, value: Value) -> Array:
    return table.levels[0].values[value].array
