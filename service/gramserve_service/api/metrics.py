"""Prometheus metrics, summed over the processes of a server."""

import asyncio
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from gramserve_service.api.counters import Key, SharedCounters
from gramserve_service.api.queries import Usage

CONTENT_TYPE = CONTENT_TYPE_LATEST

_DELAY = 0.02
BUCKETS = [round(step * 10.0**power, 6) for power in range(-5, 1) for step in (2.5, 5, 10)]
_BOUNDS = [*map(str, BUCKETS), "+Inf"]
_DURATION, _SUM = "request_duration_seconds", "sum"
_COUNTERS = {
    "requests": ("Requests answered.", ["route", "status"]),
    "items": ("The items of answered queries.", ["model"]),
    "tokens": ("The tokens of answered queries.", ["model"]),
    "unknown_words": ("The unknown words of answered queries.", ["model"]),
    "reloads": ("Model files that changed while serving.", ["result"]),
    "shard_failures": ("Requests that a replica failed.", ["shard"]),
    "worker_restarts": ("Workers that died and were replaced.", []),
}
"""Each counter's help text and labels. A key is a metric's name and then its labels' values."""

_own = SharedCounters()
_all = [_own]
_noted: list[tuple[str, int, float, Usage | None]] = []


def share_with_workers(workers: int) -> None:
    """Call this before forking them."""
    _all.extend(SharedCounters() for _ in range(workers))


def become_worker(number: int) -> None:
    """Count from now on where any earlier worker of this number did."""
    global _own
    _own = _all[1 + number]


def count(name: str, *labels: object) -> None:
    _own.add((name, *map(str, labels)), 1)


def note(route: str, status: int, seconds: float, usage: Usage | None = None) -> None:
    """Note a request. They are counted in bulk, which costs less for each."""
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
        _own.add(("requests", route, str(status)), len(several))
        _own.add((_DURATION, route, _SUM), sum(several))
        for bucket, many in Counter(np.searchsorted(BUCKETS, several).tolist()).items():
            _own.add((_DURATION, route, _BOUNDS[bucket]), many)
    for model, rows in usages.items():
        for name, amounts in zip(Usage._fields[1:], zip(*rows, strict=True), strict=True):
            _own.add((name, model), sum(amounts))


class _Totals(Collector):
    def collect(self) -> Iterator[Metric]:
        totals: dict[Key, float] = defaultdict(float, {("worker_restarts",): 0.0})
        for counters in _all:
            for key, value in counters.read().items():
                totals[key] += value
        for name, (help_text, labels) in _COUNTERS.items():
            family = CounterMetricFamily(f"gramserve_{name}", help_text, labels=labels)
            for key in sorted(key for key in totals if key[0] == name):
                family.add_metric(key[1:], totals[key])
            yield family
        yield _histogram(totals)


def _histogram(totals: dict[Key, float]) -> Metric:
    help_text = "From a request's headers to its answer."
    family = HistogramMetricFamily(f"gramserve_{_DURATION}", help_text, labels=["route"])
    for route in sorted({key[1] for key in totals if key[0] == _DURATION}):
        counts = itertools.accumulate(totals[_DURATION, route, bound] for bound in _BOUNDS)
        buckets = list(zip(_BOUNDS, counts, strict=True))
        family.add_metric([route], buckets, totals[_DURATION, route, _SUM])
    return family


def exposition() -> bytes:
    registry = CollectorRegistry()
    registry.register(_Totals())
    return generate_latest(registry)
