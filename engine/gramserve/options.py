"""The options of a build: their limits, and which go together."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any

from gramserve.errors import BuildError
from gramserve.formats.lines import check_encoding
from gramserve.formats.sources import FORMATS
from gramserve.stores.protocol import StoreSettings
from gramserve.stores.registry import STORES
from gramserve.table.table import MAX_ORDER
from gramserve.text.tokenizer import TOKENIZERS

KNESER_NEY, STUPID_BACKOFF = ESTIMATORS = ("kneser-ney", "stupid-backoff")
DEFAULT_ORDER = 5

_MIN_MEMORY = 1 << 20
_SIZE = re.compile(r"(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `build`, checked. None is a choice left to the input."""

    format: str
    encoding: str | None
    order: int | None
    estimator: str | None
    prune: str | Sequence[int] | None
    values: str | None
    store: str
    fingerprint_bits: int | None
    quantize: int | None
    tokenizer: str

    def __post_init__(self) -> None:
        check_encoding(self.encoding)
        self._check("format", FORMATS)
        self._check("order", range(1, MAX_ORDER + 1))
        self._check("estimator", ESTIMATORS)
        self._check("values", ("both", "probs", "counts"))
        self._check("store", STORES)
        self._check("fingerprint_bits", range(1, 33))
        self._check("quantize", range(2, 25))
        self._check("tokenizer", TOKENIZERS)
        self.thresholds(MAX_ORDER if self.order is None else self.order)
        for setting in self._settings().keys() - STORES[self.store].settings:
            takers = [name for name, store in STORES.items() if setting in store.settings]
            raise BuildError(
                f"{_flag(setting)} means nothing to the {self.store} store. Leave it out, or "
                f"choose --store {' or '.join(takers)}."
            )
        if self.estimator and self.values:
            counts_alone = self.estimator == STUPID_BACKOFF
            if counts_alone != (self.values == "counts"):
                raise BuildError(
                    f"--estimator {self.estimator} does not go with --values {self.values}: a "
                    "model scores by Stupid Backoff just when it holds counts alone. Drop one."
                )

    def _check(self, name: str, allowed: Collection[Any]) -> None:
        value = getattr(self, name)
        if value is None or (isinstance(value, int | str) and value in allowed):
            return
        if isinstance(allowed, range):
            choices = f"a whole number from {allowed.start} to {allowed.stop - 1}"
        else:
            choices = "one of " + ", ".join(allowed)
        raise BuildError(f"{_flag(name)} is {value!r}, but must be {choices}.")

    def _settings(self) -> dict[str, Any]:
        given = {field.name: getattr(self, field.name) for field in fields(StoreSettings)}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def settings(self) -> StoreSettings:
        return StoreSettings(**self._settings())

    def estimator_for(self, format: str) -> str | None:
        """Return what turns the input's counts into scores, or None if it has no counts."""
        if format == "arpa":
            given = {"estimator": self.estimator, "prune": self.prune}
            given["values"] = None if self.values == "probs" else self.values
            for name in (name for name, value in given.items() if value is not None):
                raise BuildError(
                    f"{_flag(name)} {given[name]} needs counts, and an ARPA file has none. "
                    "Leave it out, or build from text or count files."
                )
            return None
        if self.estimator:
            return self.estimator
        smoothed = self.values != "counts" if self.values else format == "text"
        return KNESER_NEY if smoothed else STUPID_BACKOFF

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


def parse_size(size: int | str, flag: str) -> int:
    """Read bytes, as in 500M or 2G. The units are powers of 1024."""
    if not (match := _SIZE.fullmatch(str(size).strip())):
        raise BuildError(f"{flag} is {size!r}, but must be a size such as 500M or 2G.")
    return int(float(match[1]) * 1024 ** " kmgt".index((match[2] or " ").lower()))


def parse_memory(memory: int | str) -> int:
    if (size := parse_size(memory, "--memory")) < _MIN_MEMORY:
        raise BuildError(f"--memory is {size:,} bytes, but must be at least 1M. Try 500M or 2G.")
    return size


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
