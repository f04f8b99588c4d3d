"""Building the trie. `stores.trie` describes the structure."""

from typing import Any

import numpy as np

from gramserve.arrays import Array
from gramserve.building.options import StoreSettings
from gramserve.building.stores.codebook import build_dense
from gramserve.building.stores.packing import pack, pack_column
from gramserve.building.stores.protocol import StoreBuilder
from gramserve.building.table.table import Table
from gramserve.building.table.tally import first_children
from gramserve.building.workspace import Workspace
from gramserve.container.writer import Sections
from gramserve.stores.protocol import Value, section_name
from gramserve.stores.trie import node_widths


def add_ranking(table: Table, sections: Sections) -> None:
    values, words = table.levels[0].values, len(table.levels[0])
    likelihood = (
        values[Value.PROB].array if Value.PROB in values else np.abs(values[Value.COUNT].array)
    )
    sections["1.ranking"] = pack([np.argsort(-likelihood, kind="stable")], [words.bit_length()])


def build(work: Workspace, table: Table, _: StoreSettings, sections: Sections) -> dict[str, Any]:
    add_ranking(table, sections)
    return {
        "with_words": table.by_character,
        **({"backwards": True} if table.backwards else {}),
        "orders": [_build_order(work, table, n, sections) for n in range(1, table.order + 1)],
    }


def _build_order(work: Workspace, table: Table, n: int, sections: Sections) -> dict[str, Any]:
    level = table.levels[n - 1]

    def nodes(rows: slice) -> list[Array]:
        suffixes, words = np.zeros((2, rows.stop - rows.start), np.int64)
        suffixes[: len(level) - rows.start] = level.suffixes[rows]
        words[: len(level) - rows.start] = level.words[rows]
        return [
            suffixes,
            first_children(table.levels[n], rows) if n < table.order else suffixes,
            words,
        ]

    sizes = [len(each) for each in table.levels]
    widths = node_widths(sizes, n, table.by_character, table.backwards)
    sections[section_name(n, "nodes")] = pack_column(work, len(level) + 1, widths, nodes)
    return build_dense(work, level, n, sections)


BUILDERS = [StoreBuilder("trie", build, ("quantize", "binning"))]
