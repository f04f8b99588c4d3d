"""Query a gramserve server. This package needs only httpx and numpy.

Each name is imported when it is first used, so a program loads only the parts that it needs.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gramserve_client.clients import AsyncClient, Client
    from gramserve_client.errors import (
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
    from gramserve_client.items import Batch
    from gramserve_client.results import (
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
    "AdvanceResult": ".results",
    "AsyncClient": ".clients",
    "AuthenticationError": ".errors",
    "Batch": ".items",
    "ClassifyResult": ".results",
    "Client": ".clients",
    "ClientError": ".errors",
    "LogprobResult": ".results",
    "ModelNotFoundError": ".errors",
    "NextResult": ".results",
    "PerplexityResult": ".results",
    "QueryError": ".errors",
    "RequestTimeoutError": ".errors",
    "ScoreResult": ".results",
    "ServerError": ".errors",
    "StaleStateError": ".errors",
    "StaleVocabularyError": ".errors",
    "UnreachableError": ".errors",
}
