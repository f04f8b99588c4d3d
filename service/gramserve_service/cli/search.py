"""`gramserve find` and `phrases`, which ask a corpus index about a phrase or a pattern a line."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from gramserve_service.cli.common import AsJson, IndexFlags
from gramserve_service.cli.queries_file import QueryFile, ReadingFlags
from gramserve_service.cli.query import answers, write_lines
from gramserve_service.logs import printable


def find(
    target: IndexFlags,
    reading: ReadingFlags,
    file: QueryFile = "-",
    k: Annotated[int, typer.Option("-k", "--k", min=0, help="How many matches.")] = 10,
    offset: Annotated[int, typer.Option(min=0, help="How many to skip first.")] = 0,
    window: Annotated[int, typer.Option(min=0, help="How many tokens on each side.")] = 10,
    as_json: AsJson = False,
) -> None:
    """Print where each phrase occurs in an index, with the text round it."""
    options = {"k": k, "offset": offset, "window": window}
    with target.open(follows_reloads=True) as opened:
        for block, result in answers(opened, "find", file, reading, **options):
            phrases = block.data.decode(errors="backslashreplace").split("\n")
            for phrase, count, matches in zip(phrases, result.counts, result.matches, strict=False):
                if as_json:
                    write_lines([json.dumps({"count": int(count), "matches": matches})])
                else:
                    write_lines(map(printable, _listed(phrase.strip(), int(count), matches)))


def _listed(phrase: str, count: int, matches: list[dict[str, Any]]) -> Iterator[str]:
    yield f"{phrase}: {count:,} {'match' if count == 1 else 'matches'}"
    for match in matches:
        context = f"{match['before']} [{phrase}] {match['after']}".strip()
        fields = "".join(f"  {name}={value}" for name, value in match["fields"].items())
        yield f"  {match['file']}:{match['line']}: {context}{fields}"


def phrases(
    target: IndexFlags,
    reading: ReadingFlags,
    file: QueryFile = "-",
    k: Annotated[int, typer.Option("-k", "--k", min=1, help="How many phrases.")] = 10,
    as_json: AsJson = False,
) -> None:
    """Print the commonest phrases of an index that fit each pattern, such as: a ? of [it them]"""
    with target.open(follows_reloads=True) as opened:
        for _, result in answers(opened, "phrases", file, reading, k=k):
            rows = zip(result.phrases, (row.tolist() for row in result.counts), strict=True)
            if as_json:
                write_lines(json.dumps({"phrases": own, "counts": counts}) for own, counts in rows)
            else:
                write_lines(
                    "\t".join(map("{} {}".format, map(printable, own), counts))
                    for own, counts in rows
                )
