"""Time and memory to build from records and archives, beside the same text as plain lines."""

import csv
import filecmp
import json
import tarfile
from collections.abc import Callable
from pathlib import Path

import pyarrow
import pyarrow.parquet

from bench import harness
from bench.harness import corpus, scratch

_LINES_IN_A_DOCUMENT = 20


def json_lines(texts: list[str], path: Path) -> None:
    with path.open("w") as file:
        for number, text in enumerate(texts):
            print(json.dumps({"id": number, "text": text, "meta": {"source": "web"}}), file=file)


def documents(lines: list[str], path: Path) -> None:
    starts = range(0, len(lines), _LINES_IN_A_DOCUMENT)
    json_lines(["\n".join(lines[start : start + _LINES_IN_A_DOCUMENT]) for start in starts], path)


def json_array(lines: list[str], path: Path) -> None:
    path.write_text(json.dumps([{"id": i, "text": line} for i, line in enumerate(lines)]))


def table(lines: list[str], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "text"), *enumerate(lines)])


def parquet(lines: list[str], path: Path) -> None:
    pyarrow.parquet.write_table(pyarrow.table({"id": range(len(lines)), "text": lines}), path)


def archive(_: list[str], path: Path) -> None:
    with tarfile.open(path, "w") as file:
        file.add(corpus("train"), "train.txt")


WRITERS: dict[str, Callable[[list[str], Path], None]] = {
    "JSON lines, a sentence in each": json_lines,
    "JSON lines, 20 sentences in each": documents,
    "A JSON array": json_array,
    "CSV": table,
    "Parquet": parquet,
    "A tar file": archive,
}


def main() -> None:
    lines, sources = harness.lines("train"), {"Plain text": corpus("train")}
    for number, (name, write) in enumerate(WRITERS.items()):
        write(lines, sources.setdefault(name, scratch(f"records-{number}")))
    commands, outputs = harness.Commands(), {}
    for name, source in sources.items():
        outputs[name] = scratch(f"timed-{len(outputs)}.gslm")
        commands.add(name, "build", source, "-o", outputs[name], "--memory", "500M")
    commands.runs["Plain text"]()  # so that kernels are cached
    seconds = harness.rounds_of(commands.runs, harness.LONG_ROUNDS, warm_up=False)
    for name, path in outputs.items():
        assert filecmp.cmp(outputs["Plain text"], path, shallow=False), (
            f"{name} gives another model"
        )
    cells = harness.against_first(seconds, ".1f")
    rows = [[name, *cells[name], commands.peak(name)] for name in sources]
    harness.table(
        "Building from records", ["Input", "Seconds", "x plain text's speed", "Peak MB"], rows
    )
    for path in (*outputs.values(), *map(sources.get, WRITERS)):
        path.unlink()


if __name__ == "__main__":
    main()
