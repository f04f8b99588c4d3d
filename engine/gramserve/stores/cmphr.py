"""The compressed store of Guthrie and Hepple (2010, section 4), C-MPHR.

Fingerprints are an array of their own, and each kind of value is a sequence of ranks in a
variable-length code, in order of slot.
"""

from gramserve.arrays import Array, Bytes
from gramserve.runtime.jit import inline
from gramserve.stores import mphr
from gramserve.stores.hashed import KEYS, StoredOrder, hashed_store, set_fields
from gramserve.stores.protocol import Matches, open_records, packed_of
from gramserve.stores.values import decode
from gramserve.succinct import varlen


def _open(order: StoredOrder) -> None:
    file, rows = order.file, order.rows[:, 0]
    mphr.open_function(file, order.name("hash"), order.saved, rows[KEYS])
    open_records(
        file, order.name("fingerprints"), order.size, {KEYS: order.saved["fingerprint_bits"]}, rows
    )
    for value in order.bits:
        name, saved = order.name(value), order.saved[value.name.lower()]
        samples = -(-order.size // varlen.SAMPLE)
        open_records(file, f"{name}.select", samples, {value: saved["select_bits"]}, rows)
        set_fields(rows[value], coded=file.offset(f"{name}.ranks", 8 * saved["words"]))


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: select the rank at each n-gram's slot, and decode it.

    Each costs about two cache misses, in `varlen.read_ranks`.
    """
    row, places, slots = layout[order - 1, value, 0], matches.places[order - 1], matches.scratch[0]
    for i in range(count):
        slots[i] = places[matches.positions[i]]
    varlen.read_ranks(memory, row.coded, packed_of(row), count, slots, matches.values)
    decode(memory, row, count, matches.values)


STORE = hashed_store((*mphr.HASH_FIELDS, "coded"), _open, find=mphr.find, read=read)
