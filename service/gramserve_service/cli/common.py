"""What several commands take, and how they open a model or a server and read its queries."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve_service.logs import printable
from gramserve_service.settings import UsageError

if TYPE_CHECKING:
    from gramserve.building.formats.lines import Block

ModelFile = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A .gslm model file, or a KenLM binary.")
]
Target = Annotated[
    str,
    typer.Argument(metavar="MODEL_OR_URL", help="A model, KenLM or ARPA file, or a server's URL."),
]
QueryFile = Annotated[
    str, typer.Argument(metavar="[FILE]", help="One item a line; - is standard input.")
]
Encoding = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The input's encoding if not UTF-8; `bytes` keeps any bytes."
    ),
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


def is_url(target: str) -> bool:
    local = re.match(r"(localhost|[\d.]+):\d+/?$", target) and not Path(target).exists()
    return bool(local) or target.startswith(("http://", "https://", "unix:"))


@contextlib.contextmanager
def open_target(target: str, model: str | None, api_key: str | None) -> Iterator[Any]:
    """Yield a `Model` or a `Client`. They have the same methods."""
    if is_url(target):
        from gramserve_client import Client

        with Client(target, model=model, api_key=api_key) as client:
            yield client
    else:
        import gramserve
        from gramserve.tools.model_cache import as_model_file

        yield gramserve.load(as_model_file(Path(target)))


def answers(
    model: Any, query: str, file: str, encoding: str | None, **options: Any
) -> Iterator[Any]:
    """Yield the result for each block of a file's lines, as they arrive."""
    from gramserve.building.formats.queries import text_blocks

    by_word = model.info()["unit"] == "word"
    edges = {name: by_word and options.get(name, False) for name in ("bos", "eos")}
    for block in text_blocks(file, encoding, **edges):
        yield ask(model, query, block, **options)


def ask(model: Any, query: str, block: "Block", **options: Any) -> Any:
    """Ask about a block's lines."""
    import gramserve
    from gramserve.text.batch import Text

    local = isinstance(model, gramserve.Model)
    items = Text.of_lines(block.data) if local else block.data.split(b"\n")[:-1]
    with naming_lines(block):
        return getattr(model, query)(items, **options)


@contextlib.contextmanager
def naming_lines(block: "Block") -> Iterator[None]:
    """An error in an item names its line."""
    import gramserve
    import gramserve_client

    try:
        yield
    except (gramserve.QueryError, gramserve_client.QueryError) as error:
        if error.item is None:
            raise
        problem = str(error).replace(f"Item {error.item} ", "the item ", 1)
        raise UsageError(str(block.error(error.item, problem))) from None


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
