"""The server's own counters give what prometheus_client's would."""

import asyncio

from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from gramserve_service.api import metrics

REGISTRY = CollectorRegistry()
REQUESTS = Counter("gramserve_requests", "", ["route", "status"], registry=REGISTRY)
DURATIONS = Histogram(
    "gramserve_request_duration_seconds", "", ["route"], buckets=metrics.BUCKETS, registry=REGISTRY
)
SECONDS = st.sampled_from(metrics.BUCKETS) | st.floats(0, 20)


def samples(exposition):
    return {
        (each.name, *sorted(each.labels.items())): round(each.value, 6)
        for family in text_string_to_metric_families(exposition.decode())
        for each in family.samples
        if each.labels.get("route", "").startswith("/test") and not each.name.endswith("_created")
    }


@given(st.lists(st.tuples(st.sampled_from(["/test", '/test"\n']), st.integers(200, 202), SECONDS)))
def test_counts_and_buckets_equal_the_librarys(requests):
    async def note_all():
        for route, status, seconds in requests:
            metrics.note(route, status, seconds)
            REQUESTS.labels(route, status).inc()
            DURATIONS.labels(route).observe(seconds)
        metrics.flush()

    asyncio.run(note_all())
    assert samples(metrics.exposition()) == samples(generate_latest(REGISTRY))
