"""Time and memory to build from records and archives, beside the same text as plain lines."""

import csv
import filecmp
import io
import itertools
import json
import tarfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
import pyarrow
import pyarrow.parquet
import warcio

from bench import harness
from bench.harness import corpus, scratch
from gramserve.io.readers import open_readers
from gramserve.io.sources import Reading

_LINES_IN_A_DOCUMENT, _LINES_IN_A_PAGE = 20, 60
_MARKED_UP_BYTES = harness.sized(100_000_000, 100_000)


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


def tmx(lines: list[str], path: Path) -> None:
    """Each line is its own translation, and every fifth has a pair of inline codes."""
    with path.open("w") as file:
        file.write('<?xml version="1.0"?>\n<tmx version="1.4"><header srclang="en"/><body>\n')
        for number, line in enumerate(map(escape, lines)):
            if number % 5 == 0:
                line = f'<bpt i="1">&lt;b&gt;</bpt>{line}<ept i="1">&lt;/b&gt;</ept>'
            sides = (f'  <tuv xml:lang="{code}"><seg>{line}</seg></tuv>\n' for code in ("en", "de"))
            file.write(f'<tu tuid="{number}">\n{"".join(sides)}</tu>\n')
            if file.tell() > _MARKED_UP_BYTES:
                break
        file.write("</body></tmx>\n")


def wet(lines: list[str], path: Path) -> None:
    with path.open("wb") as file:
        writer, endless = warcio.WARCWriter(file, gzip=False), itertools.cycle(lines)
        while file.tell() < _MARKED_UP_BYTES:
            page = io.BytesIO("\n".join(itertools.islice(endless, _LINES_IN_A_PAGE)).encode())
            writer.write_record(writer.create_warc_record("http://a.example/", "conversion", page))


def with_iterparse(path: Path) -> None:
    for _, element in ElementTree.iterparse(path):
        if element.tag == "tu":
            element.clear()


def with_warcio(path: Path) -> None:
    with path.open("rb") as file:
        for record in warcio.ArchiveIterator(file):
            record.content_stream().read().decode()


def by_lengths(path: Path) -> None:
    """The least that reads WET. It checks nothing."""
    with path.open("rb") as file:
        for line in file:
            if line.startswith(b"Content-Length:"):
                file.readline()
                file.read(int(line[15:])).decode()


def with_gramserve(path: Path) -> None:
    """Take the blocks of lines that a build would."""
    for reader in open_readers([str(path)], Reading(), lambda _: None):
        assert sum(len(block.data) for block in reader.blocks(1 << 21, "words"))


def marked_up() -> None:
    rows, path = [], scratch("marked-up")
    peers = {
        ("TMX", tmx): {"ElementTree's `iterparse`": with_iterparse},
        ("WET", wet): {"warcio": with_warcio, "A loop that trusts each length": by_lengths},
    }
    for (name, write), own in peers.items():
        write(harness.lines("train"), path)
        readers = {**own, "gramserve": with_gramserve}
        seconds = harness.rounds_of(
            {k: harness.timed(partial(r, path)) for k, r in readers.items()}
        )
        for peer in own:
            times = (f"{np.median(seconds[each]):.2f}" for each in (peer, "gramserve"))
            rows.append(
                [name, peer, *times, harness.speedup(seconds["gramserve"], over=seconds[peer])]
            )
    path.unlink()
    header = ["Format", "A bare parse", "Its seconds", "gramserve's", "x its speed"]
    harness.table("Reading 100 MB of markup", header, rows)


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
    marked_up()
