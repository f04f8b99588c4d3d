"""Measuring a JSON document before it is parsed, to refuse a huge one or to cut a large one up."""

from gramserve.arrays import Bytes, Ints
from gramserve.internal.models import kernel

_QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE = b'"\\,{}'
_FOLD_BRACKETS = 0x20
"""Or-ing this turns square brackets into braces."""
PART_BYTES = 1 << 15


@kernel
def json_shape(data: Bytes, cuts: Ints) -> tuple[int, int, int, int]:
    """Return the deepest nesting, the commas two levels down and at other levels, and the cuts.

    `data` is the document, which need not be valid. It is read once, and nothing is allocated.
    While `cuts` has room, it gets the place of each bracket round the second level, and of a comma
    at that level after every `PART_BYTES`.
    """
    depth = deepest = second_level = other = position = 0
    cut_count = last_cut = 0
    while position < len(data):
        byte = data[position]
        is_cut = False
        if byte == _QUOTE:
            position += 1
            while position < len(data) and data[position] != _QUOTE:
                if data[position] == _BACKSLASH:
                    position += 1
                position += 1
        elif byte == _COMMA:
            if depth == 2:
                second_level += 1
                is_cut = position - last_cut >= PART_BYTES
            else:
                other += 1
        elif byte | _FOLD_BRACKETS == _OPEN:
            depth += 1
            deepest = max(deepest, depth)
            is_cut = depth == 2
        elif byte | _FOLD_BRACKETS == _CLOSE:
            is_cut = depth == 2
            depth -= 1
        if is_cut:
            if cut_count < len(cuts):
                cuts[cut_count] = position
            cut_count += 1
            last_cut = position
        position += 1
    return deepest, second_level, other, cut_count
