"""What several commands take, and how they open a model or a server and read its queries."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve_service.logs import printable
from gramserve_service.settings import Flags, UsageError
from gramserve_service.target import NORMALIZE_HELP, TOKENIZER_HELP, Target

if TYPE_CHECKING:
    from gramserve.io import Block, Lines, Reading

ModelFile = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A .gslm model file, an index, or a KenLM binary.")
]
Location = Annotated[
    str,
    typer.Argument(metavar="MODEL_OR_URL", help="A model, KenLM or ARPA file, or a server's URL."),
]
ModelName = Annotated[
    str | None, typer.Option("--model", metavar="NAME", help="Which of a server's models.")
]
ApiKey = Annotated[
    str | None, typer.Option(metavar="KEY", envvar="GRAMSERVE_API_KEY", help="The server's key.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Write JSON, with every figure.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show only warnings.")]
Bos = Annotated[bool, typer.Option(help="Start each sentence in the context <s>.")]
Eos = Annotated[bool, typer.Option(help="Score </s> after each sentence.")]


def _target(
    target: Location,
    tokenizer: Annotated[str | None, typer.Option(metavar="FILE", help=TOKENIZER_HELP)] = None,
    normalize: Annotated[str | None, typer.Option(metavar="NAME", help=NORMALIZE_HELP)] = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> Target:
    return Target(target, model, api_key, tokenizer, normalize)


TargetFlags = Annotated[Target, Flags(_target)]


def _index_target(
    target: Annotated[
        str, typer.Argument(metavar="INDEX_OR_URL", help="An index's folder, or a server's URL.")
    ],
    model: ModelName = None,
    api_key: ApiKey = None,
) -> Target:
    if os.path.isfile(target):  # noqa: PTH113 (any other command would train a model on it)
        raise UsageError(
            f"{target} is a file, and an index is a folder. Make one with `gramserve index TEXT -o "
            "FOLDER`."
        )
    return Target(target, model, api_key)


IndexFlags = Annotated[Target, Flags(_index_target)]


def _adapted_target(
    base: TargetFlags,
    memory: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Adapt the model to this memory, or to a,b."),
    ] = None,
    memories: Annotated[
        str | None, typer.Option(metavar="DB", help="The memory's database, for a model file.")
    ] = None,
) -> Target:
    return base._replace(memory=",".join(memory) if memory else None, database=memories)


AdaptedFlags = Annotated[Target, Flags(_adapted_target)]


def query_lines(
    model: Any, file: str, reading: "Reading", lines: "Lines", *, bos: bool, eos: bool
) -> Iterator["Block"]:
    """Give blocks of a file's lines as they arrive, less the markers that scoring will add."""
    from gramserve.io import text_blocks

    info = model.info()
    has_markers = info["unit"] != "char" and info["kind"] != "index"
    return text_blocks(file, reading, lines, bos=bos and has_markers, eos=eos and has_markers)


def as_items(model: Any, lines: bytes) -> Any:
    """Put lines in the form that a `Model` or a `Client` takes most cheaply."""
    import gramserve
    from gramserve.internal.models import Text

    return Text.of_lines(lines) if isinstance(model, gramserve.Model) else lines.split(b"\n")[:-1]


def ask(model: Any, query: str, block: "Block", **options: Any) -> Any:
    """Ask about a block's lines."""
    with naming_lines(block):
        return getattr(model, query)(as_items(model, block.data), **options)


@contextlib.contextmanager
def naming_lines(block: "Block") -> Iterator[None]:
    """An error in an item names its line. No answer leaves the block if a model has changed."""
    import gramserve
    from gramserve.internal.files import check_unchanged

    try:
        yield
    except gramserve.QueryError as error:
        if error.item is None:
            raise
        raise block.error(error.item, error.about("the item")) from None
    check_unchanged()


def print_table(rows: dict[str, Any]) -> None:
    width = max(map(len, rows))
    for name, value in rows.items():
        print(f"{name.replace('_', ' '):{width}}  {_shown(value)}")


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    """The first column is set to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print(printable(first.ljust(widths[0])), *map(str.rjust, rest, widths[1:]), sep="  ")


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{k.replace('_', ' ')} {_shown(v)}" for k, v in value.items()) or "-"
    if isinstance(value, list):
        return "  ".join(map(_shown, value))
    if value is None or isinstance(value, bool):
        return {None: "-", True: "yes", False: "no"}[value]
    if isinstance(value, float):
        return f"{value:,.3f}" if 0.01 <= abs(value) < 1e15 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else printable(str(value))
