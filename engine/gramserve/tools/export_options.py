"""The options of an export, declared as `building.options` declares those of a build."""

from dataclasses import KW_ONLY, dataclass, field

from gramserve.building.flags import Checked, described, option, same_option
from gramserve.building.options import Options, PathLike, Report


@dataclass(frozen=True)
class ExportArguments(Checked):
    model: PathLike = field(
        metadata=described("A .gslm model file, or a KenLM binary.", metavar="MODEL")
    )
    output: PathLike = field(
        metadata=described(
            "The file; .gz compresses; - is standard output.",
            metavar="OUT",
            flags=("--output", "-o"),
        )
    )
    _: KW_ONLY
    format: str = option(
        "auto goes by OUT's name (.arpa, .counts, .vocab), then by what the model holds.",
        ("auto", "arpa", "counts", "vocabulary"),
        default="auto",
    )
    vocabulary: PathLike | None = option(
        "The words of a KenLM binary that lacks them, separated by blanks.", metavar="FILE"
    )
    encoding: str | None = same_option(Options, "encoding")
    memory: int | str = same_option(Options, "memory")
    temp_dir: PathLike | None = same_option(Options, "temp_dir")
    progress: Report | None = None
    """Called as in a build, while a KenLM binary is read."""
