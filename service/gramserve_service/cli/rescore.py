"""`gramserve rescore`."""

import math
import re
import sys
from typing import Annotated, Any

import typer

from gramserve_service.cli.common import AdaptedFlags
from gramserve_service.cli.queries_file import Encoding, MismatchWatch, reading_of
from gramserve_service.settings import UsageError


def rescore(
    target: AdaptedFlags,
    file: Annotated[str, typer.Argument(metavar="[NBEST]", help="A Moses n-best list.")] = "-",
    weight: Annotated[
        float | None, typer.Option(help="Add this times the score to each total, and rerank.")
    ] = None,
    best: Annotated[
        bool, typer.Option("--best", help="Print only each sentence's best hypothesis.")
    ] = False,
    feature: Annotated[
        str, typer.Option(metavar="NAME", help="The new feature's name.")
    ] = "Gramserve0",
    encoding: Encoding = None,
) -> None:
    """Add each hypothesis's log10 probability to an n-best list, as a feature."""
    from gramserve.internal.files import check_unchanged
    from gramserve.io import text_blocks
    from gramserve_service import nbest

    if weight is not None and not math.isfinite(weight):
        raise UsageError("--weight must be a finite number.")
    if best and weight is None:
        raise UsageError("--best needs --weight, which says how much our score counts.")
    if not re.fullmatch(r"[\w.-]+", feature):
        raise UsageError("--feature must be a name of letters, digits, dots and dashes.")
    with target.open() as opened:
        watch = MismatchWatch(opened)

        def log10_probs(hypotheses: list[bytes]) -> Any:
            watch.see(b"\n".join([*hypotheses, b""]))
            scores = opened.logprob(hypotheses).log10_probs
            check_unchanged()
            return scores.tolist()

        blocks = text_blocks(file, reading_of("text", None, encoding))
        entries = nbest.rescore(blocks, log10_probs, feature.encode(), weight)
        if best:
            lines = (group[0].words for group in nbest.ranked(entries))
        elif weight is None:
            lines = (entry.line() for entry in entries)
        else:
            lines = (entry.line() for group in nbest.ranked(entries) for entry in group)
        sys.stdout.buffer.writelines(line + b"\n" for line in lines)
        watch.judge()
