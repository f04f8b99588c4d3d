"""Logging to standard error, as text or as one JSON object a line."""

import contextlib
import datetime
import json
import logging
import sys
import warnings
from typing import Any

log = logging.getLogger("gramserve")


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return level + printable(record.message)


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat(),
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def printable(text: str) -> str:
    """Escape control characters, so that a file's name cannot forge a line or move the cursor."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up for each record, since a progress display replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


def configure(*, as_json: bool = False) -> None:
    handler = _StandardError()
    handler.setFormatter(_Json() if as_json else _Text())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)


def summary_of(info: dict[str, Any]) -> str:
    """A model in a few words."""
    from gramserve.io import amount

    summary = "{order}-gram {store}, {ngrams:,} n-grams, {bytes:,} bytes"
    if info["kind"] == "classifier":
        summary = f"{{method}} classifier, {len(info['labels'])} labels, {{bytes:,}} bytes"
    elif info["kind"] == "index":
        sizes = (amount(info[f"{noun}s"], noun) for noun in ("document", "token", "segment"))
        summary = "index of {} and {} in {}, {{bytes:,}} bytes".format(*sizes)
    if "shard" in info:
        summary += ", shard {shard[number]} of {shard[shards]}"
    elif "shards" in info:
        summary += ", in {shards} shards"
    return summary.format(**info)
