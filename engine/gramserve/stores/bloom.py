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
from gramserve.succinct.intrinsics import high_product, load, prefetch

MOST_HASHES = 16


@inline
def bit_of(key: int, level: int, turn: int, table_bits: int, tables: int) -> int:
    """The bit of its part that an entry's hash sets. With several tables, each hash has its own."""
    table = turn if tables > 1 else 0
    return table * table_bits + high_product(extend(key, level << 8 | turn, 0), table_bits)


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
    """Keep in the list of `count` those look-ups that were entered at a level. Return how many."""
    going, bits, keys = matches.scratch[0], matches.scratch[1], matches.values
    start, parts, size, tables = 8 * row.filter, row.parts, 8 * row.part_bytes, row.tables
    table_bits = size // max(tables, 1)
    for turn in range(row.hashes):
        for i in range(count):
            key = keys[going[i]]
            bits[i] = (
                start + part_of(key, parts) * size + bit_of(key, level, turn, table_bits, tables)
            )
            prefetch(memory, bits[i] >> 3)
        tried, count = count, 0
        for i in range(tried):
            going[count] = going[i]
            count += (load(memory, bits[i] >> 3) >> (bits[i] & 7)) & 1
    return count


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    row, count = layout[order - 1, KEYS, 0], compute_keys(layout, order, count, matches)
    at, places, shorter = matches.positions, matches.places[order - 1], matches.places[order - 2]
    going, most = matches.scratch[0], matches.scratch[2]
    level = left = 0
    for i in range(count):
        context, suffix = shorter[at[i] - 1], shorter[at[i]]
        if order == 2:
            context = load(memory, row.word_levels + context) & 0xFF
            suffix = load(memory, row.word_levels + suffix) & 0xFF
        going[left], most[i], places[at[i]] = i, min(context, suffix), 0
        left += most[i] > 0  # an unknown word has level 0, and is in no n-gram
    while left:
        level += 1
        entered, left = _keep_entered(memory, row, level, left, matches), 0
        for turn in range(entered):
            i = going[left] = going[turn]
            places[at[i]] = level
            left += level < most[i]
    for i in range(count):
        matches.lengths[at[i]] += places[at[i]] > 0


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    expected, places = layout[order - 1, KEYS, 0].expected, matches.places[order - 1]
    for i in range(count):
        matches.values[i] = load(memory, expected + 8 * places[matches.positions[i]])


_FIELDS = ("filter", "word_levels", "expected", "parts", "part_bytes", "hashes", "tables")
STORE = hashed_store(_FIELDS, _open, find=find, read=read, node_of=None, lookup_cost=3)
