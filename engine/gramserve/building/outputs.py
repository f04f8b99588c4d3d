"""Refusing at once the paths that would make a build fail, or do harm, after all its work."""

import os
from collections.abc import Iterable
from pathlib import Path

from gramserve.building.parsers.arpa_writer import is_arpa_name
from gramserve.container.reader import is_model_file
from gramserve.container.shards import MANIFEST, SHARD_NAME, is_sharded
from gramserve.errors import BuildError, warn
from gramserve.text.tokenizer import Tokenizer


def check_not_input(output: Path, inputs: Iterable[str]) -> None:
    if output.exists() and any(Path(name).exists() and output.samefile(name) for name in inputs):
        raise BuildError(f"The output {output} is also an input. Name another file.")


def check_paths(output: Path, temp_dir: Path | None, *, sharded: bool) -> None:
    (_check_folder if sharded else _check_file)(output)
    check_writable(output.resolve().parent, temp_dir)


def check_writable(*folders: Path | None) -> None:
    for folder in filter(None, folders):
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise BuildError(f"{folder} is not a folder that you can write. Make it, or name one.")


def warn_of_lost_flags(output: Path, tokenizer: Tokenizer, *, process: bool) -> None:
    """Warn if the model splits text by flags that an output in another format cannot record."""
    if flags := tokenizer.flags + ["--process=True"] * process:
        warn(f"{output} cannot say how text is split. It was built with {' '.join(flags)}.")


def _check_file(output: Path) -> None:
    if output.is_dir():
        raise BuildError(f"The output {output} is a folder. Name a file, such as model.gslm.")
    if is_arpa_name(output):
        raise BuildError(f"{output} would be a model file, and not ARPA. Name it .gslm.")
    if output.name.isdecimal():
        warn(
            f"The model is written to the file {output}. `-o` is the output; the order is --order."
        )
    if (
        output.is_file()
        and output.stat().st_size
        and output.suffix != ".gslm"
        and not is_model_file(output)
    ):
        raise BuildError(
            f"The output {output} exists and is not a model. Remove it, or name another."
        )


def _check_folder(output: Path) -> None:
    if not output.exists():
        return
    if not output.is_dir():
        raise BuildError(f"--shards writes a folder, but {output} is a file. Name a new folder.")
    if other := _foreign_file(output):
        raise BuildError(f"The output {output} holds {other.name}. Name a new or empty folder.")
    if os.path.ismount(output.resolve()) or output.samefile("."):
        raise BuildError(
            f"The output {output} is replaced whole, so cannot be a mount point or the current "
            "folder. Name a folder inside it."
        )


def _foreign_file(folder: Path) -> Path | None:
    """Return something in a folder that a build of shards did not put there, if there is any."""
    ours = is_sharded(folder)
    for path in sorted(folder.iterdir()):
        if not (SHARD_NAME.fullmatch(path.name) or (ours and path.name == MANIFEST)):
            return path
    return None
