"""The options of `gramserve filter`. Each declaration is the flag, its help and its check."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from gramserve.internal.options import (
    Between,
    Checked,
    Options,
    check_field,
    described,
    option,
    same_option,
)
from gramserve.io import TEXT_FORMATS
from gramserve_service.settings import UsageError
from gramserve_service.target import NORMALIZE_HELP, TOKENIZER_HELP


@dataclass(frozen=True)
class FilterOptions(Checked):
    target: str = dataclasses.field(
        metadata=described(
            "A model, KenLM or ARPA file, or a server's URL.", metavar="MODEL_OR_URL"
        )
    )
    inputs: Sequence[str] = dataclasses.field(
        metadata=described("Files, compressed or not; folders; or - for stdin.", metavar="INPUT")
    )
    output: str = dataclasses.field(
        metadata=described(
            "A file, a folder, or - for standard output.", metavar="OUT", flags=("--output", "-o")
        )
    )
    _: KW_ONLY
    max_perplexity: float | None = option("Keep records up to this.", metavar="X")
    min_perplexity: float | None = option("Keep records from this up.", metavar="X")
    keep: float | None = option("Keep this share, the best.", Between(0, 1), metavar="FRACTION")
    buckets: bool = option("Add the field `bucket`: head, middle or tail.", default=False)
    against: str | None = option(
        "Rank by the difference in cross-entropy from this general model.", metavar="MODEL_OR_URL"
    )
    bare: bool = option("Write the records as they were, with no field added.", default=False)
    rejects: str | None = option("Set bad records aside in this file, and go on.", metavar="FILE")
    format: str = option("What the input is.", TEXT_FORMATS, metavar="NAME", default="auto")
    field: str | None = option(
        "The field that has the text.", metavar="NAME|N|N-", check=check_field
    )
    language: str | None = same_option(Options, "language")
    encoding: str | None = same_option(Options, "encoding")
    tokenizer: str | None = option(TOKENIZER_HELP, metavar="FILE")
    normalize: str | None = option(NORMALIZE_HELP, metavar="NAME")
    threads: int | None = option("How many to score on.", range(1, 257), usual="the cores, up to 8")
    cluster: str | None = option(
        "Spread the files over this Dask scheduler's workers.", metavar="ADDRESS"
    )
    model: str | None = option("Which of a server's models.", metavar="NAME")
    against_model: str | None = option("Which of its models, for --against.", metavar="NAME")

    def __post_init__(self) -> None:
        super().__post_init__()
        least, most = self.min_perplexity, self.max_perplexity
        if not all(each is None or each >= 0 for each in (least, most)):
            raise UsageError("A perplexity is a positive number. Mend --min- or --max-perplexity.")
        if least is not None and most is not None and least > most:
            raise UsageError(
                "--min-perplexity is above --max-perplexity, so none would be kept. Swap them."
            )
        if self.bare and self.buckets:
            raise UsageError("--buckets adds a field, and --bare adds none. Drop one.")
        if self.against_model and not self.against:
            raise UsageError("--against-model names a model of the server at --against. Add that.")

    @property
    def ranks_all(self) -> bool:
        """Whether no record can be written until all are scored."""
        return self.keep is not None or self.buckets
