"""`gramserve train-classifier`."""

from pathlib import Path
from typing import Annotated

import typer

from gramserve_service.cli.common import Encoding
from gramserve_service.cli.progress import Lowercase, Quiet, TokenizerName, making, option


def train_classifier(
    data: Annotated[
        str, typer.Argument(metavar="DATA", help="Lines of `label TAB text`, or a folder a label.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL.gslm", help="The file to write.")
    ],
    method: Annotated[str, option("lm|distinguishing-words|maxent", "How to classify.")] = "lm",
    encoding: Encoding = None,
    tokenizer: TokenizerName = None,
    lowercase: Lowercase = False,
    unit: Annotated[str | None, option("word|char", "lm: a token.  [default: word]")] = None,
    order: Annotated[
        int | None, option("N", "lm: the longest n-grams.  [default: 2 words or 5 characters]")
    ] = None,
    ratio: Annotated[
        float | None,
        option("R", "distinguishing-words: how much more frequent one is.  [default: tuned]"),
    ] = None,
    min_texts: Annotated[
        int | None, option("N", "distinguishing-words: in how many texts.  [default: tuned]")
    ] = None,
    dictionary: Annotated[
        str | None, option("FILE", "maxent: lines of `noun TAB labels`; no others are permitted.")
    ] = None,
    unlabelled: Annotated[
        str | None, option("FILE", "maxent: texts to bootstrap on, one a line.")
    ] = None,
    strategy: Annotated[
        str | None, option("kphigh|rmlow|rmevent|none", "maxent: how to settle their tags.")
    ] = None,
    indicators: Annotated[
        str | None, option("all|headwords", "maxent: what features see.  [default: all]")
    ] = None,
    support: Annotated[
        float | None, option("N", "maxent: the texts that a feature needs.  [default: 1]")
    ] = None,
    confidence: Annotated[
        float | None, option("P", "maxent: its share of its indicator's texts.  [default: 0.1]")
    ] = None,
    improvement: Annotated[
        float | None, option("R", "maxent: that share over its parts' shares.  [default: 1]")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Train a text classifier or a noun tagger into a model file."""
    options = {name: value for name, value in locals().items() if name != "quiet"}
    import gramserve

    with making(output, quiet) as progress:
        gramserve.train_classifier(**options, progress=progress)
