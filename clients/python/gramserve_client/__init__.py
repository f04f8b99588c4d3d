"""Query a gramserve server. This package needs only httpx and numpy.

Each name is imported when it is first used, so a program loads only the parts that it needs.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gramserve_client.clients import AsyncClient, Client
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
        LogprobResult,
        NextResult,
        PerplexityResult,
        ScoreResult,
    )
else:  # hidden from type checkers, which would then accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_MODULES[name], __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__path__.append(f"{__path__[0]}/_released")  # modules that only earlier releases' pickles name

__all__ = [
    "AdvanceResult",
    "AsyncClient",
    "AuthenticationError",
    "Batch",
    "ClassifyResult",
    "Client",
    "ClientError",
    "LogprobResult",
    "ModelNotFoundError",
    "NextResult",
    "PerplexityResult",
    "QueryError",
    "RequestTimeoutError",
    "ScoreResult",
    "ServerError",
    "StaleStateError",
    "StaleVocabularyError",
    "UnreachableError",
]

_MODULES = {
    "AdvanceResult": ".protocol.queries",
    "AsyncClient": ".clients",
    "AuthenticationError": ".protocol.errors",
    "Batch": ".protocol.items",
    "ClassifyResult": ".protocol.queries",
    "Client": ".clients",
    "ClientError": ".protocol.errors",
    "LogprobResult": ".protocol.queries",
    "ModelNotFoundError": ".protocol.errors",
    "NextResult": ".protocol.queries",
    "PerplexityResult": ".protocol.queries",
    "QueryError": ".protocol.errors",
    "RequestTimeoutError": ".protocol.errors",
    "ScoreResult": ".protocol.queries",
    "ServerError": ".protocol.errors",
    "StaleStateError": ".protocol.errors",
    "StaleVocabularyError": ".protocol.errors",
    "UnreachableError": ".protocol.errors",
}
