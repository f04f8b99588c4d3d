"""Model files for inputs that are not yet models, compiled once into the user's cache."""

import contextlib
import importlib.metadata
import logging
import os
import stat
import tempfile
from pathlib import Path
from typing import Any

import xxhash

from gramserve.container.reader import Container, is_compiled
from gramserve.errors import BuildError, ModelFileError, warnings_held
from gramserve.runtime.cache import cache_folder, exclusively
from gramserve.text.tokenizer import Tokenizer

MODEL_SUFFIX = ".gslm"

_log = logging.getLogger("gramserve")


def as_model_file(path: Path, format: str = "auto", **cutting: Any) -> Path:
    """Return the path itself if it is meant as a model file, or else the model compiled from it.

    `cutting` has the options `tokenizer` and `normalize`, for a model that is trained on text.
    """
    try:
        if path.suffix == MODEL_SUFFIX or not path.is_file() or is_compiled(path):
            return path
        status = path.stat()
    except OSError:
        return path  # opening it will say what is wrong
    cutting = {name: value for name, value in cutting.items() if value}
    if cutting and _kind_of(path) == "arpa":
        cutting = {}
    cut_by = (
        [
            Tokenizer.of_option(
                cutting.get("tokenizer"), normalize=cutting.get("normalize")
            ).describe()
        ]
        if cutting
        else []
    )
    source = xxhash.xxh3_64_hexdigest(ascii((path.resolve(), format, *cut_by)).encode())
    target = cache_path(
        f"{source}-{digest(status.st_size, status.st_mtime_ns, status.st_ctime_ns)}"
    )
    if not is_sound(target):
        with exclusively(target):
            if not is_sound(target):
                _compile(path, format, cutting, target, source)
                return target
    if (
        format != "arpa"
        and Container(target, str(target), verify=False).metadata["estimator"] != "arpa"
    ):
        _log.info("%s is not a model. Using the one that was trained on it before.", path)
    return target


def _compile(path: Path, format: str, cutting: dict[str, Any], target: Path, source: str) -> None:
    from gramserve.building.pipeline import build

    more = "once. `gramserve build` has more options."
    if format == "arpa" or (kind := _kind_of(path)) == "arpa":
        _log.info("Compiling %s into %s, %s", path, target, more)
        build(path, target, format=format)
    else:
        _log.info(
            "%s is %s and not a model. Training a model on it into %s, %s", path, kind, target, more
        )
        build(path, target, progress=_log_what_was_read, **cutting)
    for stale in set(target.parent.glob(f"{source}-*")) - {target}:
        with contextlib.suppress(OSError):  # Windows keeps a file that is mapped
            stale.unlink()


def _kind_of(path: Path) -> str:
    from gramserve.io.readers import open_readers
    from gramserve.io.sources import Reading

    readers = open_readers([str(path)], Reading(), lambda _: None)
    with warnings_held(), contextlib.closing(readers):  # the build gives the warnings again
        return next(readers).kind


def _log_what_was_read(step: str) -> None:
    from gramserve.io.summary import SUMMARY_STEPS

    if step.startswith(SUMMARY_STEPS):
        _log.info("%s", step)


def digest(*parts: object) -> str:
    """It also changes with the release, which may build a better model."""
    return xxhash.xxh3_64_hexdigest(
        ascii((importlib.metadata.version("gramserve"), parts)).encode()
    )


def cache_path(name: str) -> Path:
    """Return where a model is, or can be put: in the cache, or else among temporary files."""
    usual = cache_folder() / "models" / f"{name}{MODEL_SUFFIX}"
    try:
        if not usual.is_file():
            usual.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=usual.parent).close()
    except OSError as error:
        with contextlib.suppress(OSError):
            return _private_temporary_folder() / usual.name
        raise BuildError(
            f"Cannot compile into {usual.parent}: {error.strerror}. Set GRAMSERVE_CACHE_DIR to a "
            "writable folder, or make a model with `gramserve build` and name that."
        ) from None
    return usual


def _private_temporary_folder() -> Path:
    """Its name can be guessed, so one that another user made, or can write, is refused."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user a TEMP
    folder = Path(tempfile.gettempdir(), f"gramserve-models-{user}")
    folder.mkdir(stat.S_IRWXU, exist_ok=True)
    status = folder.lstat()
    if user is not None and (status.st_uid, status.st_mode & 0o077) != (user, 0):
        raise PermissionError(folder)
    return folder


def is_sound(path: Path) -> bool:
    with contextlib.suppress(ModelFileError):
        Container(path, str(path), verify=True)
        return True
    return False
