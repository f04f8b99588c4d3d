"""The words of a KenLM binary: its own, or those of a list that are found by their hashes."""

import os
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array
from gramserve.building.options import PathLike
from gramserve.errors import BuildError, warn
from gramserve.io.files import display_name, open_file
from gramserve.io.sources import Source
from gramserve.stores.kenlm.file import KenlmFile
from gramserve.stores.kenlm.header import corrupt
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.vocabulary import UNKNOWN
from gramserve.text.words import split

UNNAMED = -1
ONLY_FOR_KENLM = (
    "In an export, --vocabulary names the words of a KenLM binary that lacks them. Leave it out. "
    "To limit a model's words, use `gramserve build MODEL --vocabulary FILE -o OUT.arpa`."
)
_BLOCK_BYTES = 1 << 22


class Names(NamedTuple):
    words: Interner
    ids: Array
    """int32: for each of the file's word ids, its id in `words`, or `UNNAMED`."""


def name_words(file: KenlmFile, word_list: PathLike | None, encoding: str | None) -> Names:
    """`word_list` is the file that --vocabulary names."""
    if file.header.has_words:
        if word_list is not None:
            raise BuildError(f"{file.name} holds its own words. {ONLY_FOR_KENLM}")
        return _own_words(file)
    if word_list is None:
        raise BuildError(
            f"{file.name} holds only the hashes of its words. Name them with --vocabulary=FILE: a "
            "word list, a lexicon, or any text that has them."
        )
    word_list = os.fspath(word_list)
    names = _listed_words(file, word_list, encoding)
    total, unnamed = len(names.ids), int(np.count_nonzero(names.ids == UNNAMED))
    if unnamed and names.words.size == Interner().size:
        raise BuildError(
            f"{display_name(word_list)} has none of the {total:,} words of {file.name}. Check that "
            "it is this model's list, in the same case and encoding."
        )
    if unnamed:
        warn(
            f"{display_name(word_list)} leaves {unnamed:,} of the {total:,} words of {file.name} "
            "unnamed. Add them to the list to keep them."
        )
    return names


def _own_words(file: KenlmFile) -> Names:
    vocabulary, words = file.vocabulary, Interner()
    assert vocabulary.spellings is not None
    data, edges, offsets = split(
        Text.of_lines(vocabulary.spellings.tobytes().replace(b"\0", b"\n"))
    )
    if len(edges) != vocabulary.hashes.size or (np.diff(offsets) != 1).any():
        raise corrupt(file.name, "one of its words is empty or holds a blank")
    if not vocabulary.agrees_with_hashes():
        raise corrupt(file.name, "its words do not agree with their hashes")
    interned, found = words.intern(data, edges), vocabulary.hashes.ids_of(data, edges)
    ids = np.full(len(edges), UNNAMED, np.int32)
    ids[found] = interned  # of a repeated word, only the id that its hash finds is in any n-gram
    return Names(words, ids)


def _listed_words(file: KenlmFile, word_list: str, encoding: str | None) -> Names:
    hashes = file.vocabulary.hashes
    words, ids = Interner(), np.full(hashes.size, UNNAMED, np.int32)
    data, edges = words.words()
    ids[hashes.ids_of(data, edges)] = range(len(edges))
    ids[UNKNOWN] = UNKNOWN
    with open_file(word_list) as opened:
        for block in Source(opened, encoding).raw_blocks(_BLOCK_BYTES, split="words"):
            data, edges, _ = split(Text.of_items([block.data]))
            found = hashes.ids_of(data, edges)
            is_new = ids[found] == UNNAMED
            ids[found[is_new]] = words.intern(data, edges[is_new])
    return Names(words, ids)
