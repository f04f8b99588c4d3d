"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, Self

import orjson

from gramserve.errors import DatabaseError, QueryError
from gramserve_client.protocol.errors import spell_options

CONTENT_TYPE = "application/problem+json"

STATUSES = {
    "bad_request": 400,
    "invalid_json": 400,
    "invalid_text": 400,
    "invalid_frame": 400,
    "model_required": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "model_not_found": 404,
    "memory_not_found": 404,
    "sentence_not_found": 404,
    "method_not_allowed": 405,
    "request_timeout": 408,
    "vocabulary_mismatch": 409,
    "stale_state": 409,
    "stale_version": 409,
    "body_too_large": 413,
    "unsupported_media_type": 415,
    "invalid_request": 422,
    "invalid_item": 422,
    "invalid_ids": 422,
    "invalid_state": 422,
    "not_supported": 422,
    "ngram_too_long": 422,
    "no_counts": 422,
    "too_many_items": 422,
    "too_many_tokens": 422,
    "too_much_work": 422,
    "json_too_deep": 422,
    "memory_too_large": 422,
    "too_many_memories": 422,
    "headers_too_large": 431,
    "internal_error": 500,
    "not_ready": 503,
    "overloaded": 503,
    "shard_unavailable": 503,
    "database_unavailable": 503,
    "memory_behind": 503,
}
"""Every code, with its status."""

_USUAL_CODES = {
    413: "body_too_large",
    422: "invalid_request",
    431: "headers_too_large",
    500: "internal_error",
}
_HEADERS = {401: {"www-authenticate": "Bearer"}, 503: {"retry-after": "1"}}


class ProblemError(Exception):
    """Ends a request with an error. `detail` says what to change."""

    def __init__(
        self,
        code: str,
        detail: str,
        *,
        headers: Mapping[str, str] | None = None,
        status: int | None = None,
        **fields: Any,
    ) -> None:
        """`status` is for a code that `STATUSES` does not list. A field of None is left out."""
        super().__init__(detail)
        self.status = status or STATUSES[code]
        document = {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "code": code,
            "detail": detail,
            **fields,
        }
        self.body = orjson.dumps({k: _as_text(v) for k, v in document.items() if v is not None})
        given = {name.lower(): value for name, value in (headers or {}).items()}
        fields = {"content-type": CONTENT_TYPE, **_HEADERS.get(self.status, {}), **given}
        self.headers = [(name.encode(), value.encode()) for name, value in fields.items()]

    @classmethod
    def of(cls, error: QueryError, code: str | None = None) -> Self:
        """Make one with the fields of a model's refusal, and its code unless another is given."""
        reason = error.reason and spell_options(error.reason)
        fields: dict[str, Any] = {"item": error.item, "reason": reason, "queries": error.queries}
        return cls(code or error.code, str(error), **fields)

    @classmethod
    def without_database(cls) -> Self:
        """The cause is for the log alone, as it names the database and may quote a row."""
        detail = "The database of memories is down or full. Try again, with the same ids if any."
        return cls(DatabaseError.code, detail)

    @classmethod
    def of_status(cls, status: int, detail: str, headers: Mapping[str, str] | None) -> Self:
        """Make one for a refusal that has no code. It gets the usual one, or the status's name."""
        code = _USUAL_CODES.get(status) or HTTPStatus(status).name.lower()
        return cls(code, detail, headers=headers, status=status)

    @classmethod
    def wrong_method(cls, allowed: str) -> Self:
        return cls("method_not_allowed", f"Use {allowed} here.", headers={"allow": allowed})


def _as_text(value: Any) -> Any:
    """Escape any lone surrogate in a string, as JSON cannot hold one."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
