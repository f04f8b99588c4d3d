"""Finding the files that a user names, and undoing their compression."""

import contextlib
import itertools
import os
import re
import sys
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from gramserve.building.formats.compression import (
    LONGEST_MAGIC,
    compression_of,
    decompressed,
    joined,
)
from gramserve.errors import InputError

STANDARD_INPUT = "-"

_CHUNK = 1 << 20
_WEB1T_FOLDER = re.compile(r"\d+gms")
_WEB1T_DATA = re.compile(r"(vocab|vocab_cs|\d+gms?-\d+)(\.(gz|bz2|xz|zst))?")
_NOT_DATA = re.compile(r"(readme|licen[cs]e|copying)(\.\w+)?|thumbs\.db|desktop\.ini", re.I)


def list_inputs(inputs: Sequence[str | os.PathLike[str]]) -> list[str]:
    """Replace each folder with the data files under it, in order of name."""
    names = []
    for name in (os.fspath(each) for each in inputs):
        if name == STANDARD_INPUT:
            names.append(name)
        elif Path(name).is_dir():
            found = list(_files_under(Path(name)))
            if not found:
                raise InputError(f"The folder {name} holds no data files. Name one that does.")
            names += map(str, found)
        elif not os.path.exists(name):  # noqa: PTH110 (`Path.exists` raises on a very long name)
            raise InputError(f"{name} does not exist. Check the path.")
        else:
            names.append(name)
    if not names:
        raise InputError("There is no input. Name a file, a folder, or - for standard input.")
    return [name for name in names if not _repeats_vocab(Path(name), names)]


def _files_under(folder: Path) -> Iterator[Path]:
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}.") from None
    web1t = [entry for entry in entries if entry.is_dir() and _WEB1T_FOLDER.fullmatch(entry.name)]
    if _WEB1T_FOLDER.fullmatch(folder.resolve().name):
        entries = [entry for entry in entries if _WEB1T_DATA.fullmatch(entry.name)] or entries
    for entry in web1t or entries:
        if entry.is_dir():
            if not folder.resolve().is_relative_to(entry.resolve()):
                yield from _files_under(entry)
        elif not _NOT_DATA.fullmatch(entry.name) and entry.suffix != ".gslm":
            yield entry


def _repeats_vocab(path: Path, names: Sequence[str]) -> bool:
    """Web1T's `vocab_cs` is its `vocab` in another order."""
    return path.name.partition(".")[0] == "vocab_cs" and any(
        other.parent == path.parent and other.name.partition(".")[0] == "vocab"
        for other in map(Path, names)
    )


def display_name(name: str) -> str:
    return "standard input" if name == STANDARD_INPUT else name


def read_chunks(name: str) -> Generator[bytes, None, None]:
    """Yield a file's bytes, decompressed if its content says so, as soon as there are any."""
    shown = display_name(name)
    with contextlib.ExitStack() as stack:
        try:
            raw = sys.stdin.buffer if name == STANDARD_INPUT else None
            file: Any = raw or stack.enter_context(Path(name).open("rb"))
            head = b""
            while len(head) < LONGEST_MAGIC and b"\n" not in head and (more := file.read1(_CHUNK)):
                head += more
        except OSError as error:
            remedy = "Name a file, or pipe the text in."
            raise InputError(f"Cannot read {shown}: {error.strerror}. {remedy}") from None
        chunks = itertools.chain([head], iter(lambda: file.read1(_CHUNK), b""))
        kind = compression_of(head)
        try:
            if kind:
                plain = stack.enter_context(decompressed(joined(chunks), kind))
                yield from iter(lambda: plain.read(_CHUNK), b"")
            else:
                yield from filter(None, chunks)
        except Exception as error:  # each decompressor has exceptions of its own
            problem = f"a truncated or corrupt {kind} file" if kind else "unreadable"
            raise InputError(f"{shown} is {problem} ({error}). Copy it again.") from None
