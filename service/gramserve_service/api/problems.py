"""Errors as RFC 9457 problem documents."""

from http import HTTPStatus

import orjson

CONTENT_TYPE = "application/problem+json"

STATUSES = {
    "bad_request": 400,
    "invalid_json": 400,
    "invalid_text": 400,
    "invalid_frame": 400,
    "model_required": 400,
    "unauthorized": 401,
    "not_found": 404,
    "model_not_found": 404,
    "method_not_allowed": 405,
    "request_timeout": 408,
    "vocabulary_mismatch": 409,
    "stale_state": 409,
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
    "json_too_deep": 422,
    "headers_too_large": 431,
    "internal_error": 500,
    "not_ready": 503,
    "overloaded": 503,
    "shard_unavailable": 503,
}
"""Every code, with its status."""

_HEADERS = {401: [(b"www-authenticate", b"Bearer")], 503: [(b"retry-after", b"1")]}


class ProblemError(Exception):
    """Ends a request with an error. `detail` says what to change."""

    def __init__(
        self, code: str, detail: str, *, allow: str | None = None, item: int | None = None
    ) -> None:
        super().__init__(detail)
        self.status = STATUSES[code]
        document = {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "code": code,
            "detail": detail.encode(errors="backslashreplace").decode(),
        }
        self.body = orjson.dumps(document if item is None else document | {"item": item})
        self.headers = [
            (b"content-type", CONTENT_TYPE.encode()),
            *_HEADERS.get(self.status, []),
            *([(b"allow", allow.encode())] if allow else []),
        ]
