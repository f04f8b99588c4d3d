"""KenLM's floats as the scorer's symbols. See `stores.values`."""

from gramserve.runtime.jit import inline

SIGN = 1 << 31
_MAGNITUDE = SIGN - 1


@inline
def symbol_of(bits: int) -> int:
    """The symbol of the float whose pattern is an integer's low 32 bits."""
    magnitude = bits & _MAGNITUDE
    return ~magnitude if bits & SIGN else magnitude


@inline
def backoff_symbol_of(bits: int) -> int:
    """The symbol of the backoff whose pattern is an integer's low 32 bits.

    A zero changes sign, since KenLM marks an extended context by +0, where we do so by -0.
    """
    is_zero = bits & _MAGNITUDE == 0
    return symbol_of(bits ^ SIGN if is_zero else bits)
