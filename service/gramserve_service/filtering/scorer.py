"""The models of a filter, each opened once in a process."""

import functools
import math
import threading
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from gramserve.arrays import Array
from gramserve.internal.files import changes
from gramserve_service.filtering.options import FilterOptions
from gramserve_service.filtering.scores import PERPLEXITY, RANK, SCORES
from gramserve_service.settings import UsageError
from gramserve_service.target import (
    SERVER_CUTS_TEXT,
    client_of_one_version,
    is_url,
    load_file,
    model_changed,
    open_target,
)

_BITS_PER_DIGIT = math.log2(10)
_IDENTITY = ("version", "tokenizer", "tokenizer_id", "normalize")

_opening = threading.Lock()


class ModelName(NamedTuple):
    """All that another process needs to open a model."""

    target: str
    model: str | None
    api_key: str | None
    tokenizer: str | None
    normalize: str | None
    run: str
    """A worker that outlives a run must not keep its model for the next."""
    version: str | None = None
    """For a server, the version that every answer must come from."""

    def opened(self) -> Any:
        with _opening:
            return _open(self)

    def identity(self) -> list[Any]:
        """What changes whenever its scores may."""
        return list(map(self.opened().info().get, _IDENTITY))


@functools.lru_cache(maxsize=2)
def _open(name: ModelName) -> Any:
    if not is_url(name.target):
        return load_file(name.target, name.tokenizer, name.normalize)
    return client_of_one_version(name.target, name.model, name.api_key, name.version)


def _with_version(name: ModelName) -> ModelName:
    if not is_url(name.target):
        return name
    with open_target(name.target, name.model, name.api_key) as client:
        return name._replace(version=client.info()["version"])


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
        names = [
            ModelName(
                _as_anywhere(target, options), model, api_key, tokenizer, options.normalize, run
            )
            for target, model in targets
        ]
        names = list(map(_with_version, names))
        with changes.watching() as mapped:
            for name in names:
                name.opened().perplexity([""])  # a model that cannot score says so
        return cls(names, [name.identity() for name in names], list(mapped))

    @property
    def files(self) -> list[str]:
        given = (each for name in self.names for each in (name.target, name.tokenizer))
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
        for name, identity in zip(self.names, self.identity, strict=True):
            if name.identity() != identity:
                raise model_changed(name.target)


def _as_anywhere(name: str, options: FilterOptions) -> str:
    """A cluster's workers have other working folders."""
    is_file = options.cluster and not is_url(name) and Path(name).exists()
    return str(Path(name).absolute()) if is_file else name
