"""Building an index, or appending to one: documents -> segments -> merge -> manifest."""

import itertools
import os
import pickle
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from gramserve.building.cluster.launcher import connected
from gramserve.building.flags import parse_memory, takes
from gramserve.building.option_rules import check_cutting, reading_of, tokenizer_of
from gramserve.building.options import Report
from gramserve.building.outputs import check_writable
from gramserve.building.workspace import trim_heap
from gramserve.container import scratch
from gramserve.container.atomic import NO_ROOM
from gramserve.container.reader import Container
from gramserve.container.segments import Entry, Manifest, head_name, segment_name
from gramserve.errors import BuildError, InputError, ModelFileError, quoted, warn
from gramserve.indexes.documents import Batch, DocumentReader
from gramserve.indexes.folder import publish, writing_to
from gramserve.indexes.options import IndexArguments
from gramserve.indexes.origins import Origins
from gramserve.indexes.segment import Segment
from gramserve.indexes.segment_writer import SegmentWriter
from gramserve.io.amounts import amount
from gramserve.io.files import display_name, list_inputs
from gramserve.io.lines import MAX_LINE
from gramserve.io.readers import open_readers
from gramserve.io.summary import Summary
from gramserve.runtime.threads import in_order, usable_cores
from gramserve.stores.model_file import INDEX, ModelFile
from gramserve.text.batch import Text
from gramserve.text.scripts import lacks_spaces
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.words import Words, split
from gramserve_client.protocol.items import WORD

_MEMORY_PER_BYTE = 20
"""What it takes to sort a segment in which each byte is a token."""
_HEAVIEST_SEGMENT = 1 << 29
_LIGHT_SEGMENT = 1 << 18
"""One that weighs less takes no time to merge, so is merged with whatever follows it."""
_MOST_THREADS = 8
_SAMPLE_BYTES, _SHOWN_CHARACTERS = 2000, 120

_one_at_a_time = threading.Lock()
"""A cluster's worker may have many threads, but has the memory for one segment."""


@takes(IndexArguments)
def index(arguments: IndexArguments) -> None:
    """Make a folder that can count and find any phrase of some documents, or append to one.

    A record is a document, and so is a line of plain text. The keywords are the flags of `gramserve
    index`; see docs/corpus-index.md. `progress` is as for `build`. Raises `InputError` for an input
    that cannot be read, and `BuildError` for options that do not fit, an output that cannot be
    written, or one that another process is writing.

    >>> gramserve.index("corpus.txt", "corpus.idx")
    >>> gramserve.load("corpus.idx").count(["the cat sat on the mat"]).tolist()
    [1]
    """
    check_cutting(arguments)
    inputs, folder = arguments.inputs, Path(arguments.output)
    names = list_inputs([inputs] if isinstance(inputs, str | os.PathLike) else list(inputs))
    check_writable(Path(arguments.temp_dir) if arguments.temp_dir else None)
    try:
        with writing_to(folder) as old:
            if old and arguments.append:
                _check_segments(folder, old)
            elif old:
                _check_nothing_is_lost(folder, old, names)
            _write(folder, names, old if arguments.append else None, arguments)
    except OSError as error:
        remedy = "Make room" if error.errno in NO_ROOM else "Check that you can write"
        raise BuildError(f"Cannot write {folder}: {error.strerror}. {remedy} there.") from None
    except MemoryError:
        raise BuildError(f"Ran out of memory. Pass a --memory below {arguments.memory}.") from None


def _write(folder: Path, names: list[str], old: Manifest | None, options: IndexArguments) -> None:
    report, reading = options.progress or (lambda _: None), reading_of(options)
    tokenizer = _same_tokenizer(folder, old, options) if old else tokenizer_of(options)
    kept = _listed(options.keep_fields)
    old = old or Manifest("", 0, [], [])
    reading = reading._replace(keep_fields=tuple(old.keep_fields) if kept is None else kept)
    heaviest = min(parse_memory(options.memory) // _MEMORY_PER_BYTE, _HEAVIEST_SEGMENT)
    summary = Summary(report, skips_empty=False)
    readers = summary.following(open_readers(names, reading, report))
    longest = max(heaviest if tokenizer.unit == WORD else heaviest // 2, MAX_LINE)
    segments = DocumentReader(reading, kept is not None, heaviest, longest).segments(readers)
    batches = next(segments, [])
    first = _first_document(batches, names, tokenizer)
    numbered = enumerate(itertools.chain([batches], segments), len(old.segments))
    if options.cluster:
        new = list(_on_cluster(options, folder.absolute(), numbered, tokenizer, report))
    else:
        new = []
        for number, batches in numbered:
            report(f"Sorting segment {number}")
            new.append(_write_segment(folder, number, batches, tokenizer))
    documents, tokens = sum(each.documents for each in new), sum(each.tokens for each in new)
    unit = "character" if tokenizer.by_character else tokenizer.unit
    summary.report(
        f"{amount(documents, 'document')} and {amount(tokens, unit)}. The first is {first}"
    )
    entries = [*old.segments, *new]
    if old.segments:
        entries = _merged(folder, entries, heaviest, report)
    publish(
        folder, old._replace(keep_fields=list(reading.keep_fields), segments=entries), tokenizer
    )


def _first_document(batches: list[Batch], names: list[str], tokenizer: Tokenizer) -> str:
    """Quote the start of the text, after checking that it has words."""
    if not batches:
        raise InputError(f"{', '.join(map(display_name, names[:3]))}: there are no documents.")
    sample = batches[0].data[:_SAMPLE_BYTES].decode(errors="ignore")
    if tokenizer.unit == WORD and lacks_spaces(sample):
        warn(
            f"{batches[0].origins.file}: the text has next to no spaces, so whole phrases are "
            "taken as words. Pass --unit=char, or cut the text into words first."
        )
    return quoted(sample.partition("\n")[0], _SHOWN_CHARACTERS)


def _listed(names: str | Iterable[str] | None) -> tuple[str, ...] | None:
    if names is None:
        return None
    given = names.split(",") if isinstance(names, str) else map(str, names)
    return tuple(dict.fromkeys(filter(None, map(str.strip, given))))


def _open(folder: Path, number: int, entry: Entry, *, verify: bool) -> Segment:
    path = folder / segment_name(number, entry.checksum)
    container = Container(path, str(path), verify)
    if container.checksum != entry.checksum:
        raise container.corrupt("it is not the segment that its name says")
    return Segment(container)


def _check_segments(folder: Path, old: Manifest) -> None:
    """Refuse to add to an index that lacks a part. None is read, as that would take long."""
    for number, entry in enumerate(old.segments):
        path = folder / segment_name(number, entry.checksum)
        if not path.is_file() or path.stat().st_size != sum(entry.bytes_by_part.values()):
            raise ModelFileError(f"{path} is missing or damaged. Copy or build the index again.")


def _check_nothing_is_lost(folder: Path, old: Manifest, names: list[str]) -> None:
    """An index may be the only copy of its text, so only a build of the same files replaces it."""
    given = {Path(name).absolute() for name in names}
    for number, entry in enumerate(old.segments):
        for file in _open(folder, number, entry, verify=False).origins.files():
            if given.isdisjoint([Path(file).absolute(), *Path(file).absolute().parents]):
                raise BuildError(
                    f"{folder} is an index that has documents of {file}, which would be lost. Pass "
                    "--append=True to add to it, or remove the folder first."
                )


def _same_tokenizer(folder: Path, old: Manifest, options: IndexArguments) -> Tokenizer:
    """Give an index's own tokenizer. The options may repeat it, or leave it out."""
    path = folder / head_name(old.head)
    own = ModelFile(Container(path, str(path), verify=True), INDEX).encoder.tokenizer
    asked = {name: value for name, value in tokenizer_of(options).describe().items() if value}
    if not (options.tokenizer or options.unit):
        del asked["tokenizer"], asked["unit"]
    if not asked.items() <= own.describe().items():
        flags = " ".join(own.flags) or "none of the options that cut text"
        raise BuildError(
            f"{folder} was built with {flags}, and an append keeps that. Leave those options out."
        )
    return own


def _write_segment(folder: Path, number: int, batches: list[Batch], tokenizer: Tokenizer) -> Entry:
    """Write one segment. `batches` is emptied as they are cut, which frees their memory."""

    def cut(batch: Batch) -> tuple[Words, Origins]:
        return split(tokenizer.rewrite(Text.of_lines(batch.data))), batch.origins

    weight, writer = sum(batch.weight for batch in batches), SegmentWriter()
    threads = min(usable_cores(), _MOST_THREADS) if tokenizer.rewrites else 1
    batches.reverse()
    taken = (batches.pop() for _ in range(len(batches)))
    with ThreadPoolExecutor(threads, "gramserve-index") as pool:
        for words, origins in in_order(pool, threads, cut, taken):
            writer.add(words, origins)
    trim_heap()
    return writer.write(folder, number, weight)


def _merged(folder: Path, entries: list[Entry], heaviest: int, report: Report) -> list[Entry]:
    """Unite the last segments, until the one before them weighs over twice as much as they do.

    So there are about log n light segments, and each document is sorted again about log n times.
    """
    first, weight = len(entries) - 1, entries[-1].weight
    while first and entries[first - 1].weight <= max(2 * weight, _LIGHT_SEGMENT):
        if weight + entries[first - 1].weight > heaviest:
            break
        first -= 1
        weight += entries[first].weight
    if first == len(entries) - 1:
        return entries
    report(f"Merging the last {len(entries) - first} segments")
    writer = SegmentWriter()
    for number in range(first, len(entries)):
        segment = _open(folder, number, entries[number], verify=True)
        origins = segment.origins.all(segment.documents)
        writer.add_segment(segment.vocabulary(), segment.text(), origins)
    return [*entries[:first], writer.write(folder, first, weight)]


def _on_cluster(
    options: IndexArguments,
    folder: Path,
    segments: Iterator[tuple[int, list[Batch]]],
    tokenizer: Tokenizer,
    report: Report,
) -> Iterator[Entry]:
    """Put each segment's documents in a file, and have a worker cut, sort and write them."""
    beside = Path(options.temp_dir or folder).absolute() / "gramserve-index"
    with (
        scratch.folder_beside(beside) as spill,
        connected(str(options.cluster), [str(spill), str(folder)], report) as client,
    ):
        waiting: deque[tuple[Any, Path]] = deque()

        def finish_first() -> Entry:
            future, path = waiting.popleft()
            entry: Entry = future.result()
            path.unlink()
            return entry

        for number, batches in segments:
            report(f"Sorting segment {number} on the cluster")
            with (path := spill / str(number)).open("wb") as file:
                pickle.dump((folder, number, batches, tokenizer), file)
            batches.clear()
            waiting.append((client.submit(_write_spilled, path, pure=False), path))
            if len(waiting) > 2 * len(client.nthreads()):
                yield finish_first()
        while waiting:
            yield finish_first()


def _write_spilled(path: Path) -> Entry:
    with _one_at_a_time, path.open("rb") as file:
        return _write_segment(*pickle.load(file))
