"""The model files that a server was given, and how it follows their changes.

A mapped file that is overwritten in place gives wrong bytes or SIGBUS. So workers map a snapshot: a
private copy that has no name, is shared by all of them, and is freed when the last lets go.
"""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import gramserve
from gramserve.cached import MODEL_SUFFIX, as_model_file
from gramserve.compiled import Compiled
from gramserve_service.api import metrics
from gramserve_service.api.queries import warm_up
from gramserve_service.demo import demo_model
from gramserve_service.logs import log
from gramserve_service.settings import UsageError

_HUGE_PAGE = 1 << 21
_SUFFIXES = re.compile(r"(?<=.)(\.\w{1,6})?(\.(gz|bz2|xz|zst))?$")


class _Stamp(NamedTuple):
    """What changes whenever a file does."""

    path: Path
    identity: tuple[int, ...]


def open_model(name: str, descriptor: int, *, verify: bool) -> gramserve.Model:
    return gramserve.Model(Compiled(Path(f"/dev/fd/{descriptor}"), name, verify=verify))


class Library:
    def __init__(self, arguments: Sequence[str], *, snapshot: bool) -> None:
        self.files: dict[str, BinaryIO] = {}
        """The verified file of each model that is being served."""
        self._snapshot = snapshot
        self._named: dict[str, Path] = {}
        self._folders: list[Path] = []
        self._seen: dict[str, _Stamp] = {}
        self._tried: dict[str, _Stamp] = {}
        for argument in arguments:
            self._add(argument)

    def _add(self, argument: str) -> None:
        name, _, rest = argument.partition("=")
        if not rest or "/" in name or os.path.lexists(argument):
            name, rest = "", argument
        path = Path(rest).expanduser()
        if not os.path.exists(path):  # noqa: PTH110 (`Path.exists` raises on a very long name)
            raise UsageError(f"{path} does not exist. Check the path.")
        if path.is_dir():
            if name:
                raise UsageError(f"{path} is a folder, whose models are named by their files.")
            self._folders.append(path)
            return
        name = _as_name(name or _SUFFIXES.sub("", path.name, count=1))
        if self._named.setdefault(name, path) is not path:
            raise UsageError(f"Two models are called {name!r}. Name them, as in NAME={path}.")

    def load(self) -> None:
        """Open everything. A bad file stops the start if it was named, but not in a folder."""
        if not self._named and not self._folders:
            self._named["demo"] = demo_model()
        self._named = {name: as_model_file(path) for name, path in self._named.items()}
        self._seen = self._scan()
        for name, stamp in self._seen.items():
            self._tried[name] = stamp
            try:
                self._open(name, stamp.path)
            except gramserve.ModelFileError as error:
                if name in self._named:
                    raise
                log.error("%s It is not served.", error)
        if not self.files:
            log.warning("There is no model yet. Put *%s files in the folder.", MODEL_SUFFIX)

    def changes(self) -> Iterator[str]:
        """Follow changed files that have held still since the last look. Yield their names."""
        before, self._seen = self._seen, self._scan()
        for name in self._tried.keys() - self._seen.keys() - before.keys():
            path = self._tried.pop(name).path
            if name in self._named:
                log.warning("%s is gone. Model %s stays as it is.", path, name)
            elif name in self.files:
                self.files.pop(name).close()
                log.info("Model %s is withdrawn, as %s is gone.", name, path)
                metrics.reloads.labels("removed").inc()
                yield name
        for name, stamp in self._seen.items():
            if stamp == before.get(name) and stamp != self._tried.get(name):
                self._tried[name] = stamp
                try:
                    self._open(name, stamp.path)
                except gramserve.ModelFileError as error:
                    outcome = "The old model stays." if name in self.files else "It is not served."
                    log.error("%s %s", error, outcome)
                    metrics.reloads.labels("failed").inc()
                else:
                    metrics.reloads.labels("loaded").inc()
                    yield name

    def _scan(self) -> dict[str, _Stamp]:
        paths = dict(self._named)
        for folder in self._folders:
            for path in sorted(folder.glob(f"[!.]*{MODEL_SUFFIX}")):
                name = _as_name(path.stem)
                if paths.setdefault(name, path) != path and name not in self._seen:
                    log.warning("%s is not served, as %s has its name.", path, paths[name])
        stamps = {}
        for name, path in paths.items():
            with contextlib.suppress(OSError):
                stat = path.stat()
                identity = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
                stamps[name] = _Stamp(path, identity)
        return stamps

    def _open(self, name: str, path: Path) -> None:
        with contextlib.ExitStack() as unless_sound:
            try:
                if not path.is_file():
                    raise gramserve.ModelFileError(f"{path} is not a regular file.")
                file = unless_sound.enter_context(self._hold(path))
            except OSError as error:
                raise gramserve.ModelFileError(f"Cannot read {path}: {error.strerror}.") from None
            model = open_model(str(path), file.fileno(), verify=True)
            warm_up(model)
            unless_sound.pop_all()
        if name in self.files:
            self.files[name].close()
        self.files[name] = file
        summary = "{order}-gram {store}, {ngrams:,} n-grams, {bytes:,} bytes, version {version}"
        log.info("Model %s: %s.", name, summary.format(**model.info()))

    def _hold(self, path: Path) -> BinaryIO:
        original = path.open("rb")
        if not self._snapshot:
            return original
        with original, contextlib.ExitStack() as unless_copied:
            try:
                copy = unless_copied.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(original, copy, _HUGE_PAGE)
                copy.flush()
            except OSError as error:
                raise gramserve.ModelFileError(
                    f"Cannot make a snapshot of {path}: {error.strerror}. Point TMPDIR at a folder "
                    "with room for it, or pass --no-snapshot and replace it only by renaming."
                ) from None
            unless_copied.pop_all()
        return copy


def _as_name(text: str) -> str:
    return text.encode(errors="replace").decode()
