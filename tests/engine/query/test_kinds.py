"""A model answers the queries that it lists, and refuses all the others in one way."""

import pytest

import gramserve
import gramserve_client
from tests.support import FIXTURES

SCORES = ["score", "logprob", "perplexity"]
KINDS = {
    "v1-trie.gslm": [*SCORES, "count", "next", "advance", "distribution"],
    "v1-tmphr.gslm": [*SCORES, "count", "advance"],
    "v1-mixture.gslm": [*SCORES, "next", "advance", "distribution"],
    "v1-trie-shards.gslm": [*SCORES, "count", "advance"],
    "v1-trie-shards.gslm/shard-0.gslm": ["match"],
    "v1-association.gslm": [*SCORES, "count"],
    "v1-maxent.gslm": ["classify"],
    "kenlm/probing.binary": [*SCORES, "next", "advance", "distribution"],
    "kenlm/without-words.binary": [*SCORES, "advance", "distribution"],
}


@pytest.mark.parametrize("name", KINDS)
def test_the_listed_queries_are_just_those_that_work(name):
    model = gramserve.load(FIXTURES / name)
    queries = model.info()["queries"]
    assert sorted(queries) == sorted([*KINDS[name], "encode"])
    methods = (*SCORES, "count", "next", "distribution", "classify", "encode")
    calls = {each: getattr(model, each) for each in methods}
    calls["advance"] = lambda items: model.advance(model.begin(), items)
    for query, call in calls.items():
        if query in queries:
            assert call(["the"]) is not None
            continue
        with pytest.raises(gramserve_client.QueryError, match=", ".join(queries)) as raised:
            call(["the"])
        assert raised.value.queries == queries
        assert raised.value.code in ("not_supported", "no_counts")
