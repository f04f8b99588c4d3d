"""A folder of shards: a model file for each, and a manifest that lists them."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import xxhash

from gramserve.container.atomic import replacing, replacing_folder
from gramserve.container.writer import container_checksum
from gramserve.drafting import Draft
from gramserve.errors import ModelFileError
from gramserve.ngrams import Shard

MANIFEST = "manifest.json"
_KIND = "gramserve shards"
_SHARD_NAME = re.compile(r"shard-\d+\.gslm")


def write_shards(folder: Path, drafts: Sequence[Draft]) -> None:
    checksums = [container_checksum(draft.metadata, draft.sections) for draft in drafts]
    build = xxhash.xxh3_64_hexdigest(" ".join(checksums).encode())
    names = [f"shard-{number}.gslm" for number in range(len(drafts))]
    with replacing_folder(folder) as partial:
        for number, draft in enumerate(drafts):
            draft.metadata["shard"] = Shard(number, len(drafts), build)._asdict()
            draft.write(partial / names[number])
        with replacing(partial / MANIFEST) as file:
            manifest = {"kind": _KIND, "build": build, "shards": names}
            file.write(json.dumps(manifest, indent=2).encode() + b"\n")


def is_sharded(path: Path) -> bool:
    """Whether a path is a folder of shards, even one whose manifest is damaged or missing."""
    try:
        return (path / "shard-0.gslm").exists() or _KIND.encode() in (path / MANIFEST).read_bytes()
    except (OSError, ValueError):
        return False


def shard_files(folder: Path) -> list[Path]:
    try:
        names = json.loads((folder / MANIFEST).read_bytes())["shards"]
        if len(names) < 2 or not all(map(_SHARD_NAME.fullmatch, names)):
            raise ValueError
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise ModelFileError(
            f"{folder / MANIFEST} is missing or damaged. Copy or build the folder again."
        ) from None
    return [folder / name for name in names]


def foreign_file(folder: Path) -> Path | None:
    """Return something in a folder that a build of shards did not put there, if there is any."""
    ours = is_sharded(folder)
    for path in sorted(folder.iterdir()):
        if not (_SHARD_NAME.fullmatch(path.name) or (ours and path.name == MANIFEST)):
            return path
    return None
