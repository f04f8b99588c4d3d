"""The text of the pieces that a SentencePiece model lacks.

Asked for ids, SentencePiece gives one id for them all. Asked for strings, it gives each one's own
text, and a language model that was trained on those strings knows many of them. Strings are slow.
But an unknown piece is a run of characters that are no pieces, and lies within a word, so only the
few words that have such characters are cut a second time.
"""

import numpy as np

from gramserve.arrays import Bytes, Flags, Ints
from gramserve.runtime.forking import between_forks
from gramserve.runtime.jit import kernel
from gramserve.text.batch import Text
from gramserve.text.characters import CODE_POINTS, decode_point
from gramserve.text.subwords.libraries import Library

_SPACE = ord(" ")


def alphabet_of(pieces: list[bytes]) -> Flags:
    """Tell for each code point whether it is a piece on its own, or the space between words."""
    alphabet = np.zeros(CODE_POINTS, np.bool_)
    short = (piece.decode() for piece in pieces if len(piece) <= 4)
    alphabet[[_SPACE, *(ord(piece) for piece in short if len(piece) == 1)]] = True
    return alphabet


def unknown_texts(
    library: Library, alphabet: Flags, items: list[bytes], counts: list[int]
) -> list[bytes]:
    """Give the texts of all the items' unknown pieces, in order. Item i has `counts[i]`."""
    text = Text.of_bytes(items)
    edges, firsts = (
        np.empty(len(text.data) + len(items), np.int64),
        np.zeros(len(items) + 1, np.int64),
    )
    _find_odd_words(text.data, text.offsets, alphabet, edges, firsts)
    data, spans = text.data.tobytes(), edges[: 2 * firsts[-1]].reshape(-1, 2).tolist()
    words = [data[start:end] for start, end in spans]
    distinct = list(dict.fromkeys(words))
    with between_forks:
        texts_of = dict(zip(distinct, library.unknown_texts(distinct), strict=True))
    found, bounds = [], firsts.tolist()
    for index, count in enumerate(counts):
        own = [each for word in words[bounds[index] : bounds[index + 1]] for each in texts_of[word]]
        # They differ if the model's own normaliser made an unknown character out of known ones.
        if len(own) != count:
            with between_forks:
                (own,) = library.unknown_texts([items[index]])
        found += own
    return found


@kernel
def _find_odd_words(data: Bytes, offsets: Ints, alphabet: Flags, edges: Ints, firsts: Ints) -> None:
    """List in `edges` the start and end of each word that has a character outside `alphabet`.

    `data` and `offsets` are a `Text`'s. Item i gets the words from `firsts[i]` to `firsts[i + 1]`.
    """
    words = 0
    for item in range(len(offsets) - 1):
        position, end = offsets[item], offsets[item + 1]
        while position < end:
            point, length = decode_point(data, position, end)
            if 0 <= point < CODE_POINTS and alphabet[point]:
                position += length
                continue
            start = position
            while start > offsets[item] and data[start - 1] != _SPACE:
                start -= 1
            while position < end and data[position] != _SPACE:
                position += 1
            edges[2 * words], edges[2 * words + 1] = start, position
            words += 1
        firsts[item + 1] = words
