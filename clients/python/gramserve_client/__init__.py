"""Query a gramserve server. This package needs only httpx and numpy."""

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
    ScoreResult,
)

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
    "QueryError",
    "RequestTimeoutError",
    "ScoreResult",
    "ServerError",
    "StaleStateError",
    "StaleVocabularyError",
    "UnreachableError",
]
