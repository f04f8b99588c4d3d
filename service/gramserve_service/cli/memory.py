"""`gramserve memory`, whose commands work on a server or straight on a database."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from gramserve_service.cli.common import ApiKey, AsJson, print_columns
from gramserve_service.cli.queries_file import ReadingFlags
from gramserve_service.logs import log
from gramserve_service.settings import Flags, UsageError
from gramserve_service.target import check_database_exists, is_url


class _Place:
    """Where the memories are."""

    def __init__(
        self,
        place: Annotated[
            str,
            typer.Argument(
                metavar="URL_OR_DATABASE", help="A server, an SQLite file or postgresql://..."
            ),
        ],
        api_key: ApiKey = None,
    ) -> None:
        self._place, self._api_key = place, api_key

    @contextlib.contextmanager
    def memory(self, name: str, k: float | None = None, *, is_new: bool = False) -> Iterator[Any]:
        """Yield the engine's `Memory` or the client's. Only if `is_new` may a file be made."""
        import gramserve
        from gramserve_client import Client

        if is_url(self._place):
            with Client(self._place, api_key=self._api_key) as client:
                yield client.memory(name, k=k)
            return
        if not is_new:
            check_database_exists(self._place)
        yield gramserve.Memory(name, self._place, k=k)

    def is_file(self, path: Path) -> bool:
        return Path(self._place).exists() and path.samefile(self._place)

    def described(self) -> list[dict[str, Any]]:
        from gramserve.internal.sentences import Store
        from gramserve_client import Client

        if is_url(self._place):
            with Client(self._place, api_key=self._api_key) as client:
                return client.memories()
        check_database_exists(self._place)
        return [head.describe() for head in Store(self._place).heads()]


Place = Annotated[_Place, Flags(_Place)]
Name = Annotated[str, typer.Argument(metavar="NAME", help="The memory.")]


def add(
    place: Place,
    name: Name,
    reading: ReadingFlags,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Text or records. By default, standard input."),
    ] = None,
    id_field: Annotated[
        str | None,
        typer.Option(metavar="NAME|N|none", help="The field of the ids.  [default: id, if any]"),
    ] = None,
    k: Annotated[
        float | None, typer.Option("--k", help="Set the weight of the base, which starts as 6.")
    ] = None,
) -> None:
    """Add sentences to a memory, or import one. An id that exists is replaced."""
    from gramserve.io import amount, read_sentences
    from gramserve_client.protocol.memories import USUAL_K, check_k, check_name

    name, k = check_name(name), check_k(k)  # before waiting for the input
    found = read_sentences(files or ["-"], reading, id_field)
    with place.memory(name, k or found.k, is_new=True) as memory:
        before = len(memory)
        k_before = memory.info()["k"] if before else USUAL_K
        memory.add(found.texts.values(), found.texts.keys())
        now = memory.info()
    new = now["sentences"] - before
    log.info(f"Added {amount(new, 'sentence')} to {name}, which now has {now['sentences']:,}.")
    if (known := len(found.texts) - new) > 0:
        log.info(f"Another {known:,} replaced sentences that had the same ids.")
    if k is None and now["k"] != k_before:
        log.info(f"Its K is now {now['k']:g}.")
    if found.skipped:
        log.warning("Skipped %s with no text.", amount(found.skipped, "record"))


def remove(
    place: Place,
    name: Name,
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="As `export` shows them.")],
) -> None:
    """Remove sentences from a memory, by their ids."""
    from gramserve.io import amount

    with place.memory(name) as memory:
        removed = memory.remove(ids)
    log.info("Removed %s from %s.", amount(removed, "sentence"), name)
    if absent := len(set(ids)) - removed:
        raise UsageError(f"It had no sentence for {amount(absent, 'id')}. `export` shows its ids.")


def list_memories(place: Place, as_json: AsJson = False) -> None:
    """List the memories, with their sizes."""
    described = place.described()
    if as_json:
        print(json.dumps(described, indent=2))
        return
    figures = "sentences", "bytes", "revision"
    rows = [
        [each["name"], *(f"{each[figure]:,}" for figure in figures), f"{each['k']:g}"]
        for each in described
    ]
    print_columns([["name", *figures, "k"], *rows])


def export(
    place: Place,
    name: Name,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Or - for standard output.")
    ] = Path("-"),
) -> None:
    """Write a memory's sentences and ids as JSON lines, which `add` reads."""
    import orjson

    from gramserve.io import writing

    if output.exists() and place.is_file(output):
        raise UsageError(f"{output} is the database itself. Name another file with -o.")
    with place.memory(name) as memory:
        k, sentences = memory.info()["k"], memory.sentences()
    with writing(output) as file:
        for own_id, text in sentences.items():
            record = {"id": own_id, "text": text, "k": k}
            file.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))


def delete(place: Place, name: Name) -> None:
    """Delete a memory, with all of its text."""
    with place.memory(name) as memory:
        memory.delete()
    log.info("Deleted %s.", name)


def memory() -> None:
    """Add to, remove from, list, export or delete the memories that adapt models."""


COMMANDS: dict[str, Any] = {
    "add": add,
    "remove": remove,
    "list": list_memories,
    "export": export,
    "delete": delete,
}
