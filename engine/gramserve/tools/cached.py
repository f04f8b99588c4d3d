"""Model files for inputs that are not yet models, compiled once into the user's cache."""

import contextlib
import importlib.metadata
import logging
from pathlib import Path

import xxhash

from gramserve.building.pipeline import build
from gramserve.container.reader import is_model_file
from gramserve.errors import BuildError, ModelFileError
from gramserve.model import load
from gramserve.runtime.jit import cache_folder

MODEL_SUFFIX = ".gslm"

_log = logging.getLogger("gramserve")


def as_model_file(path: Path, format: str = "auto") -> Path:
    """Return the path itself if it is meant as a model file, or else the model compiled from it."""
    try:
        if path.suffix == MODEL_SUFFIX or not path.is_file() or is_model_file(path):
            return path
        status = path.stat()
    except OSError:
        return path  # opening it will say what is wrong
    source = xxhash.xxh3_64_hexdigest(ascii((path.resolve(), format)).encode())
    target = cache_path(
        f"{source}-{digest(status.st_size, status.st_mtime_ns, status.st_ctime_ns)}"
    )
    if not is_sound(target):
        _log.info("Compiling %s into %s, once. `gramserve build` has more options.", path, target)
        build(path, target, format=format)
        for stale in set(target.parent.glob(f"{source}-*")) - {target}:
            stale.unlink(missing_ok=True)
    return target


def digest(*parts: object) -> str:
    """It also changes with the release, which may build a better model."""
    return xxhash.xxh3_64_hexdigest(
        ascii((importlib.metadata.version("gramserve"), parts)).encode()
    )


def cache_path(name: str) -> Path:
    folder = cache_folder() / "models"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BuildError(
            f"Cannot make {folder} to compile into: {error.strerror}. Set GRAMSERVE_CACHE_DIR to a "
            "writable folder, or make a model with `gramserve build` and name that."
        ) from None
    return folder / f"{name}{MODEL_SUFFIX}"


def is_sound(path: Path) -> bool:
    with contextlib.suppress(ModelFileError):
        load(path)
        return True
    return False
