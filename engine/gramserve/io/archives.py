"""Opening the inputs one after another. A tar or zip file is read as a folder is, as a stream."""

import io
import re
import stat
import tarfile
import zipfile
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from gramserve.container.signatures import NEMO, identify_zip
from gramserve.errors import InputError, warn
from gramserve.io.compression import joined
from gramserve.io.files import (
    STANDARD_INPUT,
    InputFile,
    chunks_of,
    is_data,
    is_web1t_vocab,
    list_inputs,
    open_file,
    unpacked,
)

MAX_NESTING = 3

_ZIP = re.compile(rb"PK(\x03\x04|\x05\x06)")
_ZIP_ENTRY = b"PK\x01\x02"
_TAR = re.compile(rb".{257}ustar[\x00 ][0 ]", re.DOTALL)
_IN_NEMO = ("model_config.yaml", "model_weights.ckpt")
_ENCRYPTED_FLAG = 1
_LONGEST_TAR_HEADER = 1 << 24
_SKIPPED_AT_ONCE = 1 << 20

Member = tuple[PurePosixPath, Any]
"""A path within an archive, and a function that opens it. A link has None."""


def open_files(inputs: Sequence[str]) -> Generator[InputFile, None, None]:
    """Yield each file of these files, folders and archives. It is closed when the next is taken."""
    for given in inputs:
        for name in list_inputs([given]):
            inside = () if name in (given, STANDARD_INPUT) else Path(name).relative_to(given).parts
            with open_file(name) as file:
                yield from _files_in(file._replace(inside=inside), 0)


def _files_in(file: InputFile, depth: int) -> Iterator[InputFile]:
    if not (_ZIP.match(file.head) or _TAR.match(file.head)):
        yield file
        return
    if file.name.lower().endswith(".nemo"):
        raise InputError(f"{file.name} is {NEMO}")
    if depth == MAX_NESTING:
        raise InputError(f"{file.name} is an archive inside {depth} others. Unpack the outer one.")
    found, links, vocab_folders = False, [], set()
    for path, open_member in _zip_members(file) if _ZIP.match(file.head) else _tar_members(file):
        if path.name in _IN_NEMO and len(path.parts) == 1:
            raise InputError(f"{file.name} is {NEMO}")
        if not is_data(path) or (is_web1t_vocab(path) and path.parent in vocab_folders):
            continue
        if is_web1t_vocab(path):
            vocab_folders.add(path.parent)
        if open_member is None:
            links.append(path)
            continue
        name, found = f"{file.name}/{path}", True
        with open_member() as raw:
            member = unpacked(name, chunks_of(raw, name, "truncated or corrupt"))
            yield from _files_in(member._replace(inside=file.inside + path.parts), depth + 1)
    if links:
        warn(f"{file.name}: {len(links):,} links, such as {links[0]}, are not followed.")
    if not found:
        raise InputError(f"The archive {file.name} holds no data files. Name one that does.")


def _damaged(file: InputFile, kind: str, error: object) -> InputError:
    return InputError(
        f"{file.name} is a truncated or corrupt {kind} archive ({error}). Copy it again."
    )


def _zip_members(file: InputFile) -> Iterator[Member]:
    """In order of name."""

    def opened(entry: zipfile.ZipInfo) -> Any:
        remedy = "Unpack it, and name its folder."
        if entry.flag_bits & _ENCRYPTED_FLAG:
            raise InputError(f"{file.name} is a zip archive with a password. {remedy}")
        try:
            return archive.open(entry)
        except NotImplementedError:
            raise InputError(f"{file.name} is compressed in an unusual way. {remedy}") from None
        except (zipfile.BadZipFile, OSError, ValueError) as error:
            raise _damaged(file, "zip", error) from None

    with file.seekable("a zip archive") as raw:
        try:
            archive = zipfile.ZipFile(raw)
        except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError) as error:
            raise _damaged(file, "zip", error) from None
        if any(_ZIP_ENTRY in entry.comment + entry.extra for entry in archive.infolist()):
            raise _damaged(file, "zip", "one entry of its list runs over the next")
        if what := identify_zip(archive.namelist()):
            raise InputError(f"{file.name} is {what}")
        names = [(entry.filename.replace("\\", "/"), entry) for entry in archive.infolist()]
        for name, entry in sorted(names, key=lambda pair: pair[0].split("/")):
            if stat.S_ISLNK(entry.external_attr >> 16):
                yield PurePosixPath(name), None
            elif not name.endswith("/"):
                yield PurePosixPath(name), lambda entry=entry: opened(entry)


def _tar_members(file: InputFile) -> Iterator[Member]:
    """In the order in which they are stored. Several archives may be joined end to end."""
    stream = _ForwardOnly(file.chunks)
    try:
        while stream.skip_zeros():
            archive = tarfile.TarFile(fileobj=stream)  # type: ignore[arg-type]
            while entry := archive.next():
                archive.members.clear()  # type: ignore[attr-defined]
                if entry.isfile():
                    yield PurePosixPath(entry.name), lambda e=entry, a=archive: a.extractfile(e)
                elif entry.issym() or entry.islnk():
                    yield PurePosixPath(entry.name), None
            # tarfile takes a header that is damaged or missing for the end of the archive.
            if stream.last_read != bytes(tarfile.BLOCKSIZE):
                raise tarfile.ReadError(f"no header or end mark at byte {archive.offset:,}")
    except (tarfile.TarError, ValueError, OverflowError, RecursionError) as error:
        raise _damaged(file, "tar", error) from None


class _ForwardOnly:
    """A stream as the file that `tarfile` takes. It can seek, but only forward."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._file: Any = joined(chunks)
        self._position = 0
        self.last_read: bytes = b""

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LONGEST_TAR_HEADER:  # a member's data is read in smaller chunks
            raise tarfile.ReadError(f"a header of {size:,} bytes")
        self.last_read = bytes(self._file.read(size))
        self._position += len(self.last_read)
        return self.last_read

    def seek(self, position: int, _whence: int = io.SEEK_SET) -> None:
        if position < self._position:
            raise tarfile.ReadError("a header points backwards")
        while self._position < position and self.read(
            min(position - self._position, _SKIPPED_AT_ONCE)
        ):
            pass

    def skip_zeros(self) -> bool:
        """Return whether anything follows them."""
        while ahead := self._file.peek():
            rest = ahead.lstrip(b"\0")
            self.read(len(ahead) - len(rest))
            if rest:
                return True
        return False
