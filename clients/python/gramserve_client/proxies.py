"""What a proxy or load balancer in front of a server may answer, and how long it asks to wait."""

import datetime
import email.utils
import time
from collections.abc import Mapping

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


def explain(url: str, status: int, headers: Mapping[str, str]) -> str:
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
