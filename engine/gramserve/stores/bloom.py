"""The log-frequency Bloom filter (Talbot and Osborne, 2007) and Levenberg's Bloom dictionary.

A count c is quantised to the level 1 + floor(log_b c), and the n-gram is entered once for each
level up to its own. Reading tries each level in turn until one is not there, and gives the expected
count of the last that was. It never goes past the level of the n-gram's context or suffix, since
neither can be rarer: that is sub-sequence filtering. A level is never read too low.

The filter sets the best number of bits for each entry, anywhere in the key's part. The dictionary
takes constant time: it has two or three tables, and sets one bit of one 8-bit cell in each.

A place is the n-gram's level.
"""

from gramserve.arrays import Array, Bytes, Record
from gramserve.runtime.jit import inline
from gramserve.stores.hashed import KEYS, StoredOrder, compute_keys, hashed_store, set_fields
from gramserve.stores.protocol import Matches
from gramserve.succinct.hashing import extend, part_of
from gramserve.succinct.intrinsics import high_product, load, one_if, prefetch

MOST_HASHES = 16
_LEVEL_SHIFT = 8
"""A key is hashed with one number that holds the level above the index of the hash."""


@inline
def bit_of(key: int, level: int, turn: int, table_bits: int, tables: int) -> int:
    """The bit of its part that an entry's hash sets. With several tables, each hash has its own."""
    table = turn if tables > 1 else 0
    return table * table_bits + high_product(
        extend(key, level << _LEVEL_SHIFT | turn, 0), table_bits
    )


def _open(order: StoredOrder) -> None:
    file, saved = order.file, order.saved
    if not (1 <= saved["tables"] <= saved["hashes"] <= MOST_HASHES and saved["levels"] < 256):
        raise ValueError
    set_fields(
        order.rows[KEYS, 0],
        filter=file.offset(order.name("filter"), saved["parts"] * saved["part_bytes"]),
        word_levels=file.offset("1.levels", saved["words"]),
        expected=file.offset("expected", 8 * (saved["levels"] + 1)),
        **{name: saved[name] for name in ("parts", "part_bytes", "hashes", "tables")},
    )


@inline
def _keep_entered(memory: Bytes, row: Record, level: int, count: int, matches: Matches) -> int:
    """Keep in a list of `count` look-ups those that were entered at a level. Return how many.

    The list is row 0 of the scratch, and indexes the keys in `matches.values`. Each hash costs one
    prefetched load, and a look-up stops at its first bit that is not set.
    """
    active, bits, keys = matches.scratch[0], matches.scratch[1], matches.values
    start, part_bits = 8 * row.filter, 8 * row.part_bytes
    parts, tables = row.parts, row.tables
    table_bits = part_bits // max(tables, 1)
    for turn in range(row.hashes):
        for i in range(count):
            key = keys[active[i]]
            part_start = start + part_of(key, parts) * part_bits
            bits[i] = part_start + bit_of(key, level, turn, table_bits, tables)
            prefetch(memory, bits[i] >> 3)
        kept = 0
        for i in range(count):
            active[kept] = active[i]
            kept += (load(memory, bits[i] >> 3) >> (bits[i] & 7)) & 1
        count = kept
    return count


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: raise each n-gram's level, its place, while it was entered there.

    Each level that is tried costs up to one load for each hash.
    """
    row = layout[order - 1, KEYS, 0]
    count = compute_keys(layout, order, count, matches)
    positions = matches.positions
    levels, shorter_levels = matches.places[order - 1], matches.places[order - 2]
    active = matches.scratch[0]  # the look-ups whose level may yet rise
    ceilings = matches.scratch[2]
    left = 0
    for i in range(count):
        position = positions[i]
        context, suffix = shorter_levels[position - 1], shorter_levels[position]
        if order == 2:  # a unigram's place is its word id
            context = load(memory, row.word_levels + context) & 0xFF
            suffix = load(memory, row.word_levels + suffix) & 0xFF
        ceilings[i] = min(context, suffix)
        levels[position] = 0
        active[left] = i
        if ceilings[i] > 0:  # an unknown word has level 0, and is in no n-gram
            left += 1
    level = 0
    while left:
        level += 1
        entered = _keep_entered(memory, row, level, left, matches)
        left = 0
        for turn in range(entered):
            i = active[turn]
            levels[positions[i]] = level
            active[left] = i
            if level < ceilings[i]:
                left += 1
    for i in range(count):
        matches.lengths[positions[i]] += one_if(levels[positions[i]] > 0)


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: give each level's expected count, from a small table."""
    expected, places = layout[order - 1, KEYS, 0].expected, matches.places[order - 1]
    for i in range(count):
        matches.values[i] = load(memory, expected + 8 * places[matches.positions[i]])


_FIELDS = ("filter", "word_levels", "expected", "parts", "part_bytes", "hashes", "tables")
STORE = hashed_store(_FIELDS, _open, find=find, read=read, node_of=None, lookup_cost=3)
