"""`gramserve overlap`, which checks each record of a benchmark against a corpus index."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve_service.cli.common import IndexFlags, Quiet
from gramserve_service.cli.queries_file import MismatchWatch, ReadingFlags
from gramserve_service.logs import printable
from gramserve_service.settings import UsageError

if TYPE_CHECKING:
    from gramserve.io import Part, Rewriter

_CLEAN_BELOW, _COPIED_FROM = 0.2, 0.8
"""The shares that divide Llama 2's clean and dirty records."""
_SAMPLE_BYTES = 400


def overlap(
    target: IndexFlags,
    reading: ReadingFlags,
    file: Annotated[
        str,
        typer.Argument(
            metavar="[FILE]", help="Records or lines; a folder or archive; or - for stdin."
        ),
    ] = "-",
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="Write here, and not to stdout.")
    ] = "-",
    min_length: Annotated[int, typer.Option(min=1, help="The fewest tokens that count.")] = 13,
    details: Annotated[bool, typer.Option("--details", help="Add `spans` too, to JSON.")] = False,
    quiet: Quiet = False,
) -> None:
    """Add to each record its longest match in an index, and the share of it that is in there."""
    from gramserve.errors import InputError
    from gramserve.io import display_name, list_inputs, open_rewriters
    from gramserve_service.filtering.output import Output

    names = list_inputs([file])
    if output != "-" and Path(output).resolve() in {Path(name).resolve() for name in names}:
        raise UsageError(f"The output {output} is also an input. Name another.")
    added: dict[str, type] = {"longest": int, "share": float} | ({"spans": list} if details else {})
    tally, ways = Counter[str](), dict[str, str]()
    with target.open() as index, Output(Path(output), added, is_named=True) as out:
        index.overlap([""])  # a model that is no index says so
        watch = MismatchWatch(index)
        for name in names:
            shown = display_name(name)
            for own in open_rewriters(name, shown, reading, sets_aside=False, takes_archive=True):
                if details and "JSON" not in own.kind:
                    raise InputError(f"{own.name} is {own.kind}, and --details needs JSON records.")
                ways.setdefault(own.description, own.name)
                out.begin(own)
                for part in map(own.part_of, own.pieces):
                    columns = _columns_of(index, own, part, min_length, details)
                    out.write(own, part, list(range(len(part.texts))), columns)
                    _count(tally, columns, min_length)
                    watch.see(b"".join(_as_line(text[:_SAMPLE_BYTES]) for text in part.texts))
        watch.judge()
    if not quiet:
        read = (f"Read {name} as {description}" for description, name in ways.items())
        print(*map(printable, read), *_summary(tally, min_length), sep="\n", file=sys.stderr)


def _columns_of(
    index: Any, file: "Rewriter", part: "Part", min_length: int, details: bool
) -> dict[str, list[Any]]:
    from gramserve.errors import QueryError, input_error
    from gramserve.internal.files import check_unchanged

    for fault in part.faults:
        raise fault.error
    try:
        result = index.overlap(part.texts, min_length=min_length, details=details)
    except QueryError as error:
        if error.item is None:
            raise
        number = part.numbers[error.item]
        raise input_error(file.name, number, error.about("the text"), file.unit) from None
    check_unchanged()
    columns = {"longest": result.longest.tolist(), "share": result.shares.tolist()}
    return columns | ({"spans": result.spans or []} if details else {})


def _as_line(text: str | bytes) -> bytes:
    return (text.encode() if isinstance(text, str) else text).replace(b"\n", b" ") + b"\n"


def _count(tally: Counter[str], columns: dict[str, list[Any]], min_length: int) -> None:
    tally["records"] += len(columns["share"])
    tally["dirty"] += sum(longest >= min_length for longest in columns["longest"])
    tally["partly"] += sum(share >= _CLEAN_BELOW for share in columns["share"])
    tally["mostly"] += sum(share >= _COPIED_FROM for share in columns["share"])


def _summary(tally: Counter[str], min_length: int) -> list[str]:
    from gramserve.io import amount

    def part(name: str) -> str:
        return f"{tally[name]:,} ({tally[name] / max(tally['records'], 1):.1%})"

    return [
        f"Dirty, with a match of at least {amount(min_length, 'token')}: {part('dirty')} of "
        f"{amount(tally['records'], 'record')}",
        f"With at least {_CLEAN_BELOW:.0%} of their tokens in such matches: {part('partly')}",
        f"With at least {_COPIED_FROM:.0%} of their tokens in such matches: {part('mostly')}",
    ]
