"""Memories in this process, and the models that they adapt. See docs/memories.md."""

import os
from collections.abc import Iterable
from typing import Any

from gramserve.memories.database import InRam
from gramserve.memories.sentences import Store
from gramserve_client.protocol import memories


class Memory:
    """A named set of sentences, each with an id, by which `Model.adapt` adapts any base model.

    `database` is an SQLite file or a PostgreSQL URL, which servers may be using too. With None,
    the memory is only in this object. `k` is saved by `add`: the higher it is, the more the base
    counts. It is 6 unless it is set. Any method raises a `GramserveError` with the code
    `database_unavailable` if the database is down or full. Threads may share it.

    >>> memory = gramserve.Memory("acme")
    >>> memory.add(["the zebra sat", "the zebra ran"], ids=["a", "b"])
    ['a', 'b']
    >>> len(memory)
    2
    """

    def __init__(
        self, name: str, database: str | os.PathLike[str] | None = None, *, k: float | None = None
    ) -> None:
        self.name, self._k = memories.check_name(name), memories.check_k(k)
        self._store = Store(database)
        if database is None:
            self.add([])

    def __repr__(self) -> str:
        return f"<gramserve.Memory {self.name!r}>"

    def __len__(self) -> int:
        """Count the sentences. There are none before the first write."""
        with memories.unless_missing():
            return self._store.head(self.name).sentences
        return 0

    def __getstate__(self) -> dict[str, Any]:
        """A pickle names the database. Without one it holds a copy, so that ids stay the same."""
        database = self._store.database
        image = database.image if isinstance(database, InRam) else None
        return {"name": self.name, "database": database.location, "k": self._k, "image": image}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Memory.__init__(self, state["name"], state["database"], k=state["k"])
        if isinstance(self._store.database, InRam):
            self._store.database.image = state["image"]

    def add(self, sentences: Iterable[str], ids: Iterable[str | int] | None = None) -> list[str]:
        """Add sentences, all or none, and return their ids. The first write makes the memory.

        A sentence whose id exists replaces the old one. Without `ids`, each gets a new one.
        Raises `QueryError` for a bad sentence or id, or if the memory would be too large.

        >>> memory.add(["the zebra sat"], ids=["line-1"])
        ['line-1']
        """
        checked = memories.check_sentences(sentences, ids)
        self._store.write(self.name, checked, k=self._k)
        return list(checked)

    def remove(self, ids: Iterable[str | int]) -> int:
        """Remove the sentences that have these ids, and return how many there were.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> memory.remove(memory.add(["the zebra sat"]))
        1
        """
        return self._store.write(self.name, None, memories.check_ids(ids)).removed

    def delete(self) -> None:
        """Delete the memory and its text. Until the next `add`, its queries raise `QueryError`.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> ids = memory.add(["the zebra sat"])
        >>> memory.delete()
        >>> len(memory)
        0
        """
        self._store.delete(self.name)

    def info(self) -> dict[str, Any]:
        """Give the memory's `name`, `revision`, `k`, and its numbers of `sentences` and `bytes`.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> gramserve.Memory("acme", k=2).info()["k"]
        2.0
        """
        return self._store.head(self.name).describe()

    def sentences(self) -> dict[str, str]:
        """Give every sentence under its id, oldest first.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> ids = memory.add(["the zebra sat"], ids=["line-1"])
        >>> memory.sentences()["line-1"]
        'the zebra sat'
        """
        _, rows = self._store.page(self.name, 0, 1 << 62)
        return {own_id: text for _, own_id, text in rows}
