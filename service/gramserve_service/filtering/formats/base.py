"""What the filter needs of a format."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

from gramserve.errors import InputError
from gramserve.io import RAW_ENCODING
from gramserve.io.lines import Block

PART_BYTES, PART_RECORDS = 1 << 20, 1 << 15
"""About how much of a file is scored at a time, and the most records that are."""

Columns: TypeAlias = dict[str, list[Any]]
"""The fields to add, each with a value for every record that is written."""
Write: TypeAlias = Callable[[Any], object]


class Fault(NamedTuple):
    error: InputError
    record: Iterable[bytes]
    """As it was in its file, in pieces, with its line feed."""


class Part(NamedTuple):
    """Some records that follow one another. The first three fields are for the sound ones."""

    numbers: Sequence[int]
    texts: list[Any]
    records: Any
    faults: list[Fault]


class RecordFile(ABC):
    kind: ClassVar[str]
    unit = "line"
    """What `Part.numbers` counts."""

    def __init__(self, name: str, description: str, shape: object = None) -> None:
        self.name, self.description = name, description
        self.shape = shape
        """Files of one kind can go into one output if this is equal."""

    @abstractmethod
    def read(self) -> Iterator[Any]:
        """Yield the file in pieces, with as little work as can be. A piece may be a `Fault`."""

    @abstractmethod
    def parse(self, piece: Any) -> Part:
        """Several threads may do this at once."""

    @abstractmethod
    def render(self, records: Any, kept: list[int], columns: Columns) -> Any:
        """Make what is written of the records at the places `kept`."""

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        """Start and finish an output, to which these fields are added."""
        yield out.write


def text_fault(block: Block, place: int, line: bytes, encoding: str | None) -> Fault | None:
    """Say so if a line of a block is not text. A NUL is left to the model, as any character is."""
    if encoding == RAW_ENCODING or line.isascii():
        return None
    try:
        Block(block.name, block.first_line + place, line.replace(b"\0", b"")).check_text(encoding)
    except InputError as error:
        return Fault(error, [line, b"\n"])
    return None
