"""The model files that a server was given, and how it follows their changes.

A mapped file that is overwritten in place gives wrong bytes or SIGBUS. So workers map a snapshot: a
private copy that has no name, is shared by all of them, and is freed when the last lets go. An
index's segment is copied and verified once, however many versions of the index it is in.
"""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import gramserve
from gramserve.errors import warnings_held
from gramserve.internal.files import differ
from gramserve.internal.models import (
    Container,
    Share,
    despite_appends,
    given_tokenizer,
    is_index,
    is_kenlm_binary,
    is_one_model,
    model_files,
    open_backend,
)
from gramserve.tools.model_cache import MODEL_SUFFIX, as_model_file
from gramserve_service.api import metrics
from gramserve_service.demo import demo_model
from gramserve_service.logs import log
from gramserve_service.server import open_files
from gramserve_service.server.background import Runner, run_here
from gramserve_service.server.descriptors import duplicate
from gramserve_service.server.model_source import ModelSource, log_model
from gramserve_service.settings import UsageError

_HUGE_PAGE = 1 << 21
_SUFFIXES = re.compile(r"(?<=.)(\.\w{1,6})?(\.(gz|bz2|xz|zst))?$")


class _Stamp(NamedTuple):
    """What changes whenever a file, or a folder of shards or segments, does."""

    path: Path
    identity: tuple[tuple[int, ...], ...]


class ModelFiles(ModelSource):
    def __init__(
        self,
        arguments: Sequence[str],
        *,
        snapshot: bool,
        cutting: dict[str, Any],
        shard: str | None = None,
    ) -> None:
        """`cutting` has the options `tokenizer` and `normalize`, for the files that lack them.

        `shard` is the value of --shard, which says what is served of each index.
        """
        super().__init__()
        self._cutting, self._tokenizer = cutting, given_tokenizer(**cutting)
        self._snapshot, self._share = snapshot, None if shard is None else _share_of(shard)
        self._part_names: dict[str, list[str]] = {}
        """For each index, the name of each of its `files`. All but the first have a checksum."""
        self._named: dict[str, Path] = {}
        self._folders: list[Path] = []
        self._seen: dict[str, _Stamp] = {}
        self._tried: dict[str, _Stamp] = {}
        for argument in arguments:
            self._add(argument)
        if self._share and not self._folders and not any(map(is_index, self._named.values())):
            raise UsageError("--shard is for an index. Of an n-gram model, serve one shard-N.gslm.")

    def _add(self, argument: str) -> None:
        name, _, rest = argument.partition("=")
        if not rest or "/" in name or os.path.lexists(argument):
            name, rest = "", argument
        path = Path(rest).expanduser()
        if not os.path.exists(path):  # noqa: PTH110 (`Path.exists` raises on a very long name)
            raise UsageError(f"{path} does not exist. Check the path.")
        if path.is_dir() and not is_one_model(path):
            if name:
                raise UsageError(f"{path} is a folder, whose models are named by their files.")
            self._folders.append(path)
            return
        own = path.name or path.resolve().name
        own = own.removesuffix(MODEL_SUFFIX) if path.is_dir() else _SUFFIXES.sub("", own, count=1)
        name = _as_name(name or own)
        if self._named.setdefault(name, path) is not path:
            raise UsageError(f"Two models are called {name!r}. Name them, as in NAME={path}.")

    def load(self) -> None:
        """Open everything. A bad file stops the start if it was named, but not in a folder."""
        open_files.raise_limit()
        if not self._named and not self._folders:
            self._named["demo"] = demo_model()
        self._named = {
            name: as_model_file(path, **self._cutting) for name, path in self._named.items()
        }
        self._seen = self._scan()
        for name, stamp in self._seen.items():
            self._tried[name] = stamp
            try:
                self._load(name, stamp.path, run_here)
            except gramserve.ModelFileError as error:
                if name in self._named:
                    raise
                log.error("%s It is not served.", error)
        if not self.files:
            log.warning(
                "There is no model yet. Put *%s files or KenLM binaries in the folder.",
                MODEL_SUFFIX,
            )

    def changes(self, run: Runner) -> Iterator[str]:
        """Follow changed files that have held still since the last look. Yield their names."""
        before, self._seen = self._seen, self._scan()
        for name in self._tried.keys() - self._seen.keys() - before.keys():
            path = self._tried.pop(name).path
            if name in self._named:
                log.warning("%s is gone. Model %s stays as it is.", path, name)
            elif name in self.files:
                self.hold(name, [])
                self._part_names.pop(name, None)
                log.info("Model %s is withdrawn, as %s is gone.", name, path)
                metrics.count("reloads", "removed")
                yield name
        for name, stamp in self._seen.items():
            is_whole = stamp == before.get(name) or is_index(stamp.path)  # appends may never pause
            if is_whole and stamp != self._tried.get(name):
                self._tried[name] = stamp
                try:
                    self._load(name, stamp.path, run)
                except gramserve.ModelFileError as error:
                    outcome = "The old model stays." if name in self.files else "It is not served."
                    log.error("%s %s", error, outcome)
                    metrics.count("reloads", "failed")
                else:
                    metrics.count("reloads", "loaded")
                    yield name

    def _scan(self) -> dict[str, _Stamp]:
        paths = dict(self._named)
        for folder in self._folders:
            for name, path in self._models_in(folder):
                if paths.setdefault(name, path) != path and name not in self._seen:
                    log.warning("%s is not served, as %s has its name.", path, paths[name])
        stamps = {}
        for name, path in paths.items():
            with contextlib.suppress(OSError):
                stamps[name] = _Stamp(path, self._identity_of(path))
        return stamps

    def _identity_of(self, path: Path) -> tuple[tuple[int, ...], ...]:
        """That of an index leaves out the files that an append is still writing."""
        parts = [path]
        if is_index(path):
            with contextlib.suppress(gramserve.ModelFileError):
                parts = model_files(path, self._share)
        elif path.is_dir():
            parts = sorted(path.iterdir())
        stats = []
        for part in parts:
            with contextlib.suppress(*[FileNotFoundError] * (part is not path)):
                stats.append(part.stat())
        return tuple((s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in stats)

    def _models_in(self, folder: Path) -> Iterator[tuple[str, Path]]:
        """Yield each model's name and path. Our own come first, so they keep a name in dispute."""
        entries = sorted(folder.glob("[!.]*"))
        ours = [path for path in entries if path.suffix == MODEL_SUFFIX or is_one_model(path)]
        for path in ours:
            yield _as_name(path.name.removesuffix(MODEL_SUFFIX)), path
        # A binary that is being overwritten may not start as one does, and is not thereby gone.
        known = {stamp.path for stamp in self._seen.values()}
        for path in entries:
            if path not in ours and (path in known or is_kenlm_binary(path)):
                yield _as_name(_SUFFIXES.sub("", path.name, count=1)), path

    def open(self, name: str, descriptors: Sequence[int]) -> gramserve.Model:
        with warnings_held():  # they were given when it was loaded
            return self._open(name, [(each, name) for each in descriptors], verify=False)

    def _open(self, name: str, files: list[tuple[int, str]], *, verify: bool) -> gramserve.Model:
        backend = open_backend(name, files, verify=verify, share=self._share)
        # Among several models, those that have a tokenizer keep it. A lone one says if it differs.
        is_only = len(self._named) == 1 and not self._folders
        has_own = backend.encoder.tokenizer.rewrites or not backend.has_ids
        if self._tokenizer and (is_only or not has_own):
            backend.use_tokenizer(self._tokenizer)
        return gramserve.Model(backend)

    def _load(self, name: str, path: Path, run: Runner) -> None:
        held = sum(len(files) for other, files in self.files.items() if other != name)
        open_files.check_room(str(path), held, len(model_files(path, self._share)))
        try:
            (info, parts), files = run(
                lambda: despite_appends(path, lambda: self._prepare(name, path))
            )
        except (OSError, MemoryError) as error:
            raise gramserve.ModelFileError(f"Cannot load {path}: {error}.") from None
        self.hold(name, files)
        self._part_names[name] = parts
        log_model(name, info)

    def _prepare(self, name: str, path: Path) -> tuple[tuple[Any, list[str]], list[BinaryIO]]:
        """Copy and verify a model's files, and compile its kernels.

        Return its info with any `_part_names`, and the files.
        """
        parts, has_segments = model_files(path, self._share), is_index(path)
        held = dict(zip(self._part_names.get(name, []), self.files.get(name, []), strict=False))
        with contextlib.ExitStack() as unless_sound:
            files = []
            for part in parts:
                is_segment = has_segments and part is not parts[0]
                old = held.get(part.name) if is_segment else None
                files.append(
                    unless_sound.enter_context(duplicate(old) if old else self._take(part))
                )
                if is_segment and not old:
                    Container(files[-1].fileno(), str(part), verify=True)
            named = [(file.fileno(), str(part)) for file, part in zip(files, parts, strict=True)]
            model = self._open(str(path), named, verify=not has_segments)
            self.warm_up(model)
            unless_sound.pop_all()
        return (model.info(), [part.name for part in parts] if has_segments else []), files

    def _take(self, path: Path) -> BinaryIO:
        try:
            if path.exists() and not path.is_file():
                raise gramserve.ModelFileError(f"{path} is not a regular file.")
            original = path.open("rb")
        except OSError as error:
            raise gramserve.ModelFileError(f"Cannot read {path}: {error.strerror}.") from None
        if not self._snapshot:
            return original
        with original, contextlib.ExitStack() as unless_copied:
            before = os.fstat(original.fileno())
            try:
                copy = unless_copied.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(original, copy, _HUGE_PAGE)
                copy.flush()
            except OSError as error:
                raise gramserve.ModelFileError(
                    f"Cannot make a snapshot of {path}: {error.strerror}. Point TMPDIR at a folder "
                    "with room for it, or pass --no-snapshot and replace it only by renaming."
                ) from None
            if differ(before, os.fstat(original.fileno())):  # a KenLM binary has no checksum
                raise gramserve.ModelFileError(f"{path} changed while it was being copied.")
            unless_copied.pop_all()
        return copy


def _as_name(text: str) -> str:
    return text.encode(errors="replace").decode()


def _share_of(shard: str) -> Share:
    given = re.fullmatch(r"(\d{1,4})/(\d{1,4})", shard.strip())
    if not given or int(given[1]) >= int(given[2]):
        raise UsageError(f"--shard is {shard!r}, but must be I/N with I below N, as 0/2 or 1/2 is.")
    return Share(int(given[1]), int(given[2]))
