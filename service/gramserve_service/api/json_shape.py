"""Measuring a JSON document before it is parsed, so that a huge one is refused cheaply."""

from gramserve.arrays import Bytes
from gramserve.internal.models import kernel

_QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE = b'"\\,{}'
_FOLD_BRACKETS = 0x20
"""Or-ing this turns square brackets into braces."""


@kernel
def json_shape(data: Bytes) -> tuple[int, int, int]:
    """Return the deepest nesting, the commas two levels down, and the commas at other levels.

    `data` is the document, which need not be valid. It is read once, and nothing is allocated.
    """
    depth = deepest = second_level = other = position = 0
    while position < len(data):
        byte = data[position]
        position += 1
        if byte == _QUOTE:
            while position < len(data) and data[position] != _QUOTE:
                if data[position] == _BACKSLASH:
                    position += 1
                position += 1
            position += 1
        elif byte == _COMMA:
            if depth == 2:
                second_level += 1
            else:
                other += 1
        elif byte | _FOLD_BRACKETS == _OPEN:
            depth += 1
            deepest = max(deepest, depth)
        elif byte | _FOLD_BRACKETS == _CLOSE:
            depth -= 1
    return deepest, second_level, other
