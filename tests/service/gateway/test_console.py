"""The console's own routes on a gateway, whose model must wait for its shards."""

import pytest

pytestmark = pytest.mark.slow


def test_the_opening_example_is_scored_by_the_shards(gateway):
    text = gateway.http.get("/page/example").json()["text"]
    answer = gateway.http.get("/v1/logprob", params={"q": text}).json()
    assert answer["token_counts"][0] > 5 and answer["oov_counts"] == [0]
