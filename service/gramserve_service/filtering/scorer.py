"""The models of a filter, each opened once in a process."""

import functools
import math
import threading
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from gramserve.arrays import Array
from gramserve.errors import ModelFileError
from gramserve.internal.files import changes
from gramserve_service.filtering.options import FilterOptions
from gramserve_service.filtering.scores import PERPLEXITY, RANK, SCORES
from gramserve_service.settings import UsageError
from gramserve_service.target import SERVER_CUTS_TEXT, Target, is_url

_BITS_PER_DIGIT = math.log2(10)
_IDENTITY = ("version", "tokenizer", "tokenizer_id", "normalize")

_opening = threading.Lock()


class ModelName(NamedTuple):
    """A model as one run of the filter has it."""

    target: Target
    run: str
    """A worker that outlives a run must not keep its model for the next."""

    def opened(self) -> Any:
        with _opening:
            return _open(self)

    def identity(self) -> list[Any]:
        """What changes whenever its scores may."""
        return list(map(self.opened().info().get, _IDENTITY))


@functools.lru_cache(maxsize=2)
def _open(name: ModelName) -> Any:
    return name.target.connect() if is_url(name.target.location) else name.target.load()


def _with_version(target: Target) -> Target:
    if not is_url(target.location):
        return target
    with target.connect() as client:
        return target._replace(version=client.info()["version"])


class Scorer(NamedTuple):
    names: list[ModelName]
    """The model, and perhaps the general one that it is set against."""
    identity: list[list[Any]]
    mapped: list[changes.MappedFile]
    """The models' files as they were at the start."""

    @classmethod
    def of(cls, options: FilterOptions, api_key: str | None, run: str) -> Self:
        given = [(options.target, options.model), (options.against, options.against_model)]
        targets = [(target, model) for target, model in given if target is not None]
        tokenizer = options.tokenizer and _as_anywhere(options.tokenizer, options)
        if (tokenizer or options.normalize) and all(is_url(target) for target, _ in targets):
            raise UsageError(SERVER_CUTS_TEXT)
        rest = api_key, tokenizer, options.normalize
        found = [Target(_as_anywhere(target, options), model, *rest) for target, model in targets]
        names = [ModelName(_with_version(target), run) for target in found]
        with changes.watching() as mapped:
            for name in names:
                name.opened().perplexity([""])  # a model that cannot score says so
        return cls(names, [name.identity() for name in names], list(mapped))

    @property
    def files(self) -> list[str]:
        given = (each for own, _ in self.names for each in (own.location, own.tokenizer))
        return [each for each in given if each and Path(each).is_absolute()]

    def score(self, texts: list[Any]) -> tuple[Array, int, int]:
        """Give the texts' `SCORES`, and their numbers of tokens and of unknown words.

        The difference in cross-entropy is in bits for each token of the first model.
        """
        own, *others = (name.opened().perplexity(texts) for name in self.names)
        changes.check_unchanged(self.mapped)
        scores = np.empty(len(texts), SCORES)
        scores[PERPLEXITY] = scores[RANK] = own.perplexities
        for general in others:
            bits = (general.log10_probs - own.log10_probs) * _BITS_PER_DIGIT
            scores[RANK] = bits / np.maximum(own.token_counts, 1)
        return scores, int(own.token_counts.sum()), int(own.oov_counts.sum())

    def check_unchanged(self) -> None:
        """Check that this process opened the same files. A server's answers are each checked."""
        for name, identity in zip(self.names, self.identity, strict=True):
            if not is_url(place := name.target.location) and name.identity() != identity:
                raise ModelFileError(
                    f"The model at {place} changed while it was in use, so the scores would not be "
                    "comparable. Run the command again."
                )


def _as_anywhere(name: str, options: FilterOptions) -> str:
    """A cluster's workers have other working folders."""
    is_file = options.cluster and not is_url(name) and Path(name).exists()
    return str(Path(name).absolute()) if is_file else name
