"""Turning a failure into an error: a server's problem document, a proxy's answer, or no answer."""

import datetime
import email.utils
import re
import ssl
import time
from collections.abc import Mapping
from typing import Any

import httpx

from gramserve_client.protocol import errors

RETRIED = (429, 502, 503, 504, 408)
"""The statuses after which a request may well succeed."""

_ERRORS: dict[str, type[errors.ClientError]] = {
    "vocabulary_mismatch": errors.StaleVocabularyError,
    "stale_state": errors.StaleStateError,
    "model_not_found": errors.ModelNotFoundError,
    "model_required": errors.ModelNotFoundError,
    "unauthorized": errors.AuthenticationError,
    "forbidden": errors.AuthenticationError,
}
_NO_SERVER = "has no server behind it that answers. Check that `gramserve serve` runs and is ready."
_NO_ENTRY = "does not let this client in. Give it the credentials that it wants."
_MEANINGS = {
    401: _NO_ENTRY,
    403: _NO_ENTRY,
    407: _NO_ENTRY,
    408: "stopped waiting for the request. Lower batch_size=.",
    429: "limits the rate of requests. Send fewer and larger ones, or raise retries=.",
    502: _NO_SERVER,
    503: _NO_SERVER,
    504: "stopped waiting for the server. Raise the proxy's timeout, or lower batch_size=.",
}
_REDIRECTS = (301, 302, 303, 307, 308)
_LONGEST_SHOWN = 200
_FIELDS = "item", "reason", "option", "queries"


def unreachable(url: str, error: BaseException) -> errors.ClientError:
    """Make the error for a request that got no answer."""
    if isinstance(error, httpx.TimeoutException):
        detail = f"{url} did not answer in time. Raise timeout=, or lower batch_size=."
        return errors.RequestTimeoutError(detail, "timeout")
    remedy, cause = "Is `gramserve serve` running there?", error
    while not isinstance(cause, ssl.SSLError) and (earlier := cause.__cause__ or cause.__context__):
        cause = earlier
    if isinstance(cause, ssl.SSLCertVerificationError):
        remedy = "To trust its certificate, name the authority's file in SSL_CERT_FILE."
    return errors.UnreachableError(f"Cannot reach {url} ({error}). {remedy}", "unreachable")


def refusal(url: str, response: httpx.Response) -> errors.ClientError:
    """Make the error for an answer whose status is not 200."""
    status = response.status_code
    try:
        problem = response.json()
        detail, code = str(problem["detail"]), str(problem["code"])
    except (ValueError, KeyError, TypeError):
        if status != httpx.codes.REQUEST_ENTITY_TOO_LARGE:
            return foreign(url, response)
        problem, detail, code = {}, "A proxy refused the request as too large.", "body_too_large"
    if "models" in problem:
        choices = ", ".join(problem["models"])
        detail = f"{problem['reason']} Choose with model= (or --model) from: {choices}."
    if code == "unauthorized":
        detail = f"{url} needs its API key. Pass it as api_key=, or with --api-key."
    at_fault = errors.ServerError if status >= 500 or status in RETRIED else errors.QueryError
    error = _ERRORS.get(code, at_fault)(detail, code, status)
    fields = _fields_in_prose(detail) if "reason" not in problem else {}
    fields |= {name: problem[name] for name in _FIELDS if name in problem and hasattr(error, name)}
    return error.with_fields(**fields)


def _fields_in_prose(detail: str) -> dict[str, Any]:
    """A server of release 0.1 sends no `item`, and one of 0.2 no `reason`. Both are in `detail`."""
    named = re.fullmatch(r"Item (\d+) (.*)", detail, re.DOTALL)
    return {"item": int(named[1]), "reason": named[2]} if named else {}


def foreign(url: str, response: httpx.Response) -> errors.ClientError:
    """Make the error for an answer that is not gramserve's."""
    detail = _explain(url, response.status_code, response.headers)
    return errors.ServerError(detail, "bad_answer", response.status_code)


def _explain(url: str, status: int, headers: Mapping[str, str]) -> str:
    """Say what an answer means that is not gramserve's, and what to do about it."""
    if status in _REDIRECTS and (location := headers.get("location")):
        base = location.partition("/v1/")[0] or location
        return (
            f"{url} redirects ({status}) to {base[:_LONGEST_SHOWN]!r}. Redirects are not followed, "
            "so give the client that URL if it is the server's."
        )
    if status in _MEANINGS:
        return f"A proxy at {url} answered {status}: it {_MEANINGS[status]}"
    return f"{url} gave a {status} that is not a gramserve answer. Check the URL."


def seconds_asked(headers: Mapping[str, str]) -> float:
    """Read `Retry-After`, which is seconds, or a date by the clock of the `Date` header."""
    asked = headers.get("retry-after", "").strip()
    if asked.isdecimal():
        return float(asked)
    if (until := _timestamp(asked)) is None:
        return 0.0
    return max(until - (_timestamp(headers.get("date", "")) or time.time()), 0.0)


def _timestamp(date: str) -> float | None:
    try:
        parsed = email.utils.parsedate_to_datetime(date)
    except (ValueError, OverflowError):
        return None
    return parsed.replace(tzinfo=parsed.tzinfo or datetime.UTC).timestamp()
