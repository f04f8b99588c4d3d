"""A character model that can be trained at any time, asked between times, saved and compiled."""

import copy
import os
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.estimation.tuning import CANDIDATES, usual_parameter
from gramserve.building.online.arena import SLACK
from gramserve.building.online.learner import Learner, step_after
from gramserve.building.online.lookup import NODE, OCCURRENCES
from gramserve.building.online.symbols import BEGIN, END, flattened, spelled, symbols_of
from gramserve.building.online.to_table import table_of
from gramserve.building.online.validation import find_fault
from gramserve.building.option_rules import check_together
from gramserve.building.options import DEFAULT_ORDER, KNESER_NEY, WITTEN_BELL, Options
from gramserve.building.pipeline import build_table
from gramserve.building.source import Input
from gramserve.container.atomic import replacing
from gramserve.container.reader import Container
from gramserve.container.writer import Sections, write_container
from gramserve.errors import BuildError, ModelFileError, QueryError, check_flag, item_error
from gramserve.model import Model, load
from gramserve.stores.model_file import ONLINE
from gramserve.text.characters import CODE_POINTS
from gramserve.text.tokenizer import CHARACTERS, Tokenizer
from gramserve_client.protocol.queries import LogprobResult

_MAX_COUNT = (1 << 63) - 1
_SCORED_AT_ONCE = 1 << 14
_ALLOCATOR_SECTION = "books"


class OnlineCharModel:
    """A character model that learns as it goes. Threads may share one; its calls take turns.

    >>> online = gramserve.OnlineCharModel(order=4)
    >>> online.train("abracadabra")
    >>> online.count(["bra"]).tolist()
    [2]
    """

    def __init__(
        self,
        order: int = DEFAULT_ORDER,
        *,
        process: bool = False,
        estimator: str = WITTEN_BELL,
        smoothing_parameter: float | None = None,
        alphabet_size: int = CODE_POINTS,
    ) -> None:
        """The options are those of `gramserve build --unit char`."""
        self._options: dict[str, Any] = {
            "order": order,
            "process": check_flag("process", process, BuildError),
            "estimator": estimator,
            "smoothing_parameter": smoothing_parameter,
            "alphabet_size": alphabet_size,
        }
        if order is None or alphabet_size is None:  # `Options` leaves None to an input to decide
            raise BuildError("An online model's order and alphabet_size must be whole numbers.")
        check_together(Options(unit="char", **self._options))
        if estimator != KNESER_NEY and estimator not in CANDIDATES:
            raise BuildError(
                f"An online model's estimator is {', '.join(CANDIDATES)} or {KNESER_NEY}."
            )
        self._bounded, self._estimator = not process, estimator
        self._outcomes = alphabet_size + self._bounded
        self._learner, self._lock = Learner(int(order)), threading.RLock()
        self._bits = np.zeros(len(CANDIDATES.get(estimator, ())))
        """Each candidate's cross-entropy on the samples, the recent ones weighing most."""
        self._weight, self._sampled = 0, 0
        """The total of the counts, and how many symbols had been seen at the last sample."""
        self._compiled: Model | None = None

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return copy.deepcopy(vars(self) | {"_lock": None, "_compiled": None})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())
        counter = self._learner.counter
        counter.arena = counter.arena.copy()  # it grows in place, so it must own its memory

    @property
    def order(self) -> int:
        """The number of characters in the longest strings that it counts."""
        return self._learner.counter.order

    @property
    def nbytes(self) -> int:
        """The memory that the counts take."""
        return self._learner.counter.used_bytes

    @property
    def smoothing_parameter(self) -> float | None:
        """The one that was given, or else the best so far. Kneser-Ney has none."""
        given: float | None = self._options["smoothing_parameter"]
        if given or self._estimator == KNESER_NEY:
            return given
        if not self._bits.any():
            return usual_parameter(self.order)
        return float(CANDIDATES[self._estimator][self._bits.argmin()])

    def train(self, text: str | Iterable[str], *, weight: int = 1) -> None:
        """Learn a text, or each of several such as a file's lines, as if `weight` times over.

        A bounded model takes each line as a sequence. A process model takes all as one stream.
        Raises `QueryError` for what is not text, and for more characters than `alphabet_size`.

        >>> online.train(["abra", "cadabra"], weight=2)
        """
        if not isinstance(weight, int | np.integer) or weight < 1:
            raise QueryError(f"weight is {weight!r}, but must be a whole number from 1 up.")
        several = isinstance(text, Iterable) and not isinstance(text, str | bytes)
        for piece in text if several else [text]:
            if not isinstance(piece, str):
                raise QueryError(
                    f"Expected text but got {type(piece).__name__}. Read or decode it first."
                )
            if self._bounded:
                lines = list(filter(None, piece.replace("\r\n", "\n").split("\n")))
                self._train(flattened(lines, bos=True, eos=True)[0], int(weight))
            else:
                self._train(symbols_of(piece), int(weight))

    def _train(self, symbols: Ints, weight: int) -> None:
        with self._lock:
            self._check_alphabet(symbols)
            if self._weight + weight * len(symbols) > _MAX_COUNT:
                raise QueryError("The counts would pass 2^63. Use a smaller weight.")
            self._weight, self._compiled = self._weight + weight * len(symbols), None
            learner = self._learner
            tuning = len(self._bits) and not self._options["smoothing_parameter"]
            while len(symbols):
                step = step_after(learner.seen)
                piece, symbols = symbols[:step], symbols[step:]
                if tuning and learner.seen and learner.seen + len(piece) - self._sampled >= step:
                    self._sample(piece)
                learner.learn(piece, weight)

    def _check_alphabet(self, symbols: Ints) -> None:
        size, counter = self._options["alphabet_size"], self._learner.counter
        if size < CODE_POINTS:
            seen = np.union1d(counter.children(counter.root())[1], symbols)
            if (distinct := np.count_nonzero(seen > END)) > size:
                raise QueryError(
                    f"That would make {distinct} characters, in an alphabet_size of {size}."
                )

    def _sample(self, piece: Ints) -> None:
        """A sample stands for all since the last one, and fades as the text grows."""
        evidence, seen = self._learner.sample(piece), self._learner.seen + len(piece)
        bits = evidence.bits(self._estimator, self._outcomes)[:, -1] / max(
            evidence.counts.shape[1], 1
        )
        kept = (self._sampled / seen) ** 2
        self._bits, self._sampled = kept * self._bits + (1 - kept) * bits, seen

    def logprob(
        self, sentences: Iterable[str], *, bos: bool = True, eos: bool = True
    ) -> LogprobResult:
        """Give each string's log10 probability, as `Model.logprob` does, from the counts so far.

        With Kneser-Ney, the first call after a change compiles the model.

        >>> online.logprob(["abra"]).token_counts.tolist()
        [5]
        """
        bos = check_flag("bos", bos) and self._bounded
        eos = check_flag("eos", eos) and self._bounded
        with self._lock:
            parameter = self.smoothing_parameter
            if parameter is None and self._weight:
                return self._as_model().logprob(sentences, bos=bos, eos=eos)
            symbols, offsets = flattened(_as_list(sentences), bos=bos, eos=eos)
            starts = np.zeros(len(symbols) + 1, np.int64)
            (scores, unknown) = np.zeros((2, len(symbols)))
            starts[offsets] = 1
            for first in range(0, len(symbols), _SCORED_AT_ONCE):
                start, end = max(first - self.order, 0), first + _SCORED_AT_ONCE
                evidence = self._learner.counter.evidence(symbols[start:end], starts[start:end])
                probabilities = evidence.probabilities(
                    self._estimator, parameter or 1, self._outcomes
                )
                scores[first:end] = np.log10(probabilities[-1, first - start :])
                unknown[first:end] = evidence.counts[0, first - start :] == 0
        items = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        totals = np.bincount(items, scores * (symbols != BEGIN), len(offsets) - 1).astype(float)
        oov = np.bincount(items, unknown * (symbols > END), len(offsets) - 1).astype(np.int64)
        tokens = np.diff(offsets) - bos
        return LogprobResult(totals, tokens, oov, 10 ** (-totals / np.maximum(tokens, 1)))

    def count(self, ngrams: Iterable[str]) -> Ints:
        """Give how often each string has been seen. One longer than the order is a `QueryError`.

        >>> online.count(["a", "bra", "x"]).tolist()
        [5, 2, 0]
        """
        return self._find(ngrams, self.order)[0][:, OCCURRENCES].copy()

    def extension_counts(self, contexts: Iterable[str]) -> Ints:
        """Give how often each string has been seen followed by anything.

        Raises `QueryError` for a string as long as the order.

        >>> online.extension_counts(["br"]).tolist()
        [2]
        """
        return self._find(contexts, self.order - 1)[1]

    def extensions(self, context: str) -> dict[str, int]:
        """Give the characters that have followed a string, or </s>, with how often each has.

        Raises `QueryError` for a string as long as the order.

        >>> online.extensions("ra")
        {'</s>': 1, 'c': 1}
        """
        with self._lock:
            _, symbols, places = self._learner.counter.children(
                self._find([context], self.order - 1)[0]
            )
        pairs = zip(symbols.tolist(), places[:, OCCURRENCES].tolist(), strict=True)
        return {spelled(symbol): count for symbol, count in pairs if symbol != BEGIN}

    def _find(self, items: Iterable[str], longest: int) -> tuple[Ints, Ints]:
        symbols, offsets = flattened(_as_list(items))
        if (too_long := np.flatnonzero(np.diff(offsets) > longest)).size:
            problem = f"is over {longest} characters. Shorten it, or raise the order."
            raise item_error(too_long[0], problem, "ngram_too_long")
        with self._lock:
            return self._learner.counter.find(symbols, offsets)

    def prune(self, min_count: int) -> None:
        """Forget the n-grams seen under `min_count` times. A stream then starts with no context.

        Raises `QueryError` unless `min_count` is a whole number from 1 up.

        >>> online.prune(2)
        >>> online.count(["bra", "cad"]).tolist()
        [2, 0]
        """
        if not isinstance(min_count, int | np.integer) or min_count < 1:
            raise QueryError(f"min_count is {min_count!r}, but must be a whole number from 1 up.")
        with self._lock:
            learner, self._compiled = self._learner, None
            learner.counter = learner.counter.pruned(min(int(min_count), _MAX_COUNT))
            learner.recent = learner.recent[:0]

    def compile(self, output: str | os.PathLike[str], **options: Any) -> None:
        """Write an ordinary model file. `options` are those of `build` for the store and memory.

        Raises `BuildError` if the model has no counts, or the file cannot be written.

        >>> online.compile("letters.gslm")
        >>> gramserve.load("letters.gslm").count(["bra"]).tolist()
        [2]
        """
        with self._lock:
            counter = self._learner.counter
            if counter.root()[0, NODE] == 0:
                raise BuildError("The model has no counts. Train it first.")
            own = {**self._options, "smoothing_parameter": self.smoothing_parameter, "unit": "char"}
            tokenizer = Tokenizer.create(CHARACTERS, False)

            def read(work: Any, *_: object) -> Input:
                return Input(
                    table_of(work, counter, bounded=self._bounded),
                    tokenizer,
                    self._estimator,
                    complete=True,
                )

            checked = Options(**options | own)
            check_together(checked)
            build_table(read, Path(output), checked)

    def _as_model(self) -> Model:
        if self._compiled is None:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                self.compile(Path(folder, "model"))
                self._compiled = load(Path(folder, "model"))
        return self._compiled

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that `load` needs to go on exactly as this model would, or raise `BuildError`.

        >>> online.save("letters.online")
        """
        try:
            self._save(Path(path))
        except OSError as error:
            raise BuildError(f"Cannot write {path}: {error.strerror}. Name another file.") from None

    def _save(self, path: Path) -> None:
        with self._lock, replacing(path) as file:
            learner, counter = self._learner, self._learner.counter
            figures = [learner.seen, self._weight, self._sampled]
            sections: Sections = {
                "nodes": counter.arena[: counter.used_bytes],
                _ALLOCATOR_SECTION: counter.allocator,
                "recent": learner.recent,
                "bits": self._bits,
            }
            write_container(
                file, {"kind": ONLINE, "options": self._options, "figures": figures}, sections
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model that `save` wrote. Every node is checked: a bad file is a `ModelFileError`.

        >>> online.save("letters.online")
        >>> gramserve.OnlineCharModel.load("letters.online").order
        4
        """
        file = Container(Path(path), os.fspath(path), verify=True)
        if file.metadata.get("kind") != ONLINE:
            raise ModelFileError(
                f"{file.name} is a compiled model, which cannot be trained. Use gramserve.load."
            )
        try:
            model = cls(**file.metadata["options"])
            model._restore(file)
        except (KeyError, TypeError, ValueError, OverflowError, BuildError):
            raise file.corrupt("its metadata does not describe an online model") from None
        if fault := find_fault(model._learner.counter, model._learner.recent, model._weight):
            raise file.corrupt(fault)
        return model

    def _restore(self, file: Container) -> None:
        """Take the figures and arrays of a saved model. Raise `ValueError` for a bad figure."""
        learner, counter = self._learner, self._learner.counter
        figures = file.metadata["figures"]
        learner.seen, self._weight, self._sampled = figures
        if not all(type(n) is int and 0 <= n <= self._weight <= _MAX_COUNT for n in figures):
            raise ValueError
        file.offset("bits", self._bits.nbytes)
        self._bits[:] = file.array("bits", np.float64)
        if not np.isfinite(self._bits).all():
            raise ValueError
        learner.recent = file.array("recent", np.int64).copy()
        counter.allocator = file.array(_ALLOCATOR_SECTION, np.int64).copy()
        counter.arena = np.concatenate([file.array("nodes", np.uint8), np.zeros(SLACK, np.uint8)])


def _as_list(items: Iterable[str]) -> list[str]:
    if isinstance(items, str):
        raise QueryError("Expected a list of items but got one string. Write [text].")
    return list(items)
