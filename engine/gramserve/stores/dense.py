"""Values kept in the table's own order: all of the trie's, and every store's unigrams."""

from typing import Any

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.building.table.table import Level
from gramserve.building.workspace import Workspace
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.runtime.jit import inline
from gramserve.stores.codebook import decode, fit_codebooks, open_codebooks, save_codebooks
from gramserve.stores.protocol import Matches, open_records, packed_of, section_name
from gramserve.succinct import packed


def build(work: Workspace, level: Level, n: int, sections: Sections) -> dict[str, Any]:
    books = fit_codebooks(work, level)
    sections[section_name(n, "values")] = packed.pack_column(
        work,
        len(level),
        [book.bits for book in books.values()],
        lambda rows: [book.codes(rows) for book in books.values()],
    )
    return save_codebooks(books, n, sections)


def open_rows(file: Container, n: int, size: int, saved: dict[str, Any], rows: Array) -> None:
    """Fill in the layout row of each kind of value."""
    open_records(file, section_name(n, "values"), size, open_codebooks(file, n, saved, rows), rows)


@inline
def read(memory: Bytes, row: Record, count: int, nodes: Ints, matches: Matches) -> None:
    codes, at, values = packed_of(row), matches.at, matches.values
    for i in range(count):
        packed.fetch(memory, codes, nodes[at[i]])
    for i in range(count):
        values[i] = packed.read(memory, codes, nodes[at[i]])
    decode(memory, row, count, values)
