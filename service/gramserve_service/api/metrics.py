"""Prometheus metrics, summed over the workers.

Import this only after `PROMETHEUS_MULTIPROC_DIR` is set, as `running.start` does.
"""

import asyncio
from collections import defaultdict

import numpy as np
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Histogram,
    generate_latest,
    multiprocess,
)

from gramserve_service.api.queries import Usage

CONTENT_TYPE = CONTENT_TYPE_LATEST

_DELAY = 0.02
_BUCKETS = [round(step * 10.0**power, 6) for power in range(-5, 1) for step in (2.5, 5, 10)]

_requests = Counter("gramserve_requests", "Requests answered.", ["route", "status"])
_latency = Histogram(
    "gramserve_request_duration_seconds",
    "From a request's headers to its answer.",
    ["route"],
    buckets=_BUCKETS,
)
_usage = [
    Counter(f"gramserve_{name}", f"The {name.replace('_', ' ')} of answered queries.", ["model"])
    for name in Usage._fields[1:]
]
reloads = Counter("gramserve_reloads", "Model files that changed while serving.", ["result"])
shard_failures = Counter("gramserve_shard_failures", "Requests that a replica failed.", ["shard"])
restarts = Counter("gramserve_worker_restarts", "Workers that died and were replaced.")


_noted: list[tuple[str, int, float, Usage | None]] = []


def note(route: str, status: int, seconds: float, usage: Usage | None = None) -> None:
    """Note a request. They are counted in bulk, as an update costs a third of a small query."""
    if not _noted:
        asyncio.get_running_loop().call_later(_DELAY, flush)
    _noted.append((route, status, seconds, usage))


def flush() -> None:
    """Call this on the event loop."""
    latencies, usages = defaultdict(list), defaultdict(list)
    for route, status, seconds, usage in _noted:
        latencies[route, status].append(seconds)
        if usage:
            usages[usage.model].append(usage[1:])
    _noted.clear()
    for (route, status), several in latencies.items():
        _requests.labels(route, status).inc(len(several))
        _observe(_latency.labels(route), several)
    for model, rows in usages.items():
        for counter, amounts in zip(_usage, zip(*rows, strict=True), strict=True):
            counter.labels(model).inc(sum(amounts))


def _observe(histogram: Histogram, latencies: list[float]) -> None:
    """`observe` each, with one update a bucket. prometheus_client has no call for that."""
    histogram._sum.inc(sum(latencies))
    for bucket, many in enumerate(np.bincount(np.searchsorted(_BUCKETS, latencies)).tolist()):
        histogram._buckets[bucket].inc(many)


def exposition() -> bytes:
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)
    return generate_latest(registry)
