"""`gramserve arrange`."""

import sys
from typing import Annotated

import typer

from gramserve_service.cli import common
from gramserve_service.cli.queries_file import MismatchWatch, QueryFile, ReadingFlags
from gramserve_service.settings import UsageError
from gramserve_service.target import Target, is_url


def arrange(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model or ARPA file.")],
    reading: ReadingFlags,
    file: QueryFile = "-",
    adjacent: Annotated[
        bool, typer.Option("--adjacent", help="Keep to neighbours that were seen in training.")
    ] = False,
) -> None:
    """Print each line's words, at most 16, in their likeliest order."""
    from gramserve.experiments.association import word_order
    from gramserve.internal.models import Text, backend_of
    from gramserve.io import Lines

    if is_url(model):
        raise UsageError("arrange searches in this process. Name a model file, not a URL.")
    with Target(model).open() as opened:
        blocks = common.query_lines(opened, file, reading, Lines.ONE_EACH, bos=True, eos=True)
        for block in MismatchWatch(opened).following(blocks):
            with common.naming_lines(block):
                lines = word_order.arrange(
                    backend_of(opened), Text.of_lines(block.data), adjacent=adjacent
                )
            sys.stdout.buffer.write(b"\n".join([*lines, b""]))
            sys.stdout.flush()
