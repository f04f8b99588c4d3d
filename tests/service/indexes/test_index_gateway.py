"""An index whose segments are on several servers."""

import shutil

import pytest

import gramserve
from gramserve_client import Client, QueryError
from tests import searching
from tests.service.gateway.conftest import servers
from tests.support import Server, eventually, index_of, problem, run, without_merging

pytestmark = pytest.mark.slow

QUICKLY = "--reload-interval", 0.05


def test_the_answers_are_one_servers_and_a_missing_segment_is_a_503(tmp_path, folder, documents):
    """Each server has only its own segments on its disk."""
    copies = [shutil.copytree(folder, tmp_path / str(shard) / "corpus") for shard in range(2)]
    for number, path in enumerate(sorted(folder.glob("segment-*"))):
        (copies[1 - number % 2] / path.name).unlink()
    shards = ([copies[i], "--shard", f"{i}/2", "--api-key", "key"] for i in (0, 1, 1))
    with servers(*shards) as running:
        urls, first = [each.url for each in running], running[0].http
        refusal = run("gateway", urls[0], "--port", 0, "--api-key", "key", status=1)
        assert "lacks shard 1" in refusal
        problem(first.post("/gateway/segments?model=corpus"), 401, "unauthorized")
        first.headers["authorization"] = "Bearer key"
        assert "only shard 0" in problem(first.get("/v1/count?q=w1"), 422, "not_supported")
        for body in (b"[", b'["match", {"phrases": [["a"]]}, []]', b'["spans", {}, [1, 1]]'):
            problem(
                first.post("/gateway/segments?model=corpus", content=body), 422, "invalid_request"
            )
        with (
            Server(*urls, "--shard-api-key", "key", command="gateway") as gateway,
            Client(gateway.url, retries=0) as client,
        ):
            local = gramserve.load(folder)
            assert client.info() == local.info() | {"name": "model"}
            searching.check_every_query(client, documents)
            assert (
                client.find(["w1"], k=9, offset=600).matches
                == local.find(["w1"], k=9, offset=600).matches
            )
            running[1].signal_all(9)
            assert client.count(["w1"]) == local.count(["w1"])
            running[2].signal_all(9)
            for query in ("count", "next", "find", "phrases", "overlap"):
                answer = gateway.http.get(f"/v1/{query}?q=w1")
                assert "needs shard 1" in problem(answer, 503, "shard_unavailable")


def test_a_gateway_follows_appends_and_never_counts_a_part(tmp_path):
    folder, seen = index_of(tmp_path, ["a \u00e9", "b c " * 3000]), []
    with (
        servers(*([folder, "--shard", f"{i}/2", *QUICKLY] for i in range(2))) as running,
        Server(*(each.url for each in running), *QUICKLY, command="gateway") as gateway,
        Client(gateway.url, retries=0) as client,
    ):
        for total in range(2, 6):
            with without_merging():
                index_of(tmp_path, ["a \u00e9"])
            eventually(
                lambda n=total: seen.append(client.count(["a \u00e9"]).item()) or seen[-1] == n
            )
        assert seen == sorted(seen)
        assert client.next(["a"]).words == [["\u00e9"]]
        with pytest.raises(QueryError, match="Item 1 would take over") as raised:
            client.overlap(["a", "b c " * 6000])
        assert (raised.value.code, raised.value.status) == ("too_much_work", 422)
