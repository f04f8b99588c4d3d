"""What `Model.adapt` gives: a model that looks for its memories' latest writes at each query."""

import time
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Ids
from gramserve.errors import DatabaseError, QueryError
from gramserve.memories.table import Table
from gramserve.memory import Memory
from gramserve.model import Model, backend_of
from gramserve.query.backends.adapted import AdaptedBackend, as_base, cutting_of
from gramserve.query.validation import Items
from gramserve_client.protocol.items import Batch, as_phrases
from gramserve_client.protocol.memories import check_stack
from gramserve_client.protocol.queries import AdvanceResult, States

_SECONDS_BETWEEN_TRIES = 5.0
"""While the database is down. A try may wait for a connection."""


class AdaptedModel(Model):
    def __init__(self, base: Model, memories: tuple[Memory, ...]) -> None:
        if not isinstance(memories[-1], Memory):
            kind = type(memories[-1])
            given = f"{kind.__module__}.{kind.__name__}".removeprefix("builtins.")
            raise QueryError(f"Expected a gramserve.Memory, but got a {given}.", "invalid_request")
        check_stack([memory.name for memory in memories])
        self._base, self._memories = base, memories
        self._cutting = cutting_of(as_base(backend_of(base)))
        self._latest: AdaptedBackend | None = None
        self._next_try = 0.0
        self._shown: str | None = None
        """The vocabulary that bare ids are taken to belong to."""

    def __repr__(self) -> str:
        return f"{self._base!r}{''.join(f'.adapt({each!r})' for each in self._memories)}"

    def __reduce__(self) -> tuple[Any, ...]:
        return AdaptedModel, (self._base, self._memories)

    def adapt(self, memory: Memory) -> Self:
        return type(self)(self._base, (*self._memories, memory))

    @property
    def _backend(self) -> AdaptedBackend:
        """It takes no lock. Threads that catch up together each get a table that is right."""
        latest = self._latest
        if latest and time.monotonic() < self._next_try:
            return latest
        known: Any = latest.tables if latest else [None] * len(self._memories)
        try:
            tables = [
                Table.latest(memory._store, memory.name, self._cutting, table)
                for memory, table in zip(self._memories, known, strict=True)
            ]
        except DatabaseError:
            if latest is None:
                raise
            self._next_try = time.monotonic() + _SECONDS_BETWEEN_TRIES
            return latest
        except QueryError:  # one has been deleted
            self._latest = None
            raise
        if latest is None or tables != known:
            latest = self._latest = AdaptedBackend(as_base(backend_of(self._base)), tables)
        return latest

    def _showing_ids(self, *, anew: bool = False) -> Model:
        backend = self._backend
        if anew or self._shown is None:
            self._shown = backend.encoder.vocabulary_id
        return Model(backend)

    def vocabulary(self) -> list[str]:
        return self._showing_ids(anew=True).vocabulary()

    def encode(self, items: Items) -> Batch:
        return self._showing_ids().encode(items)

    def distribution(self, contexts: Items | States, *, bos: bool = False) -> NDArray[np.float32]:
        return self._showing_ids().distribution(contexts, bos=bos)

    def advance(self, states: States, words: Items | Ids) -> AdvanceResult:
        vocabulary_id = self._shown or self._cutting.encoder.vocabulary_id
        return super().advance(states, as_phrases(words, vocabulary_id))
