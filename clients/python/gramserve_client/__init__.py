"""Query a gramserve server. This package needs only httpx and numpy.

Each name is imported when it is first used, so a program loads only the parts that it needs.
"""

from typing import TYPE_CHECKING

from gramserve_client.protocol import lazy_names

_NAMES_IN = {
    ".clients": "AsyncClient Client",
    ".memories": "AsyncMemory Memory",
    ".protocol.errors": "AuthenticationError ClientError ModelNotFoundError QueryError ServerError "
    "RequestTimeoutError StaleStateError StaleVocabularyError UnreachableError",
    ".protocol.items": "Batch",
    ".protocol.queries": "AdvanceResult ClassifyResult LogprobResult NextResult PerplexityResult "
    "ScoreResult FindResult PhrasesResult OverlapResult",
}

if TYPE_CHECKING:
    from gramserve_client.clients import AsyncClient, Client
    from gramserve_client.memories import AsyncMemory, Memory
    from gramserve_client.protocol.errors import (
        AuthenticationError,
        ClientError,
        ModelNotFoundError,
        QueryError,
        RequestTimeoutError,
        ServerError,
        StaleStateError,
        StaleVocabularyError,
        UnreachableError,
    )
    from gramserve_client.protocol.items import Batch
    from gramserve_client.protocol.queries import (
        AdvanceResult,
        ClassifyResult,
        FindResult,
        LogprobResult,
        NextResult,
        OverlapResult,
        PerplexityResult,
        PhrasesResult,
        ScoreResult,
    )
else:  # hidden from type checkers, which would then accept any name
    __getattr__, __dir__ = lazy_names(__name__, _NAMES_IN)


__path__.append(f"{__path__[0]}/_released")  # modules that only earlier releases' pickles name

__all__ = [
    "AdvanceResult",
    "AsyncClient",
    "AsyncMemory",
    "AuthenticationError",
    "Batch",
    "ClassifyResult",
    "Client",
    "ClientError",
    "FindResult",
    "LogprobResult",
    "Memory",
    "ModelNotFoundError",
    "NextResult",
    "OverlapResult",
    "PerplexityResult",
    "PhrasesResult",
    "QueryError",
    "RequestTimeoutError",
    "ScoreResult",
    "ServerError",
    "StaleStateError",
    "StaleVocabularyError",
    "UnreachableError",
]
