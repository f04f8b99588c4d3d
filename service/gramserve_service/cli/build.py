"""`gramserve build`."""

from pathlib import Path
from typing import Annotated

import typer

from gramserve_service.cli.common import Encoding
from gramserve_service.cli.progress import Lowercase, Quiet, TokenizerName, making, option


def build(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT", help="Files, compressed or not; folders; or - for stdin."),
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="MODEL.gslm", help="The file, or folder of shards."),
    ],
    format: Annotated[str, option("auto|arpa|counts|books|text", "What the input is.")] = "auto",
    encoding: Encoding = None,
    order: Annotated[
        int | None, option("N", "The longest n-grams.  [default: 5 for text, else the input's]")
    ] = None,
    unit: Annotated[str | None, option("word|char", "What a token is.  [default: word]")] = None,
    process: Annotated[
        bool, typer.Option("--process", help="Take characters as one stream, not as lines.")
    ] = False,
    estimator: Annotated[
        str | None,
        option(
            "NAME",
            "kneser-ney (the default for words), witten-bell (for characters), "
            "stupid-backoff (for count files), dirichlet or association.",
        ),
    ] = None,
    smoothing_parameter: Annotated[
        float | None, option("K", "Of witten-bell or dirichlet.  [default: tuned]")
    ] = None,
    alphabet_size: Annotated[
        int | None, option("N", "Tokens possible.  [default: Unicode, or the words seen]")
    ] = None,
    learning_curve: Annotated[
        Path | None, option("FILE", "Plot bits a character against the amount of text.")
    ] = None,
    prune: Annotated[
        str | None, option("0,1,1", "For each order, drop n-grams seen this often or less.")
    ] = None,
    values: Annotated[
        str | None, option("both|probs|counts", "What to store.  [default: all that there is]")
    ] = None,
    store: Annotated[
        str | None,
        option(
            "NAME",
            "trie (exact, the default), tmphr, smphr, cmphr, entropy, bloomier, bloom, "
            "bloomdict, lossy, curve or neural.",
        ),
    ] = None,
    max_size: Annotated[
        str | None, option("SIZE", "Pick the most faithful store that fits.")
    ] = None,
    shards: Annotated[
        int | None, option("N", "Write a folder of N model files, to be served apart.")
    ] = None,
    quantize: Annotated[
        int | None, option("BITS", "Round each kind of value to 2^BITS levels.")
    ] = None,
    binning: Annotated[
        str | None, option("equal|log", "How --quantize bins counts.  [default: equal]")
    ] = None,
    fingerprint_bits: Annotated[
        int | None, option("BITS", "An absent n-gram is found 1 time in 2^BITS.  [default: 16]")
    ] = None,
    rare_fingerprint_bits: Annotated[
        int | None, option("BITS", "tmphr: fewer bits for the rarest n-grams.")
    ] = None,
    hash: Annotated[
        str | None, option("fast|compact", "The perfect hash: quicker to build, or smaller.")
    ] = None,
    bits_per_ngram: Annotated[
        float | None, option("BITS", "The size of bloom, bloomdict or lossy.  [default: 15]")
    ] = None,
    count_base: Annotated[
        float | None, option("B", "bloom, bloomdict: round counts by powers of B.  [default: 2]")
    ] = None,
    tables: Annotated[int | None, option("2|3", "The tables of bloomdict.  [default: 3]")] = None,
    tokenizer: TokenizerName = None,
    lowercase: Lowercase = False,
    memory: Annotated[str, option("SIZE", "Spill to disk past this much data.")] = "2G",
    temp_dir: Annotated[Path | None, option("FOLDER", "Where to spill.  [default: TMPDIR]")] = None,
    cluster: Annotated[
        str | None, option("ADDRESS", "Build on this Dask scheduler's workers.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Compile text, counts, an ARPA file or an exact model into a model file."""
    options = {name: value for name, value in locals().items() if name != "quiet"}
    import gramserve

    with making(output, quiet) as progress:
        gramserve.build(**options, progress=progress)
