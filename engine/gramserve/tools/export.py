"""Writing a model out again as ARPA, counts or a list of words."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from xopen import xopen

from gramserve.arrays import Bytes
from gramserve.building.flags import as_flags
from gramserve.building.formats.model import check_listable, checked_vocabulary, values_at, words_at
from gramserve.building.formats.ngram_writer import format_lines
from gramserve.building.workspace import Workspace
from gramserve.container.atomic import replacing
from gramserve.container.reader import Container
from gramserve.container.shards import is_sharded
from gramserve.errors import BuildError, warn
from gramserve.stores.model_file import NgramFile
from gramserve.stores.protocol import Value

_FORMATS = ("auto", "arpa", "counts", "vocabulary")
_BY_SUFFIX = {".arpa": "arpa", ".counts": "counts", ".tsv": "counts", ".vocab": "vocabulary"}
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")
_MEMORY = 1 << 28


def export(
    model: str | os.PathLike[str], output: str | os.PathLike[str], *, format: str = "auto"
) -> None:
    """Write a model file as "arpa", "counts" or "vocabulary". An output of "-" is standard output.

    "auto" goes by the output's name, and then by what the model holds. The output is compressed if
    its name ends in .gz, .bz2, .xz or .zst.
    """
    if is_sharded(Path(model)):
        raise BuildError(f"{model} is in shards, which cannot be exported. Build it as one file.")
    file, target = NgramFile(Container(Path(model), os.fspath(model), verify=True)), Path(output)
    format = _choose_format(file, target, format)
    vocabulary = checked_vocabulary(file)
    if target.exists() and target.samefile(model):
        raise BuildError(f"The output {target} is the model itself. Name another file.")
    info = file.describe()
    by_word = (
        {"tokenizer": file.encoder.tokenizer.name} if file.encoder.tokenizer.name == "basic" else {}
    )
    flags = [as_flags({"unit": "char"} if file.encoder.tokenizer.by_character else by_word)]
    flags += [f"--{name}" for name in ("lowercase", "process") if info[name]]
    if format != "vocabulary" and any(flags):
        warn(f"{target} cannot say how text is split. It was built with {' '.join(flags).strip()}.")
    try:
        with Workspace(_MEMORY) as work, _opened(target) as out:
            if format == "vocabulary":
                out.write(vocabulary.listing())
            else:
                for piece in (_arpa if format == "arpa" else _counts)(work, file):
                    out.write(piece)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BuildError(f"Cannot write {target}: {error.strerror}. Name another file.") from None


def _choose_format(file: NgramFile, target: Path, format: str) -> str:
    if format not in _FORMATS:
        raise BuildError(f"--format is {format!r}, but must be one of {', '.join(_FORMATS)}.")
    if format == "auto":
        named = (_BY_SUFFIX[suffix] for suffix in target.suffixes[::-1] if suffix in _BY_SUFFIX)
        format = next(named, "arpa" if file.summary.has_probs else "counts")
    if format != "vocabulary":
        check_listable(file, "Export a trie, or this model's words with --format vocabulary.")
    if format == "arpa" and not file.summary.has_probs:
        raise BuildError(f"{file.name} holds no probabilities. Export it with --format counts.")
    if format == "counts" and not file.summary.has_counts:
        raise BuildError(f"{file.name} holds no counts. Export it with --format arpa.")
    return format


@contextlib.contextmanager
def _opened(target: Path) -> Iterator[Any]:
    if str(target) == "-":
        yield sys.stdout.buffer
        return
    with replacing(target) as raw:
        if target.suffix not in _COMPRESSED:
            yield raw
            return
        kind: Any = target.suffix[1:]
        with (
            open(raw.fileno(), "wb", closefd=False) as borrowed,
            xopen(borrowed, "wb", format=kind, threads=0) as compressed,
        ):
            yield compressed


def _each_partition(work: Workspace, file: NgramFile, order: int, arpa: bool) -> Iterator[Bytes]:
    def lines(rows: slice) -> Bytes:
        words = words_at(file, order, rows)
        if not arpa:
            counts = values_at(file, order, Value.COUNT, rows)
            return format_lines(
                file.encoder.vocabulary, words[counts > 0], counts=counts[counts > 0]
            )
        values = {"probs": values_at(file, order, Value.PROB, rows)}
        if order < file.summary.order:
            values["backoffs"] = values_at(file, order, Value.BACKOFF, rows)
        return format_lines(file.encoder.vocabulary, words, **values)

    return work.map(lines, work.partitions(file.summary.sizes[order - 1]))


def _counts(work: Workspace, file: NgramFile) -> Iterator[Bytes | bytes]:
    for order in range(1, file.summary.order + 1):
        yield from _each_partition(work, file, order, arpa=False)


def _arpa(work: Workspace, file: NgramFile) -> Iterator[Bytes | bytes]:
    # KenLM loads no unigram model, and an empty second order changes no score.
    sizes = file.summary.sizes + [0] * (file.summary.order == 1)
    yield b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % pair for pair in enumerate(sizes, 1))
    for order, size in enumerate(sizes, 1):
        yield b"\n\\%d-grams:\n" % order
        if size:
            yield from _each_partition(work, file, order, arpa=True)
    yield b"\n\\end\\\n"
