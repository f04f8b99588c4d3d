"""The two kinds of folder that are one model: the shards of an n-gram model, and an index."""

from pathlib import Path

from gramserve.container.segments import Share, index_files, is_index
from gramserve.container.shards import is_sharded, shard_files


def is_one_model(folder: Path) -> bool:
    return is_sharded(folder) or is_index(folder)


def model_files(path: Path, share: Share | None = None) -> list[Path]:
    """Give the path itself, or if it is such a folder, its files. `share` applies to an index."""
    if is_sharded(path):
        return shard_files(path)
    return index_files(path, share) if is_index(path) else [path]
