"""How the context of a state enters the scoring of a stream, and how the next one leaves it.

Beside the stream runs an array of contexts. It is 0 at each word that is to be scored. Before an
item's words, it holds that item's packed `Context`. A state that holds words puts them all in the
stream, and marks those before the last as `HISTORY`.
"""

from typing import NamedTuple, TypeAlias

from gramserve.arrays import Array, Bytes, Ints
from gramserve.query.scoring.matching import ANY_LENGTH, Lengths, at_least, exactly, select
from gramserve.runtime.jit import inline
from gramserve.stores.protocol import BACKOFF, Matches, fetch_context, follow_suffixes
from gramserve.stores.values import read_values

Contexts: TypeAlias = Ints | None
NO_CONTEXTS = None
"""In place of that array, for a query without states. Their code is then not even compiled."""
HISTORY = -1
"""In that array, at a position that is matched but not scored."""

_NODE_SHIFT, _SEEN_SHIFT, _BYTE = 16, 8, 0xFF
_SHORT_BLOCK = 128
"""So few positions cannot keep the memory busy with one order, so all are prefetched at once."""
DEAD_END = 0
"""The symbol of a backoff of +0, as against -0. It marks a context that nothing extends."""


class Context(NamedTuple):
    node: int
    seen: int
    """How many words came before, up to the order less one. Only Stupid Backoff needs it."""
    length: int
    """The order of the node."""


@inline
def pack_context(context: Context) -> int:
    """Make one integer of a context. It is above 0 if the context has any words."""
    return context.node << _NODE_SHIFT | context.seen << _SEEN_SHIFT | context.length


@inline
def unpack_context(packed: int) -> Context:
    """Give the `Context` that `pack_context` made into one integer."""
    return Context(packed >> _NODE_SHIFT, (packed >> _SEEN_SHIFT) & _BYTE, packed & _BYTE)


@inline
def restore_contexts(memory: Bytes, layout: Array, contexts: Ints, matches: Matches) -> None:
    """Make each of a block's contexts the match at its position, with all its suffixes.

    It follows one suffix pointer for each word of a context but the last.
    """
    for position in range(len(contexts)):
        context = unpack_context(contexts[position])
        if contexts[position] > 0 and context.length > 1:
            matches.lengths[position] = context.length
            matches.nodes[context.length - 1, position] = context.node
    for order in range(len(layout) - 1, 1, -1):
        count = select(matches, len(contexts), at_least(order), ANY_LENGTH)
        follow_suffixes(memory, layout, order, count, matches)
    if len(contexts) <= _SHORT_BLOCK:
        for position in range(len(contexts)):
            for order in range(1, unpack_context(max(contexts[position], 0)).length + 1):
                fetch_context(memory, layout, order, matches.nodes[order - 1, position])


@inline
def drop_history(contexts: Ints, matches: Matches) -> None:
    """Clear the matches at a block's `HISTORY`, so that no value is read for them."""
    for position in range(len(contexts)):
        length = matches.lengths[position]
        matches.lengths[position] = 0 if contexts[position] == HISTORY else length


@inline
def save_contexts(
    memory: Bytes, layout: Array, overlap: int, minimize: bool, matches: Matches, contexts: Ints
) -> None:
    """Set in `contexts` the one that each item leaves, at its last position.

    The block's first `overlap` positions belong to the block before. With `minimize`, a context
    loses its first word for as long as that changes no later score: while it is a `DEAD_END`.
    That reads a backoff each time.
    """
    top = len(layout)
    for order in range(top - 1, 0, -1):
        longest = top if order == top - 1 else order  # a match of the top order is no context
        count = select(matches, len(contexts), Lengths(order, longest), exactly(0))
        if minimize:
            read_values(memory, layout, order, BACKOFF, count, matches)
        for i in range(count):
            position = matches.positions[i]
            if minimize and matches.values[i] == DEAD_END:
                matches.lengths[position] = order - 1
            elif position >= overlap:
                node = matches.nodes[order - 1, position]
                contexts[position] = pack_context(Context(node, 0, order))
