"""Finding the files that a user names, and undoing their compression."""

import contextlib
import io
import itertools
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any, BinaryIO, NamedTuple

from gramserve.container.changes import differ
from gramserve.container.segments import is_index
from gramserve.errors import InputError, warn
from gramserve.io.compression import compression_of, decompressed, joined

STANDARD_INPUT = "-"
MOST_HELD = 1 << 27
"""The bytes of a file that may be held in memory, because its format cannot be read in order."""

_CHUNK = 1 << 20
_HEAD = 512
"""Any magic number lies within this, and before the first line feed."""
_WEB1T_FOLDER = re.compile(r"\d+gms")
_WEB1T_DATA = re.compile(r"(vocab|vocab_cs|\d+gms?-\d+)(\.(gz|bz2|xz|zst))?")
_WEB1T_NOT_DATA = re.compile(r"total|\d+gm\.idx")
_NOT_DATA = re.compile(
    r"(readme|licen[cs]e|copying)(\.\w+)?|thumbs\.db|desktop\.ini|__macosx|\..*"
    r"|_success|_(committed|started)_\w+|_(common_)?metadata",
    re.I,
)
_NOT_DATA_FOLDER = re.compile(r"__MACOSX|\.[^.].*|_(temporary|(spark_)?metadata|logs|delta_log)")
"""The names with one underscore, here and above, are the notes and drafts of Spark and Hadoop."""


class InputFile(NamedTuple):
    """A file, or a member of an archive, as it is once decompressed."""

    name: str
    """What messages call it."""
    head: bytes
    """Its first bytes. They may be just one line, so that a pipe is not kept waiting."""
    chunks: Iterator[bytes]
    """All its bytes, from the first."""
    path: Path | None = None
    """Where those bytes lie as they are, if anywhere."""
    inside: tuple[str, ...] = ()
    """The parts of its path within the folder or archive that the user named."""

    def seekable(self, what: str) -> BinaryIO:
        """Open it for a format that is read from its end. `what` names that format."""
        if self.path:
            return self.path.open("rb")
        held = io.BytesIO()
        for chunk in self.chunks:
            held.write(chunk)
            if held.tell() > MOST_HELD:
                raise InputError(
                    f"{self.name} is {what} of over {MOST_HELD >> 20} MiB, which cannot be read "
                    "from a pipe or from inside another file. Save it as a file of its own."
                )
        held.seek(0)
        return held


def list_inputs(inputs: Sequence[str | os.PathLike[str]]) -> list[str]:
    """Replace each folder with the data files under it, in order of name."""
    names = []
    for name in (os.fspath(each) for each in inputs):
        if name == STANDARD_INPUT:
            names.append(name)
        elif os.path.isdir(name):  # noqa: PTH112 (`Path`'s tests raise on a very long name)
            if is_index(Path(name)):
                raise InputError(f"{name} is a corpus index, and not an input. Name text instead.")
            found = list(_files_under(Path(name)))
            if not found:
                raise InputError(f"The folder {name} holds no data files. Name one that does.")
            names += map(str, found)
        elif not os.path.exists(name):  # noqa: PTH110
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
    if (folder / "_delta_log").is_dir():
        warn(
            f"{folder} is a Delta table. Its log is not read, so its files may include rows that "
            "have been deleted or replaced. To leave those out, write it as plain Parquet."
        )
    web1t = [entry for entry in entries if entry.is_dir() and _WEB1T_FOLDER.fullmatch(entry.name)]
    if _WEB1T_FOLDER.fullmatch(folder.resolve().name):
        entries = [entry for entry in entries if _WEB1T_DATA.fullmatch(entry.name)] or entries
    for entry in web1t or entries:
        if not entry.is_dir():
            if is_data(PurePath(entry.name)):
                yield entry
        elif not (
            _NOT_DATA_FOLDER.fullmatch(entry.name)
            or is_index(entry)
            or folder.resolve().is_relative_to(entry.resolve())
        ):
            yield from _files_under(entry)


def is_data(path: PurePath) -> bool:
    """Whether a file is read when it is found at this path within a folder or an archive."""
    if any(map(_NOT_DATA_FOLDER.fullmatch, path.parent.parts)):
        return False
    if _WEB1T_FOLDER.fullmatch(path.parent.name) and _WEB1T_NOT_DATA.fullmatch(path.name):
        return False
    return not _NOT_DATA.fullmatch(path.name) and path.suffix != ".gslm"


def is_web1t_vocab(path: PurePath) -> bool:
    """Web1T lists its unigrams twice, in two orders, as `vocab` and `vocab_cs`."""
    return path.name.partition(".")[0] in ("vocab", "vocab_cs") and path.parent.name == "1gms"


def _repeats_vocab(path: Path, names: Sequence[str]) -> bool:
    return path.name.partition(".")[0] == "vocab_cs" and any(
        other.parent == path.parent and other.name.partition(".")[0] == "vocab"
        for other in map(Path, names)
    )


def display_name(name: str) -> str:
    return "standard input" if name == STANDARD_INPUT else name


@contextlib.contextmanager
def open_file(name: str) -> Iterator[InputFile]:
    """Open a file or standard input. Raise `InputError` afterwards if the file has changed."""
    shown, path = display_name(name), None if name == STANDARD_INPUT else Path(name)
    with contextlib.ExitStack() as stack:
        try:
            raw: Any = stack.enter_context(path.open("rb")) if path else sys.stdin.buffer
        except OSError as error:
            remedy = "Name a file, or pipe the text in."
            raise InputError(f"Cannot read {shown}: {error.strerror}. {remedy}") from None
        before = os.fstat(raw.fileno()) if path and path.is_file() else None
        yield unpacked(shown, chunks_of(raw, shown, "unreadable"), path if raw.seekable() else None)
        if before and differ(before, os.fstat(raw.fileno())):
            raise changed(shown)


def changed(name: str) -> InputError:
    return InputError(f"{name} changed while it was being read. Run the command again.")


def chunks_of(file: Any, name: str, problem: str) -> Iterator[bytes]:
    """Yield a file's bytes as soon as there are any. `problem` is what a failure shows it to be."""
    try:
        yield from iter(lambda: file.read1(_CHUNK), b"")
    except InputError:
        raise
    except Exception as error:  # each decompressor has exceptions of its own
        raise InputError(f"{name} is {problem} ({error}). Copy it again.") from None


def unpacked(name: str, chunks: Iterator[bytes], path: Path | None = None) -> InputFile:
    """Decompress a file if its content says so."""
    file = _with_head(name, chunks, path)
    if kind := compression_of(file.head):
        plain = decompressed(joined(file.chunks), kind)
        return _with_head(name, chunks_of(plain, name, f"a truncated or corrupt {kind} file"), None)
    return file


def _with_head(name: str, chunks: Iterator[bytes], path: Path | None) -> InputFile:
    head = b""
    while len(head) < _HEAD and b"\n" not in head and (more := next(chunks, b"")):
        head += more
    return InputFile(name, head, itertools.chain([head] if head else [], chunks), path)
