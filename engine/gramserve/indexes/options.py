"""The options of an index. Each declaration is the keyword, the flag, its help and its check."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from gramserve.building.flags import Checked, described, option, same_option
from gramserve.building.options import Options, PathLike, Report
from gramserve.io.formats import TEXT_FORMATS


@dataclass(frozen=True)
class IndexArguments(Checked):
    inputs: PathLike | Sequence[PathLike] = dataclasses.field(
        metadata=described(
            "Files, compressed or not; folders; archives; or - for stdin.", metavar="INPUT"
        )
    )
    output: PathLike = dataclasses.field(
        metadata=described("The index's folder.", metavar="FOLDER", flags=("--output", "-o"))
    )
    _: KW_ONLY
    append: bool = option("Add the documents to those that the index has.", default=False)
    keep_fields: str | Sequence[str] | None = option(
        "Keep these fields of each record, as in url,id.", metavar="NAMES"
    )
    format: str = option("What the input is.", TEXT_FORMATS, metavar="NAME", default="auto")
    field: str | int | None = same_option(Options, "field")
    language: str | None = same_option(Options, "language")
    encoding: str | None = same_option(Options, "encoding")
    tokenizer: PathLike | None = same_option(Options, "tokenizer")
    lowercase: bool = same_option(Options, "lowercase")
    uppercase: bool = same_option(Options, "uppercase")
    normalize: str | None = same_option(Options, "normalize")
    unit: str | None = same_option(Options, "unit")
    memory: int | str = same_option(Options, "memory", help="Make segments that this can sort.")
    temp_dir: PathLike | None = option(
        "Where a cluster's workers find their text.", metavar="FOLDER", usual="the index's folder"
    )
    cluster: str | None = same_option(Options, "cluster")
    progress: Report | None = None
