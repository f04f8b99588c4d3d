"""Query a gramserve server. This package needs only httpx and numpy."""

from gramserve_client.clients import AsyncClient, Client
from gramserve_client.errors import (
    AuthenticationError,
    ClientError,
    ModelNotFoundError,
    QueryError,
    RequestTimeoutError,
    ServerError,
    StaleVocabularyError,
    UnreachableError,
)
from gramserve_client.items import Batch
from gramserve_client.results import LogprobResult, ScoreResult

__all__ = [
    "AsyncClient",
    "AuthenticationError",
    "Batch",
    "Client",
    "ClientError",
    "LogprobResult",
    "ModelNotFoundError",
    "QueryError",
    "RequestTimeoutError",
    "ScoreResult",
    "ServerError",
    "StaleVocabularyError",
    "UnreachableError",
]
