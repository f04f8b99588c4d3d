"""Reading records so that they can be written again, with more fields and no other change."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from gramserve.io.lines import Fault

Columns: TypeAlias = dict[str, list[Any]]
"""The fields to add, each with a value for every record that is written."""
Write: TypeAlias = Callable[[Any], object]


class Part(NamedTuple):
    """Some records that follow one another: the sound ones' places and texts, and the bad ones."""

    numbers: Sequence[int]
    texts: list[Any]
    records: Any
    """The sound ones, in whatever form `Rewriter.render` needs."""
    faults: list[Fault]


class Rewriter(ABC):
    """One input of `filter`. It is read in pieces, and those records that are kept are written."""

    kind: str
    """What messages call the format that it writes."""
    shape: object = None
    """Files of one kind can go into one output if this is equal."""
    unit = "line"
    """What `Part.numbers` counts."""
    is_another_format = False
    """Whether it writes another format than it reads, so that the input's name would not suit."""
    compresses_each_record = False
    """Whether a gzipped output must have a member for each `write`."""

    def __init__(self, name: str, description: str, pieces: Iterator[Any]) -> None:
        self.name, self.description = name, description
        self.pieces = pieces
        """The file, cut up with as little work as can be. A piece may be a `Fault`."""

    def part_of(self, piece: Any) -> Part:
        """Parse one of `pieces`. Several threads may do this at once."""
        return Part([], [], [], [piece]) if isinstance(piece, Fault) else self.parse(piece)

    @abstractmethod
    def parse(self, piece: Any) -> Part:
        """Parse a piece that is not a `Fault`."""

    @abstractmethod
    def render(self, records: Any, kept: list[int], columns: Columns) -> Any:
        """Make what is written of the records at the places `kept`."""

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        """Start and finish an output, to which these fields are added."""
        yield out.write
