"""Estimating from a sample how many tokens a long text has, at about 2% of the cost of cutting it.

Cutting text into subword pieces takes about a second and a hundred megabytes for each megabyte,
and normalising can first make a text eleven times as long. So a server asks this before it does.
"""

import unicodedata

import numpy as np
import xxhash

from gramserve.arrays import Ints
from gramserve.text.batch import Text
from gramserve.text.encoder import Encoder
from gramserve.text.tokenizer import are_given_as_pieces
from gramserve_client.protocol.items import PIECES

_SHORTEST_SAMPLED = 1 << 17
_WINDOW, _STRIDE, _MOST_WINDOWS = 128, 1 << 13, 512
"""The sample is a window of bytes from each stride of the text."""
_TOKENS_AT_EDGES = 3
"""The tokens that a window may gain by starting and ending inside a word."""
_STANDARD_ERRORS = 4
_GROWTH_PER_TOKEN = 8


def fewest_tokens(encoder: Encoder, text: Text) -> int:
    """Give a number of tokens that a text is all but sure to have, or 0 if it is quick to count.

    Text that gives few tokens can be costly too. So a line feed counts as a token, and so do each
    8 bytes that NFKC would add, wherever those are more. The same text gets the same number.
    """
    size = int(text.offsets[-1])
    if size < _SHORTEST_SAMPLED or not encoder.tokenizer.rewrites:
        return 0
    windows = _windows(text, size, has_pieces=encoder.tokenizer.subwords is not None)
    tokens = np.diff(encoder.encode(Text.of_bytes(windows))[1]) - _TOKENS_AT_EDGES
    lines = [window.count(b"\n") for window in windows]
    costs = np.maximum(tokens, np.maximum(lines, list(map(_growth, windows))))
    least = costs.mean() - _STANDARD_ERRORS * costs.std(ddof=1) / np.sqrt(len(costs))
    return max(int(least * size / _WINDOW), 0)


def _windows(text: Text, size: int, *, has_pieces: bool) -> list[bytes]:
    """Take short windows of a text at random places, one from each of some equal stretches.

    One that touches an item of pieces or ids is marked as pieces.
    """
    count = min(size // _STRIDE, _MOST_WINDOWS)
    stride = (size - _WINDOW) // count
    places = np.random.default_rng(xxhash.xxh3_64_intdigest(text.data[:size].data))
    starts = stride * np.arange(count) + places.integers(stride, size=count)
    starts, ends = _on_characters(text, starts), _on_characters(text, starts + _WINDOW)
    marked_before = np.append(0, np.cumsum(are_given_as_pieces(text) & has_pieces))
    firsts, lasts = text.offsets.searchsorted(starts, "right") - 1, text.offsets.searchsorted(ends)
    marks = np.where(marked_before[lasts] > marked_before[firsts], PIECES, b" ").tolist()
    spans = zip(marks, starts.tolist(), ends.tolist(), strict=True)
    return [mark + text.data[start:end].tobytes() for mark, start, end in spans]


def _on_characters(text: Text, places: Ints) -> Ints:
    """Move each place back to the start of its UTF-8 character."""
    for _ in range(3):
        places = places - ((text.data[places] & 0xC0 == 0x80) & (places > 0))
    return places


def _growth(window: bytes) -> int:
    """The bytes that NFKC adds to a window, as a number of tokens."""
    normalized = unicodedata.normalize("NFKC", window.decode(errors="ignore")).encode()
    return (len(normalized) - len(window)) // _GROWTH_PER_TOKEN
