"""Giving a tokenizer to a model that was made without one."""

from dataclasses import replace

import numpy as np

from gramserve.errors import GramserveError, quoted, warn
from gramserve.text.encoder import WordIds, ids_of_pieces
from gramserve.text.subwords.pieces import Subwords
from gramserve.text.vocabulary import MARKERS

_NEARLY_ALL, _MOST = 0.95, 0.8
_SAMPLE_WORDS = 1000


def fitted(subwords: Subwords, vocabulary: WordIds, name: str) -> Subwords:
    """Find out how the model writes the pieces, and warn if its words are not these pieces."""
    known, words = _pieces_known(subwords, vocabulary), vocabulary.size - len(MARKERS)
    if known < _NEARLY_ALL * words:
        as_nemo = replace(subwords, nemo=True)
        if (known_as_nemo := _pieces_known(as_nemo, vocabulary)) > max(known, words // 2):
            subwords, known = as_nemo, known_as_nemo
    if known < _NEARLY_ALL * words and (problem := _misfit(subwords, vocabulary, known)):
        warn(
            f"The tokenizer does not fit {name}: {problem}. Use the tokenizer that the model's "
            "training text was cut with."
        )
    return subwords


def _pieces_known(subwords: Subwords, vocabulary: WordIds) -> int:
    return int(np.count_nonzero(ids_of_pieces(subwords, vocabulary) >= len(MARKERS)))


def _misfit(subwords: Subwords, vocabulary: WordIds, known: int) -> str | None:
    """Say why the tokenizer does not seem to be the model's, or return None if it fits.

    A model may rightly have many words beside the pieces: the texts of unknown pieces.
    """
    pieces = set(subwords.words)
    step = max(vocabulary.size // _SAMPLE_WORDS, 1)
    try:
        sample = list(map(vocabulary.word, range(len(MARKERS), vocabulary.size, step)))
    except GramserveError:  # a KenLM binary without its words
        is_few = known < _MOST * len(pieces)
        return f"the model knows only {known:,} of its {len(pieces):,} pieces" if is_few else None
    has_own_texts = subwords.library.unknown_id is not None and not subwords.nemo
    strays = [
        word
        for word in sample
        if word not in pieces and not (has_own_texts and _is_unknown_text(subwords, word))
    ]
    if len(strays) <= (1 - _NEARLY_ALL) * len(sample):
        return None
    share = len(strays) / len(sample)
    return f"it never gives {share:.0%} of the model's words, such as {quoted(strays[0])}"


def _is_unknown_text(subwords: Subwords, word: bytes) -> bool:
    return not subwords.alphabet[list(map(ord, word.decode(errors="replace")))].any()
