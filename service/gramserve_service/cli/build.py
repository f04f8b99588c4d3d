"""`gramserve build` and `gramserve train-classifier`, whose flags the engine declares."""

from pathlib import Path
from typing import Any

import gramserve
from gramserve.internal.options import BuildArguments, TrainingArguments
from gramserve_service.cli.common import Quiet
from gramserve_service.cli.declared import with_options
from gramserve_service.cli.progress import reporting


@with_options(BuildArguments)
def build(*, quiet: Quiet = False, **options: Any) -> None:
    """Compile text, counts, an ARPA file, a KenLM binary or an exact model into a model file."""
    with reporting(Path(options["output"]), quiet) as progress:
        gramserve.build(**options, progress=progress)


@with_options(TrainingArguments)
def train_classifier(*, quiet: Quiet = False, **options: Any) -> None:
    """Train a text classifier or a noun tagger into a model file."""
    with reporting(Path(options["output"]), quiet) as progress:
        gramserve.train_classifier(**options, progress=progress)


def with_thresholds_joined(arguments: list[str]) -> list[str]:
    """Make one argument of the numbers in `--prune 0 0 1`, which is how `lmplz` takes them.

    In `--prune 0,1 2024`, or where a file has that name, the last number is an input.
    """
    joined: list[str] = []
    for argument in arguments:
        in_list = joined[-2:-1] == ["--prune"] and joined[-1].replace(" ", "").isdecimal()
        if in_list and argument.isdecimal() and not Path(argument).exists():
            joined[-1] += f" {argument}"
        else:
            joined.append(argument)
    return joined
