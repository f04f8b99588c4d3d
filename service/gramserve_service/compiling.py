"""Model files for things that are not yet models: ARPA, counts, text, and the demo."""

import contextlib
import importlib.metadata
import re
import sys
import tempfile
from pathlib import Path
from pydoc_data.topics import topics
from typing import Any

import xxhash

import gramserve
from gramserve.container.reader import is_model_file
from gramserve.jit import cache_folder
from gramserve_service.logs import log
from gramserve_service.settings import UsageError

MODEL_SUFFIX = ".gslm"
DEMO_SENTENCE = "the value of the expression"


def as_model_file(path: Path) -> Path:
    """Return the path itself if it is meant as a model file, or else the model compiled from it."""
    try:
        if path.suffix == MODEL_SUFFIX or not path.is_file() or is_model_file(path):
            return path
        status = path.stat()
    except OSError:
        return path  # opening it will say what is wrong
    source = _digest(path.resolve())
    version = _digest(status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    target = _models_folder() / f"{source}-{version}{MODEL_SUFFIX}"
    if not _is_sound(target):
        log.info("Compiling %s into %s, once. `gramserve build` has more options.", path, target)
        gramserve.build(path, target)
        for stale in set(target.parent.glob(f"{source}-*")) - {target}:
            stale.unlink(missing_ok=True)
    return target


def demo_model() -> Path:
    """Return a model of the language reference that comes with Python."""
    target = _models_folder() / f"demo-{_digest(sys.version)}{MODEL_SUFFIX}"
    if not _is_sound(target):
        log.info("Building the demo model from Python's own documentation.")
        paragraphs = dict.fromkeys(re.split(r"\n\s*\n", "\n\n".join(topics.values())))
        prose = (" ".join(text.split()) for text in paragraphs if re.match(r" {0,3}[A-Z]", text))
        lines = (line for text in prose for line in re.split(r"(?<=[.?]) (?=[A-Z])", text))
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=target.parent) as corpus:
            corpus.write(re.sub('["*]', "", "\n".join(lines)))
            corpus.flush()
            options: dict[str, Any] = {"order": 4, "tokenizer": "basic", "lowercase": True}
            gramserve.build(corpus.name, target, format="text", **options)
    return target


def _digest(*parts: object) -> str:
    return xxhash.xxh3_64_hexdigest(
        ascii((importlib.metadata.version("gramserve"), parts)).encode()
    )


def _models_folder() -> Path:
    folder = cache_folder() / "models"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(
            f"Cannot make {folder} to compile into: {error.strerror}. Set GRAMSERVE_CACHE_DIR to a "
            "writable folder, or make a model with `gramserve build` and name that."
        ) from None
    return folder


def _is_sound(path: Path) -> bool:
    with contextlib.suppress(gramserve.ModelFileError):
        gramserve.load(path)
        return True
    return False
