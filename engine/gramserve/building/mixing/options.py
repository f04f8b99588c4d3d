"""The options of a mix: its own, and those that it shares with a build."""

import math
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from dataclasses import field as declared

from gramserve.building.flags import check_field, described, option, same_option
from gramserve.building.options import BuildArguments, ModelOptions, Options, PathLike
from gramserve.errors import BuildError
from gramserve.io import TEXT_FORMATS

_SLACK = 2e-3
"""How far from one the weights may sum, as 0.333 three times does."""


@dataclass(frozen=True)
class MixArguments(ModelOptions):
    models: Sequence[PathLike] = declared(
        metadata=described(
            "Two or more ARPA files, KenLM binaries or exact model files.", metavar="MODEL"
        )
    )
    output: PathLike = same_option(BuildArguments, "output")
    _: KW_ONLY
    weights: str | Sequence[float] | None = option(
        "One for each model, summing to 1, as in 0.7,0.3.", metavar="W,W", usual="equal"
    )
    tune: PathLike | None = option(
        "Find the weights that suit this held-out text best.", metavar="TEXT"
    )
    unknown: str = option(
        "What a part gives a word that it lacks: an equal share of its <unk>, or zero.",
        ("share", "zero"),
        default="share",
    )
    format: str = option("What the tuning text is.", TEXT_FORMATS, metavar="NAME", default="auto")
    field: str | int | None = option(
        "The field that has the tuning text, or else the words of --vocabulary.",
        metavar="NAME|N|N-",
        check=check_field,
    )
    language: str | None = same_option(Options, "language")
    encoding: str | None = same_option(Options, "encoding")


def weights_of(arguments: MixArguments, parts: int) -> list[float]:
    """Return the weights that were given, or equal ones."""
    given = arguments.weights
    if given is None:
        return [1 / parts] * parts
    if arguments.tune is not None:
        raise BuildError("--tune finds the weights, and --weights gives them. Drop one.")
    try:
        listed = re.split(r"\s*,\s*|\s+", given.strip()) if isinstance(given, str) else given
        weights = [float(weight) for weight in listed]
    except (TypeError, ValueError):
        weights = [math.nan]
    if not all(map(math.isfinite, weights)):
        raise BuildError(f"--weights is {given!r}, but must be numbers, as in 0.7,0.3.")
    if len(weights) != parts:
        raise BuildError(
            f"There are {parts} models, and --weights has {len(weights)}. Give one weight for "
            "each model, in their order, as in 0.7,0.3."
        )
    if min(weights) < 0:
        raise BuildError(f"--weights has the negative {min(weights):g}. Give shares from 0 to 1.")
    total = math.fsum(weights)
    if abs(total - 1) > _SLACK:
        scaled = ",".join(f"{weight / total if total else 1 / parts:.4g}" for weight in weights)
        raise BuildError(f"--weights sum to {total:g}, but must sum to 1. Try {scaled}.")
    return [weight / total for weight in weights]
