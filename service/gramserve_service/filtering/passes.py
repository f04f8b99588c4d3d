"""Taking one input through the models, to its output, or both.

What has been done to an input is noted in the work folder, beside its scores. A later pass, or a
later run, does only what is not noted there.
"""

import contextlib
import dataclasses
import importlib.metadata
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

import gramserve
from gramserve.arrays import Array
from gramserve.errors import InputError, input_error
from gramserve.internal.files import in_order, replacing
from gramserve.io import Part, Reading, Rewriter, changed, open_rewriters
from gramserve_service.filtering.notes import Tally, read_note, write_note
from gramserve_service.filtering.output import Output
from gramserve_service.filtering.plan import Unit, stamp_of
from gramserve_service.filtering.scorer import Scorer
from gramserve_service.filtering.scores import SCORES
from gramserve_service.filtering.selection import Selection

_SAMPLE_TEXTS, _SAMPLE_BYTES = 50, 400
_RELEASE = importlib.metadata.version("gramserve")
"""Another may read or score a file differently, so its scores are not used again."""


class _Sink(NamedTuple):
    """Where an input's records go. `first` records of other inputs come before them."""

    output: Output
    selection: Selection
    first: int


@dataclass(frozen=True)
class Passes:
    scorer: Scorer
    reading: Reading
    sets_aside: bool
    work: Path
    threads: int
    report: Callable[[Unit, Tally], None] | None = None

    def file_of(self, unit: Unit, kind: str) -> Path:
        return self.work / f"{unit.key}.{kind}"

    def score(self, unit: Unit) -> Tally:
        return self._noted(unit) or self._note(unit, self._go_through(unit, None, None))

    def write(self, unit: Unit, selection: Selection, first: int) -> Tally:
        """Write its own output. `first` records of other inputs come before its own."""
        assert unit.output
        noted, settings = self._noted(unit), [repr(selection), first]
        if noted and unit.output.is_file() and noted.writing == [*settings, *stamp_of(unit.output)]:
            return noted
        unit.output.parent.mkdir(parents=True, exist_ok=True)
        with Output(unit.output, selection.added) as output:
            tally = self._go_through(unit, noted, _Sink(output, selection, first))
        tally.writing = [*settings, *stamp_of(unit.output)]
        return self._note(unit, tally)

    def append(self, unit: Unit, output: Output, selection: Selection, first: int) -> Tally:
        """Write it to an output that others share."""
        return self._go_through(unit, self._noted(unit), _Sink(output, selection, first))

    def _scoring(self, unit: Unit) -> Any:
        reading = [*map(str, self.reading), self.sets_aside, _RELEASE]
        return [unit.path, unit.stamp(), self.scorer.identity, reading]

    def _noted(self, unit: Unit) -> Tally | None:
        tally, scores = read_note(self.file_of(unit, "json")), self.file_of(unit, "scores")
        if not (tally and tally.scoring == self._scoring(unit) and scores.is_file()):
            return None
        is_whole = scores.stat().st_size == tally.records * SCORES.itemsize
        return dataclasses.replace(tally, is_earlier=True) if is_whole else None

    def _note(self, unit: Unit, tally: Tally) -> Tally:
        write_note(self.file_of(unit, "json"), tally)
        return tally

    def _forget_scores(self, unit: Unit) -> Any:
        """Leave in its note only the stamp of any output that it has, and return that stamp."""
        if tally := read_note(self.file_of(unit, "json")):
            return self._note(unit, Tally([unit.path], tally.output_stamp)).writing
        return None

    def _replacing(self, unit: Unit, kind: str) -> contextlib.AbstractContextManager[BinaryIO]:
        return replacing(self.file_of(unit, kind), sweep=False)

    def _go_through(self, unit: Unit, noted: Tally | None, sink: _Sink | None) -> Tally:
        """Score it, unless that is `noted`, and write it if there is a sink."""
        tally = Tally(self._scoring(unit))
        with contextlib.ExitStack() as stack:
            stored: BinaryIO
            if noted:
                tally.tokens, tally.unknown = noted.tokens, noted.unknown
                tally.sample = noted.sample
                stored = stack.enter_context(self.file_of(unit, "scores").open("rb"))
            else:
                tally.writing = self._forget_scores(unit)
                stored = stack.enter_context(self._replacing(unit, "scores"))
            rejects = self.sets_aside and stack.enter_context(self._replacing(unit, "bad"))
            parts = stack.enter_context(
                contextlib.closing(
                    self._parts(unit, tally, sink.output if sink else None, not noted)
                )
            )
            for file, part, scored in parts:
                self._set_aside(part, rejects, tally)
                if not part.texts:
                    continue
                if scored:
                    scores = self._take(part, scored, tally)
                    stored.write(scores.data)
                else:
                    scores = np.frombuffer(stored.read(len(part.texts) * SCORES.itemsize), SCORES)
                if len(scores) != len(part.texts):
                    raise changed(unit.name)
                if sink:
                    kept, columns = sink.selection.apply(scores, sink.first + tally.records)
                    sink.output.write(file, part, kept, columns)
                    tally.kept += len(kept)
                tally.records += len(scores)
                tally.empty += sum(not text or text.isspace() for text in part.texts)
                if self.report:
                    self.report(unit, tally)
            self.scorer.check_unchanged()
            if tally.scoring != self._scoring(unit):
                raise changed(unit.name)
        return tally

    def _parts(self, unit: Unit, tally: Tally, output: Output | None, scores: bool) -> Any:
        """Yield each part with its file and, if `scores`, with what `Scorer.score` gives."""
        files = open_rewriters(
            unit.path,
            unit.name,
            self.reading,
            sets_aside=self.sets_aside,
            takes_archive=not unit.output,
        )
        with ThreadPoolExecutor(self.threads, "gramserve-filter") as pool:
            for file in files:
                tally.description = file.description
                if output:
                    output.begin(file)

                def step(piece: Any, file: Rewriter = file) -> Any:
                    part = file.part_of(piece)
                    return file, part, self._score(file, part) if scores and part.texts else None

                if self.threads == 1:
                    yield from map(step, file.pieces)
                else:
                    yield from in_order(pool, self.threads + 1, step, file.pieces)

    def _score(self, file: Rewriter, part: Part) -> tuple[Array, int, int]:
        try:
            return self.scorer.score(part.texts)
        except gramserve.QueryError as error:
            if error.item is None:
                raise
            number = part.numbers[error.item]
            raise input_error(file.name, number, error.about("the text"), file.unit) from None

    @staticmethod
    def _set_aside(part: Part, rejects: Any, tally: Tally) -> None:
        for fault in part.faults:
            if not rejects:
                raise InputError(f"{fault.error} To set bad records aside, pass --rejects FILE.")
            rejects.writelines(fault.record)
            tally.bad += 1
            tally.first_fault = tally.first_fault or str(fault.error)

    @staticmethod
    def _take(part: Part, scored: tuple[Array, int, int], tally: Tally) -> Array:
        scores, tokens, unknown = scored
        tally.tokens += tokens
        tally.unknown += unknown
        for text in itertools.islice(part.texts, _SAMPLE_TEXTS - len(tally.sample)):
            start = text[:_SAMPLE_BYTES]
            tally.sample.append(start if isinstance(start, str) else start.decode(errors="ignore"))
        return scores
