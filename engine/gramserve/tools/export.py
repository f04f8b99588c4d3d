"""Writing a model out again as ARPA, counts or a list of words."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gramserve.arrays import Bytes
from gramserve.building.flags import parse_memory, takes
from gramserve.building.options import Report
from gramserve.building.outputs import check_not_input, check_writable, warn_of_lost_flags
from gramserve.building.parsers.arpa_writer import Pieces, framed, write_pieces
from gramserve.building.parsers.kenlm.listing import list_ngrams
from gramserve.building.parsers.kenlm.names import ONLY_FOR_KENLM, Names, name_words
from gramserve.building.parsers.model import check_listable, checked_vocabulary, values_at, words_at
from gramserve.building.parsers.ngram_writer import format_lines
from gramserve.building.progress import progress_bar
from gramserve.building.table.linking import Listed
from gramserve.building.workspace import Workspace
from gramserve.container.atomic import NO_ROOM
from gramserve.container.reader import Container, is_kenlm_binary
from gramserve.container.segments import is_index
from gramserve.container.shards import is_sharded
from gramserve.errors import BuildError
from gramserve.stores.kenlm.file import KenlmFile
from gramserve.stores.model_file import NgramFile
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import Vocabulary
from gramserve.tools.export_options import ExportArguments

_BY_SUFFIX = {".arpa": "arpa", ".counts": "counts", ".tsv": "counts", ".vocab": "vocabulary"}
_STREAMING_MEMORY = 1 << 28
"""Our own files are written out as they are read, and more would not make that faster."""


@takes(ExportArguments)
def export(arguments: ExportArguments) -> None:
    """Write a model file or a KenLM binary as "arpa", "counts" or "vocabulary".

    The format "auto" goes by the output's name, and then by what the model holds. The output is
    compressed if its name ends in .gz, .bz2, .xz or .zst, and "-" is standard output. The other
    keywords are for KenLM binaries, and are those of `build`. Raises `ModelFileError` for a bad
    file, and `BuildError` for a model whose n-grams cannot be listed.

    >>> gramserve.export("tiny.gslm", "words.txt", format="vocabulary")
    >>> "cat" in open("words.txt").read().split()
    True
    """
    model, target = Path(arguments.model), Path(arguments.output)
    if is_sharded(model):
        raise BuildError(f"{model} is in shards, which cannot be exported. Build it as one file.")
    if is_index(model):
        raise BuildError(f"{model} is a corpus index, which has no list of n-grams to export.")
    if target.exists() and model.exists() and target.samefile(model):
        raise BuildError(f"The output {target} is the model itself. Name another file.")
    if arguments.vocabulary is not None:
        check_not_input(target, [os.fspath(arguments.vocabulary)])
    spill = None if arguments.temp_dir is None else Path(arguments.temp_dir)
    check_writable(spill)
    memory, make_pieces = parse_memory(arguments.memory), _of_kenlm_binary
    if not is_kenlm_binary(model):
        memory, make_pieces = min(memory, _STREAMING_MEMORY), _of_model_file
    try:
        with Workspace(memory, spill) as work:
            write_pieces(target, make_pieces(work, arguments))
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = "Name another file."
        if error.errno in NO_ROOM:
            remedy = f"Make room there and in {spill or tempfile.gettempdir()}, or use --temp-dir."
        raise BuildError(f"Cannot write {target}: {error.strerror}. {remedy}") from None
    except MemoryError:
        raise BuildError(f"Ran out of memory. Pass a --memory below {arguments.memory}.") from None


def _choose_format(arguments: ExportArguments, usual: str) -> str:
    if arguments.format != "auto":
        return arguments.format
    suffixes = reversed(Path(arguments.output).suffixes)
    return next((_BY_SUFFIX[suffix] for suffix in suffixes if suffix in _BY_SUFFIX), usual)


def _of_model_file(work: Workspace, arguments: ExportArguments) -> Pieces:
    name = os.fspath(arguments.model)
    file = NgramFile(Container(Path(name), name, verify=True))
    if arguments.vocabulary is not None:
        raise BuildError(ONLY_FOR_KENLM)
    format = _choose_format(arguments, "arpa" if file.summary.has_probs else "counts")
    vocabulary = checked_vocabulary(file)
    if format == "vocabulary":
        return [vocabulary.listing()]
    check_listable(file, "Export a trie, or this model's words with --format=vocabulary.")
    if format == "arpa" and not file.summary.has_probs:
        raise BuildError(f"{name} holds no probabilities. Export it with --format=counts.")
    if format == "counts" and not file.summary.has_counts:
        raise BuildError(f"{name} holds no counts. Export it with --format=arpa.")
    warn_of_lost_flags(
        Path(arguments.output), file.encoder.tokenizer, process=file.describe()["process"]
    )
    if format == "counts":
        return _counts(work, file)
    return framed(file.summary.sizes, lambda order: _each_partition(work, file, order, arpa=True))


def _of_kenlm_binary(work: Workspace, arguments: ExportArguments) -> Pieces:
    name = os.fspath(arguments.model)
    file, format = KenlmFile(Path(name), name), _choose_format(arguments, "arpa")
    if format == "counts":
        raise BuildError(f"{name} holds no counts. Export it with --format=arpa.")
    names = name_words(file, arguments.vocabulary, arguments.encoding)
    vocabulary = names.words.freeze(literal_unknown=False)
    if format == "vocabulary":
        return [(file.vocabulary if file.header.has_words else vocabulary).listing()]
    return _kenlm_arpa(work, file, names, vocabulary, arguments.progress or (lambda _: None))


def _kenlm_arpa(
    work: Workspace, file: KenlmFile, names: Names, vocabulary: Vocabulary, report: Report
) -> Iterator[Bytes | bytes]:
    """As a generator, it starts its long work only once the output is known to be writable."""
    listed = list_ngrams(work, file, names, report)
    by_order = [[part for part in listed if part.order == n + 1] for n in range(file.order)]
    sizes = [sum(map(len, parts)) for parts in by_order]
    advance = progress_bar(report, f"Writing {sum(sizes):,} n-grams", sum(sizes))

    def format_part(part: Listed) -> Bytes:
        values = {f"{value.name.lower()}s": column.array for value, column in part.values.items()}
        return format_lines(vocabulary, part.words.array.reshape(-1, part.order), **values)

    def lines(order: int) -> Iterator[Bytes]:
        parts = by_order[order - 1]
        for part, piece in zip(parts, work.map(format_part, parts), strict=True):
            yield piece
            advance(len(part))

    yield from framed(sizes, lines)


def _each_partition(work: Workspace, file: NgramFile, order: int, arpa: bool) -> Iterator[Bytes]:
    def lines(rows: slice) -> Bytes:
        words = words_at(file, order, rows)
        if not arpa:
            counts = values_at(file, order, Value.COUNT, rows)
            return format_lines(file.vocabulary, words[counts > 0], counts=counts[counts > 0])
        values = {"probs": values_at(file, order, Value.PROB, rows)}
        if order < file.summary.order:
            values["backoffs"] = values_at(file, order, Value.BACKOFF, rows)
        return format_lines(file.vocabulary, words, **values)

    return work.map(lines, work.partitions(file.summary.sizes[order - 1]))


def _counts(work: Workspace, file: NgramFile) -> Iterator[Bytes | bytes]:
    for order in range(1, file.summary.order + 1):
        yield from _each_partition(work, file, order, arpa=False)
