"""The notes in a work folder, one for each input, and the stale outputs that they show up."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gramserve.errors import warn
from gramserve.internal.files import replacing
from gramserve.io import amount
from gramserve_service.filtering.options import FilterOptions
from gramserve_service.filtering.plan import Unit, key_of, stamp_of


@dataclass
class Tally:
    """What is known of one input."""

    scoring: Any = None
    """What its scores depend on, of which the first is its path."""
    writing: Any = None
    """What its own output depends on, and last that file's stamp."""
    description: str = "an empty file"
    records: int = 0
    kept: int = 0
    empty: int = 0
    bad: int = 0
    first_fault: str | None = None
    tokens: int = 0
    unknown: int = 0
    sample: list[str] = field(default_factory=list)
    is_earlier: bool = False
    """Whether the pass found its work done."""

    @property
    def output_stamp(self) -> list[int] | None:
        return self.writing[-2:] if self.writing else None


def read_note(path: Path) -> Tally | None:
    """Give None for a note that is missing or damaged."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        return Tally(**json.loads(path.read_text()))
    return None


def write_note(path: Path, tally: Tally) -> None:
    with replacing(path, sweep=False) as file:
        file.write(json.dumps(dataclasses.asdict(tally)).encode())


def remove_stale_outputs(options: FilterOptions, units: list[Unit], work: Path) -> Iterator[str]:
    """Remove the outputs of files that have left an input folder. Yield any line of the summary.

    An output of some other input stays, and so does one that has been changed since it was written.
    """
    folder, removed, others = work.parent, [], []
    given = [Path(os.path.abspath(each)) for each in options.inputs]  # noqa: PTH100
    for inside, tally in _earlier_outputs(units, work):
        is_of_an_input = any(Path(tally.scoring[0]) == each / inside for each in given)
        if not is_of_an_input or stamp_of(folder / inside) != tally.output_stamp:
            others.append(inside)
            continue
        for path in (folder / inside, *work.glob(f"{key_of(inside)}.*")):
            path.unlink()
        with contextlib.suppress(OSError):  # at the first that is not empty
            for parent in inside.parents[:-1]:
                (folder / parent).rmdir()
        removed.append(inside)
    if removed:
        yield f"Removed {amount(len(removed), 'output')} whose input is gone, such as {removed[0]}"
    if others:
        warn(
            f"{options.output} also holds {amount(len(others), 'output')} of earlier runs, such as "
            f"{others[0]}, from other inputs or changed since. Those are not counted here."
        )


def _earlier_outputs(units: list[Unit], work: Path) -> list[tuple[Path, Tally]]:
    """List the outputs that are noted and not this run's, by their paths within the folder."""
    keys = {note.stem for note in work.glob("*.json")} - {unit.key for unit in units}
    paths = (path.relative_to(work.parent) for path in work.parent.rglob("*") if path.is_file())
    noted = sorted(inside for inside in paths if key_of(inside) in keys) if keys else []
    tallies = ((inside, read_note(work / f"{key_of(inside)}.json")) for inside in noted)
    return [(inside, tally) for inside, tally in tallies if tally and tally.writing]
