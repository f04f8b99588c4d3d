"""A folder of shards: a model file for each, and a manifest that lists them."""

import json
import re
from pathlib import Path

from gramserve.errors import ModelFileError

MAX_SHARDS = 128
MANIFEST = "manifest.json"
KIND = "gramserve shards"
SHARD_NAME = re.compile(r"shard-\d+\.gslm")


def is_sharded(path: Path) -> bool:
    """Whether a path is a folder of shards, even one whose manifest is damaged or missing."""
    try:
        return (path / "shard-0.gslm").exists() or KIND.encode() in (path / MANIFEST).read_bytes()
    except (OSError, ValueError):
        return False


def shard_files(folder: Path) -> list[Path]:
    try:
        names = json.loads((folder / MANIFEST).read_bytes())["shards"]
        if len(names) < 2 or not all(map(SHARD_NAME.fullmatch, names)):
            raise ValueError
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise ModelFileError(
            f"{folder / MANIFEST} is missing or damaged. Copy or build the folder again."
        ) from None
    return [folder / name for name in names]
