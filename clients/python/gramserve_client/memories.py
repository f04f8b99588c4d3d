"""The two clients' handles on a memory. They drive the calls of `memory_calls.py`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from gramserve_client.memory_calls import MemoryCalls
from gramserve_client.protocol.memories import check_k, check_name

if TYPE_CHECKING:
    from gramserve_client.clients import AsyncClient, Client

Owner = TypeVar("Owner", "Client", "AsyncClient")


class _Handle(Generic[Owner]):
    def __init__(self, client: Owner, name: str, k: float | None) -> None:
        self.name: str = check_name(name)
        self._client: Owner = client
        self._calls = MemoryCalls(client._calls, name, check_k(k))

    def __repr__(self) -> str:
        return f"<gramserve_client.{type(self).__name__} {self.name!r}>"


class Memory(_Handle["Client"]):
    """A named set of sentences on a server, each with an id. Get one from `Client.memory`.

    Beside the errors of any call, a write raises `AuthenticationError` if the key may not make it.

    >>> client.memory("acme").add(["the zebra sat"], ids=["a"])
    ['a']
    """

    def __len__(self) -> int:
        """Count the sentences. There are none before the first write."""
        return self._client._run(self._calls.size())

    def add(self, sentences: Iterable[str], ids: Iterable[str | int] | None = None) -> list[str]:
        """Add sentences, and return their ids. The first write makes the memory.

        A sentence whose id exists replaces the old one. Without `ids`, each gets a new one. Each
        request, of up to `batch_size` sentences, goes in whole or not at all. Raises `QueryError`
        for a bad sentence or id, or if the memory would be too large.

        >>> client_memory.add(["the zebra sat"], ids=["line-1"])
        ['line-1']
        """
        return self._client._run(self._calls.add(sentences, ids))

    def remove(self, ids: Iterable[str | int]) -> int:
        """Remove the sentences that have these ids, and return how many there were.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> client_memory.remove(["line-1", "absent"])
        1
        """
        return self._client._run(self._calls.remove(ids))

    def delete(self) -> None:
        """Delete the memory and its text. Until the next `add`, its queries raise `QueryError`.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> client_memory.delete()
        """
        self._client._run(self._calls.delete())

    def info(self) -> dict[str, Any]:
        """Give the memory's `name`, `revision`, `k`, and its numbers of `sentences` and `bytes`.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> client_memory.info()["k"]
        6.0
        """
        return self._client._run(self._calls.info())

    def sentences(self) -> dict[str, str]:
        """Give every sentence under its id, oldest first.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> client_memory.sentences()["line-1"]
        'the zebra sat'
        """
        return self._client._run(self._calls.sentences())


class AsyncMemory(_Handle["AsyncClient"]):
    """`Memory` for asyncio: the same methods, awaited. Its size is in `info`, and not `len`.

    >>> asyncio.run(async_client.memory("acme").add(["the zebra sat"], ids=["a"]))
    ['a']
    """

    async def add(
        self, sentences: Iterable[str], ids: Iterable[str | int] | None = None
    ) -> list[str]:
        """Add sentences, and return their ids. The first write makes the memory.

        A sentence whose id exists replaces the old one. Without `ids`, each gets a new one. Each
        request, of up to `batch_size` sentences, goes in whole or not at all. Raises `QueryError`
        for a bad sentence or id, or if the memory would be too large.

        >>> asyncio.run(async_memory.add(["the zebra sat"], ids=["line-1"]))
        ['line-1']
        """
        return await self._client._run(self._calls.add(sentences, ids))

    async def remove(self, ids: Iterable[str | int]) -> int:
        """Remove the sentences that have these ids, and return how many there were.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> asyncio.run(async_memory.remove(["line-1", "absent"]))
        1
        """
        return await self._client._run(self._calls.remove(ids))

    async def delete(self) -> None:
        """Delete the memory and its text. Until the next `add`, its queries raise `QueryError`.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> asyncio.run(async_memory.delete())
        """
        await self._client._run(self._calls.delete())

    async def info(self) -> dict[str, Any]:
        """Give the memory's `name`, `revision`, `k`, and its numbers of `sentences` and `bytes`.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> asyncio.run(async_memory.info())["k"]
        6.0
        """
        return await self._client._run(self._calls.info())

    async def sentences(self) -> dict[str, str]:
        """Give every sentence under its id, oldest first.

        Raises `QueryError` with the code `memory_not_found` if there is no such memory.

        >>> asyncio.run(async_memory.sentences())["line-1"]
        'the zebra sat'
        """
        return await self._client._run(self._calls.sentences())
