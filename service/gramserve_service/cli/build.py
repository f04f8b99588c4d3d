"""The commands that write files, such as `gramserve build`, whose flags the engine declares."""

import json
from pathlib import Path
from typing import Any

import gramserve
from gramserve.internal.options import (
    BuildArguments,
    ExportArguments,
    IndexArguments,
    MixArguments,
    TrainingArguments,
)
from gramserve_service.cli.common import AsJson, Quiet, print_columns
from gramserve_service.cli.declared import with_options
from gramserve_service.cli.progress import reporting, showing_progress


@with_options(BuildArguments)
def build(*, quiet: Quiet = False, **options: Any) -> None:
    """Compile text, counts, an ARPA file, a KenLM binary or an exact model into a model file."""
    with reporting(Path(options["output"]), quiet) as progress:
        gramserve.build(**options, progress=progress)


@with_options(IndexArguments)
def index(*, quiet: Quiet = False, **options: Any) -> None:
    """Index a corpus, or add to an index, so that any phrase can be counted and found."""
    with reporting(Path(options["output"]), quiet) as progress:
        gramserve.index(**options, progress=progress)


@with_options(TrainingArguments)
def train_classifier(*, quiet: Quiet = False, **options: Any) -> None:
    """Train a text classifier or a noun tagger into a model file."""
    with reporting(Path(options["output"]), quiet) as progress:
        gramserve.train_classifier(**options, progress=progress)


@with_options(MixArguments)
def mix(*, as_json: AsJson = False, quiet: Quiet = False, **options: Any) -> None:
    """Interpolate two or more models into one, with weights that are given or tuned."""
    with reporting(Path(options["output"]), quiet) as progress:
        found = gramserve.mix(**options, progress=progress)
    if as_json:
        print(json.dumps(found))
        return
    rows = [["model", "weight"]]
    rows += (
        [name, f"{w:.4f}"] for name, w in zip(options["models"], found["weights"], strict=True)
    )
    if "parts" in found:
        rows[0] += ["perplexity", "unknown words"]
        rows.append([options["output"], ""])
        for row, each in zip(rows[1:], [*found["parts"], found], strict=True):
            row += [f"{each['perplexity']:,.2f}", f"{each['oov']:,}"]
    print_columns(rows)


@with_options(ExportArguments)
def export(*, quiet: Quiet = False, **options: Any) -> None:
    """Write a model or a KenLM binary out as ARPA, counts or its vocabulary."""
    with showing_progress(quiet) as progress:
        gramserve.export(**options, progress=progress)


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
