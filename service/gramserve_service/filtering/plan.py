"""Pairing each input with its output, and refusing at once the paths that would do harm."""

import os
from pathlib import Path
from typing import NamedTuple

import xxhash

from gramserve.io import display_name, list_inputs, names_a_file
from gramserve_service.filtering.options import FilterOptions
from gramserve_service.settings import UsageError

_PIPE = "-"
"""As an input it is standard input, and as an output standard output."""


class Unit(NamedTuple):
    """One input file."""

    path: str
    name: str
    """What messages call it."""
    output: Path | None
    """Its own, if the output is a folder."""
    key: str
    """What its files in the work folder are named by."""

    @property
    def is_stream(self) -> bool:
        return self.path == _PIPE or not Path(self.path).is_file()

    def stamp(self) -> list[int]:
        return [] if self.is_stream else stamp_of(Path(self.path))


def key_of(inside: Path) -> str:
    """Give the key of the input whose output is at this path within the output folder."""
    return xxhash.xxh3_64_hexdigest(os.fsencode(inside))


def stamp_of(path: Path) -> list[int]:
    """What changes whenever a file does."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def writes_folder(options: FilterOptions) -> bool:
    output = Path(options.output)
    if options.output == _PIPE or (output.exists() and not output.is_dir()):
        return False
    is_named_so = output.is_dir() or options.output.endswith(("/", os.sep))
    return is_named_so or (any(map(os.path.isdir, options.inputs)) and not names_a_file(output))


def units_of(options: FilterOptions) -> list[Unit]:
    folder, units = Path(options.output) if writes_folder(options) else None, list[Unit]()
    for given in options.inputs:
        for name in list_inputs([given]):
            inside = Path(name).name if name == given else Path(name).relative_to(given)
            key = key_of(Path(inside)) if folder else str(len(units))
            path = name if name == _PIPE else os.path.abspath(name)  # noqa: PTH100
            units.append(Unit(path, display_name(name), folder and folder.absolute() / inside, key))
    _check_outputs(options, units)
    return units


def _check_outputs(options: FilterOptions, units: list[Unit]) -> None:
    sources: dict[Path, Unit] = {}
    for unit in units:
        if unit.output and unit.is_stream:
            raise UsageError(
                f"A folder of outputs needs files, and {unit.name} is a pipe. Name a file with -o."
            )
        if unit.output and (other := sources.setdefault(unit.output, unit)) is not unit:
            raise UsageError(
                f"{other.name} and {unit.name} would both be written to {unit.output}. "
                "Filter them apart."
            )
    if options.rejects == _PIPE:
        raise UsageError("--rejects takes the name of a file.")
    given = options.output, options.rejects
    named = [Path(each).resolve() for each in given if each and each != _PIPE]
    read = (*(unit.path for unit in units), options.target, options.against, options.tokenizer)
    taken = {Path(each).resolve() for each in read if each}
    for path in [*named, *(each.resolve() for each in sources)]:
        if path in taken:
            raise UsageError(
                f"The output {path} is also an input, or another output. Name another."
            )
        taken.add(path)
    for path in named:
        for folder in filter(os.path.isdir, options.inputs):
            if path.is_relative_to(Path(folder).resolve()):
                raise UsageError(
                    f"{path} is inside the input {folder}, so would be read too. Name another."
                )
    for path in named[bool(sources) :]:
        in_output = bool(sources) and path.parent == named[0]
        if path.is_dir() or not (path.exists() or in_output or os.access(path.parent, os.W_OK)):
            raise UsageError(
                f"Cannot write the file {path}. Name one in a folder that you can write."
            )
