"""Prometheus metrics, summed over the workers.

Import this only after `PROMETHEUS_MULTIPROC_DIR` is set, as `running.supervisor` does.
"""

import functools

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

_BUCKETS = [step * 10.0**power for power in range(-5, 1) for step in (2.5, 5, 10)]

_requests = Counter("gramserve_requests", "Requests answered.", ["route", "status"])
_latency = Histogram(
    "gramserve_request_duration_seconds",
    "From a request's headers to its answer.",
    ["route"],
    buckets=[round(bound, 6) for bound in _BUCKETS],
)
_usage = [
    Counter(f"gramserve_{name}", f"The {name.replace('_', ' ')} of answered queries.", ["model"])
    for name in Usage._fields
]
reloads = Counter("gramserve_reloads", "Model files that changed while serving.", ["result"])
restarts = Counter("gramserve_worker_restarts", "Workers that died and were replaced.")


@functools.cache
def _of_route(route: str, status: int) -> tuple[Counter, Histogram]:
    return _requests.labels(route, status), _latency.labels(route)


@functools.cache
def _of_model(model: str) -> list[Counter]:
    return [counter.labels(model) for counter in _usage]


def count_request(route: str, status: int, seconds: float) -> None:
    requests, latency = _of_route(route, status)
    requests.inc()
    latency.observe(seconds)


def count_usage(model: str, usage: Usage) -> None:
    for counter, amount in zip(_of_model(model), usage, strict=True):
        if amount:
            counter.inc(amount)


def exposition() -> bytes:
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)
    return generate_latest(registry)
