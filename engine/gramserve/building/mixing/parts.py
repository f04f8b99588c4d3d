"""Reading the parts of a mixture, and refusing those that cannot be mixed."""

from collections.abc import Sequence

from gramserve.building.estimation.normalization import why_not_normalised
from gramserve.building.inputs import read_ngrams
from gramserve.building.options import Options, Report
from gramserve.building.source import Input
from gramserve.building.workspace import Workspace
from gramserve.errors import BuildError
from gramserve.stores.protocol import Value

_SAME_OPTIONS = (
    "Build them with the same options. An ARPA file or a KenLM binary takes those given to mix."
)


def read_parts(
    names: Sequence[str], work: Workspace, options: Options, report: Report
) -> list[Input]:
    parts: list[Input] = []
    for name in names:
        part = read_ngrams([name], work, options, report, as_part=True)
        part.table.drop(Value.COUNT)
        if parts:
            _check_alike(names[0], parts[0], name, part)
        if problem := why_not_normalised(work, part.table, part.alphabet_size):
            raise BuildError(
                f"{name} is not normalised: {problem}. Mix the model that it was made from, or "
                "normalise a copy with `gramserve build MODEL --prune-entropy 0 -o COPY.gslm`."
            )
        parts.append(part)
    return parts


def _check_alike(first_name: str, first: Input, name: str, part: Input) -> None:
    ours, theirs = _way_of_cutting(first), _way_of_cutting(part)
    for key in ours:
        if ours[key] != theirs.get(key):
            raise BuildError(
                f"{first_name} and {name} differ in their {key.replace('_', ' ')}: {ours[key]} "
                f"and {theirs.get(key)}. {_SAME_OPTIONS}"
            )
    if first.table.has_end != part.table.has_end:
        raise BuildError(
            f"{name if first.table.has_end else first_name} has no </s>, and the other part has. "
            "Train it again on sentences."
        )


def _way_of_cutting(part: Input) -> dict[str, object]:
    return {
        **part.tokenizer.describe(),
        "spelling of pieces": part.tokenizer.full_name,
        "--process": not part.table.bounded,
        "alphabet size": part.alphabet_size,
    }
