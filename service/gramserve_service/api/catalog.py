"""The models that a worker is serving."""

import contextlib
import itertools
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote

import gramserve
from gramserve.errors import quoted
from gramserve.internal.memories import AdaptedBackend, Cutting, Table, as_base, cutting_of
from gramserve.internal.models import Backend, backend_of
from gramserve_client.protocol.items import WORD
from gramserve_client.protocol.specs import ModelSize
from gramserve_service.api.access import EVERYTHING, Grant
from gramserve_service.api.problems import ProblemError

MOST_KEPT = 3
"""How many replaced versions of one model go on answering. Each keeps its file mapped."""


@dataclass(frozen=True, slots=True)
class ServedModel:
    """One version of one model. A request takes it once, so its answer is all of that version."""

    name: str
    model: gramserve.Model
    backend: Backend
    info: dict[str, Any]
    vocabulary_id: int
    headers: list[tuple[bytes, bytes]]
    size: ModelSize
    token_cost: int
    """The most look-ups that scoring one token takes."""

    @classmethod
    def of(cls, name: str, model: gramserve.Model) -> Self:
        info = {"name": name, **model.info()}
        headers = [
            (b"gramserve-model", quote(name, safe="").encode()),
            (b"gramserve-model-version", info["version"].encode()),
        ]
        backend = backend_of(model)
        token_cost = (info.get("order") or 1) * backend.lookup_cost
        words = info.get("vocabulary_size", 0)
        size = ModelSize(words, backend.labels, backend.scores_every_word, backend.words_to_score)
        return cls(
            name, model, backend, info, int(info["vocabulary_id"], 16), headers, size, token_cost
        )

    def cutting(self) -> Cutting:
        """Say how it cuts a memory's text. Raise `QueryError` if it cannot have a memory."""
        return cutting_of(as_base(self.backend))

    def adapted(self, tables: Sequence[Table]) -> Self:
        """Give this model with one revision of each of some memories over it."""
        backend = AdaptedBackend(as_base(self.backend), tables)
        revisions = b",".join(b"%d" % table.head.revision for table in tables)
        return type(self)(
            self.name,
            gramserve.Model(backend),
            backend,
            self.info | backend.differences() | {"queries": backend.listed_queries()},
            int(backend.encoder.vocabulary_id, 16),
            [*self.headers, (b"gramserve-memory-revision", revisions)],
            self.size._replace(words_to_score=backend.words_to_score),
            self.token_cost,
        )

    @property
    def encodes_quickly(self) -> bool:
        """Cutting text into pieces or characters takes many times as long as into words."""
        return self.backend.encoder.tokenizer.unit == WORD


class Catalog:
    """Changes replace a whole mapping, so readers need no lock."""

    def __init__(self, keep_old: float) -> None:
        self._models: dict[str, ServedModel] = {}
        self._replaced: dict[str, list[ServedModel]] = {}
        """The versions of each model that still answer those who ask for them, the latest first."""
        self._keep_old, self._changing = keep_old, threading.Lock()
        self.is_behind: Callable[[], bool] = lambda: False
        """Whether another worker may already serve a version that is still on its way here."""

    def put(self, name: str, model: gramserve.Model) -> None:
        new, old = ServedModel.of(name, model), self._models.get(name)
        with self._changing:
            kept = self._replaced.get(name, [])
            if old and self._keep_old:
                kept = [old, *kept]
                self._forget_later(name, weakref.ref(old.backend))
            kept = [each for each in kept if each.backend.version != new.backend.version]
            self._replaced = self._replaced | {name: kept[:MOST_KEPT]}
            self._models = dict(sorted((self._models | {name: new}).items()))

    def _forget_later(self, name: str, backend: Callable[[], Backend | None]) -> None:
        def forget() -> None:
            with self._changing:
                kept = (
                    each for each in self._replaced.get(name, ()) if each.backend is not backend()
                )
                self._replaced = self._replaced | {name: list(kept)}

        timer = threading.Timer(self._keep_old, forget)
        timer.daemon = True
        timer.start()

    def drop(self, name: str) -> None:
        with self._changing:
            self._models = {key: served for key, served in self._models.items() if key != name}
            self._replaced = {key: kept for key, kept in self._replaced.items() if key != name}

    def versions_of(self, served: ServedModel) -> dict[str, ServedModel]:
        """Give each version of a model that answers, the latest first."""
        latest = self._models.get(served.name, served)
        kept = self._replaced.get(served.name, ())
        return {each.backend.version: each for each in (latest, *kept)}

    def all(self, grant: Grant = EVERYTHING) -> list[ServedModel]:
        return [served for name, served in self._models.items() if grant.models.match(name)]

    def cuttings(self) -> Iterator[Cutting]:
        """Yield that of each model that can have a memory."""
        for served in itertools.chain(self._models.values(), *self._replaced.values()):
            with contextlib.suppress(gramserve.QueryError):
                yield served.cutting()

    def find(self, name: str | None, grant: Grant) -> ServedModel:
        """Return the named model, or the only one, of those that a key may know of."""
        models = self._models
        if not models:
            raise not_ready()
        if grant is not EVERYTHING and not (name in models and grant.models.match(name)):
            models = {served.name: served for served in self.all(grant)}
        if name is None and len(models) == 1:
            return next(iter(models.values()))
        if name in models:
            return models[name]
        if not models:
            detail = "This key may use none of the server's models. Use a key that may."
            raise ProblemError("forbidden", detail)
        code, reason = "model_required", "There are several models."
        if name is not None:
            code, reason = "model_not_found", f"There is no model {quoted(name)}."
        detail = f"{reason} Choose with ?model=NAME from: {', '.join(models)}."
        raise ProblemError(code, detail, reason=reason, models=list(models))


def not_ready() -> ProblemError:
    return ProblemError("not_ready", "No model is loaded yet. Try again when /readyz answers 200.")
