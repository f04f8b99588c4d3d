"""Google Books lists each word again for every part of speech, and each part of speech alone."""

import re

import numpy as np

from gramserve.arrays import Flags

_TAGGED = re.compile(
    rb"_(?:NOUN|VERB|ADJ|ADV|PRON|DET|ADP|NUM|CONJ|PRT|ROOT|X|\.)_?\n", re.IGNORECASE
)


def tagged_words(listing: bytes) -> Flags:
    """For each line of a vocabulary's listing, whether it is like `ferry_NOUN` or `_NOUN_`."""
    ends = np.flatnonzero(np.frombuffer(listing, np.uint8) == ord("\n")) + 1
    tagged_ends = np.fromiter((found.end() for found in _TAGGED.finditer(listing)), np.int64)
    return np.isin(ends, tagged_ends)
