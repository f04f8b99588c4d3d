"""Measuring a JSON document before it is parsed, so that a huge one is refused cheaply."""

from gramserve.arrays import Bytes
from gramserve.runtime.jit import kernel

_QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE = b'"\\,{}'
_FOLD_BRACKETS = 0x20
"""Or-ing this turns square brackets into braces."""


@kernel
def json_shape(data: Bytes) -> tuple[int, int, int]:
    """Return the deepest nesting, the commas two levels down, and the commas at other levels."""
    depth = deepest = second_level = other = at = 0
    while at < len(data):
        byte = data[at]
        at += 1
        if byte == _QUOTE:
            while at < len(data) and data[at] != _QUOTE:
                if data[at] == _BACKSLASH:
                    at += 1
                at += 1
            at += 1
        elif byte == _COMMA:
            second_level += depth == 2
            other += depth != 2
        elif byte | _FOLD_BRACKETS == _OPEN:
            depth += 1
            deepest = max(deepest, depth)
        elif byte | _FOLD_BRACKETS == _CLOSE:
            depth -= 1
    return deepest, second_level, other
