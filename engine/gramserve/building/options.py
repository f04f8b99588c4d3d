"""The options of a build: their limits, and which go together."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from gramserve.building.estimation.smoothing import DIRICHLET, KNESER_NEY, WITTEN_BELL
from gramserve.building.flags import as_flag, check_option, parse_size
from gramserve.building.formats.lines import check_encoding
from gramserve.building.formats.sources import FORMATS
from gramserve.building.table.table import MAX_ORDER
from gramserve.container.shards import MAX_SHARDS
from gramserve.errors import BuildError, check_flag
from gramserve.stores.protocol import Store, StoreSettings
from gramserve.stores.registry import STORES
from gramserve.succinct.perfect_hash import KEYS_PER_BUCKET
from gramserve.text.pairs import ASSOCIATION
from gramserve.text.tokenizer import CHARACTERS, TOKENIZERS, Tokenizer

STUPID_BACKOFF = "stupid-backoff"
ESTIMATORS = (KNESER_NEY, STUPID_BACKOFF, WITTEN_BELL, DIRICHLET, ASSOCIATION)
UNSMOOTHED = (STUPID_BACKOFF, ASSOCIATION)
"""The estimators whose models hold counts alone."""
DEFAULT_ORDER = 5

_ALLOWED: dict[str, Collection[Any]] = {
    "format": FORMATS,
    "order": range(1, MAX_ORDER + 1),
    "estimator": ESTIMATORS,
    "values": ("both", "probs", "counts"),
    "store": STORES,
    "quantize": range(2, 25),
    "binning": ("equal", "log"),
    "fingerprint_bits": range(1, 33),
    "rare_fingerprint_bits": range(1, 32),
    "hash": KEYS_PER_BUCKET,
    "bits_per_ngram": [1.0, 256.0],
    "count_base": [1.2, 16.0],
    "tables": range(2, 4),
    "shards": range(2, MAX_SHARDS + 1),
    "tokenizer": TOKENIZERS,
    "unit": ("word", "char"),
    "alphabet_size": range(1, 1 << 32),
    "smoothing_parameter": [1e-6, 1e9],
}
"""A list gives the least and the greatest of a number that need not be whole."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `build`, checked. None is a choice left to the input or the store."""

    format: str = "auto"
    encoding: str | None = None
    order: int | None = None
    estimator: str | None = None
    prune: str | Sequence[int] | None = None
    values: str | None = None
    store: str | None = None
    quantize: int | None = None
    binning: str | None = None
    fingerprint_bits: int | None = None
    rare_fingerprint_bits: int | None = None
    hash: str | None = None
    bits_per_ngram: float | None = None
    count_base: float | None = None
    tables: int | None = None
    max_size: int | str | None = None
    shards: int | None = None
    tokenizer: str | None = None
    lowercase: bool = False
    unit: str | None = None
    process: bool = False
    alphabet_size: int | None = None
    smoothing_parameter: float | None = None
    learning_curve: str | os.PathLike[str] | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{name: arguments[name] for name in arguments.keys() - cls.rest(arguments)})

    @classmethod
    def rest(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that are not options."""
        own = {field.name for field in fields(cls)}
        return {name: value for name, value in arguments.items() if name not in own}

    def __post_init__(self) -> None:
        check_encoding(self.encoding)
        for name in ("lowercase", "process"):
            object.__setattr__(self, name, check_flag(name, getattr(self, name), BuildError))
        for name, allowed in _ALLOWED.items():
            if isinstance(value := getattr(self, name), np.generic):
                object.__setattr__(self, name, value := value.item())
            check_option(name, value, allowed)
        self.thresholds(MAX_ORDER if self.order is None else self.order)
        self._check_settings()
        if self.unit == "char" and self.tokenizer:
            raise BuildError("--unit char splits text into code points. Drop --tokenizer.")
        if self.unit != "char" and (self.process or self.learning_curve):
            raise BuildError(
                "--process and --learning-curve are for character models. Add --unit char."
            )
        if (
            self.estimator
            and self.values
            and (self.estimator in UNSMOOTHED) != (self.values == "counts")
        ):
            raise BuildError(
                f"--estimator {self.estimator} does not go with --values {self.values}: a "
                f"model holds counts alone just when it is {' or '.join(UNSMOOTHED)}. Drop one."
            )

    def _check_settings(self) -> None:
        given, store, settings = self._given_settings(), self.chosen_store, self.settings
        if self.size_limit is not None and (given or self.store):
            flag = as_flag(next(iter(given), "store"))
            raise BuildError(f"--max-size chooses the store and its settings. Leave {flag} out.")
        if self.shards and self.size_limit is not None:
            raise BuildError("--max-size is for one file. With --shards, choose a --store.")
        if self.shards and not store.shardable:
            raise BuildError(f"The {store.name} store cannot be sharded. Try --store tmphr.")
        for setting in sorted(given.keys() - store.settings):
            takers = [name for name, other in STORES.items() if setting in other.settings]
            raise BuildError(
                f"{as_flag(setting)} means nothing to the {store.name} store. Leave it out, or "
                f"choose --store {' or '.join(takers)}."
            )
        if self.binning and (not settings.quantize or self.values == "probs"):
            raise BuildError("--binning says how --quantize bins counts. Pass it with both.")
        if (settings.rare_fingerprint_bits or 0) >= settings.fingerprint_bits:
            raise BuildError("--rare-fingerprint-bits must be fewer than --fingerprint-bits.")
        if store.counts_only and {self.values, self.estimator} - {None, "counts", *UNSMOOTHED}:
            raise self._needs_counts()

    def _needs_counts(self) -> BuildError:
        return BuildError(
            f"The {self.store} store holds counts alone, and scores by Stupid Backoff. Build it "
            "from text or counts with no --values or --estimator, or choose another store."
        )

    def _given_settings(self) -> dict[str, Any]:
        given = {field.name: getattr(self, field.name) for field in fields(StoreSettings)}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def chosen_store(self) -> Store:
        return STORES[self.store or "trie"]

    @property
    def settings(self) -> StoreSettings:
        return StoreSettings(**{**self.chosen_store.defaults, **self._given_settings()})

    @property
    def splitter(self) -> Tokenizer:
        name = CHARACTERS if self.unit == "char" else self.tokenizer or "whitespace"
        return Tokenizer.create(name, self.lowercase)

    @property
    def size_limit(self) -> int | None:
        return None if self.max_size is None else parse_size(self.max_size, "--max-size")

    def estimator_for(self, usual: str) -> str:
        """Return what turns an input's counts into scores, given what is usual for that input."""
        if (self.estimator or usual) == ASSOCIATION:
            return ASSOCIATION
        if self.chosen_store.counts_only or self.values == "counts":
            return STUPID_BACKOFF
        return self.estimator or (KNESER_NEY if self.values and usual == STUPID_BACKOFF else usual)

    def check_association(self) -> None:
        unfit = {
            "--order": self.order not in (None, 2),
            "--values": self.values not in (None, "counts"),
            "--shards": self.shards,
            "--process": self.process,
            "--learning-curve": self.learning_curve,
            "--max-size": self.max_size,
            "--prune of single words": self.thresholds(MAX_ORDER)[0],
            # These take it that no pair is more frequent than either of its words.
            f"--store {self.store}": self.store in ("bloom", "bloomdict"),
        }
        for flag in filter(unfit.get, unfit):
            raise BuildError(f"An association model holds counts of pairs. It takes no {flag}.")

    def check_smoothing(self, estimator: str) -> None:
        if self.smoothing_parameter and estimator not in (WITTEN_BELL, DIRICHLET):
            raise BuildError(
                f"--smoothing-parameter is for --estimator {WITTEN_BELL} or {DIRICHLET}."
            )
        if self.alphabet_size and estimator in UNSMOOTHED:
            raise BuildError(
                f"--alphabet-size is for smoothing, and {estimator} does none. Drop it."
            )

    def check_without_counts(self, source: str) -> None:
        """Refuse the options that cannot be honoured for an input of probabilities alone."""
        if self.chosen_store.counts_only:
            raise self._needs_counts()
        given: dict[str, Any] = {
            "estimator": self.estimator,
            "prune": self.prune,
            "binning": self.binning,
            "smoothing_parameter": self.smoothing_parameter,
            "alphabet_size": self.alphabet_size,
            "learning_curve": self.learning_curve,
        }
        given["values"] = None if self.values == "probs" else self.values
        for name in (name for name, value in given.items() if value is not None):
            raise BuildError(
                f"{as_flag(name)} {given[name]} needs counts, and {source} has none. "
                "Leave it out, or build from text or count files."
            )

    def thresholds(self, order: int) -> list[int]:
        """Return the count that an n-gram of each order must exceed. The last given repeats."""
        try:
            given = self.prune.split(",") if isinstance(self.prune, str) else self.prune or [0]
            numbers = [int(number) for number in given]
        except (TypeError, ValueError):
            numbers = [-1]
        if not 0 <= numbers[0] <= numbers[-1] < 1 << 63 or numbers != sorted(numbers):
            raise BuildError(
                f"--prune is {self.prune!r}, but must be counts that never fall, one for each "
                "order from unigrams up, as in 0,1,1."
            )
        if len(numbers) > order:
            raise BuildError(f"--prune has {len(numbers)} counts for {order} orders. Drop some.")
        return numbers + numbers[-1:] * (order - len(numbers))
