"""An index over HTTP, in both clients, and while it is appended to."""

import asyncio
import shutil
import struct
import threading
import time

import pytest

import gramserve
from gramserve_client import AsyncClient, Client, QueryError
from gramserve_client.flattening import flatten
from gramserve_client.protocol import frames
from tests import searching
from tests.support import Server, eventually, index_of, problem, run, without_merging


@pytest.mark.parametrize("binary", [True, False])
def test_the_client_gives_the_answers_of_a_brute_force_search(index_server, documents, binary):
    with Client(index_server.url, binary=binary, batch_size=2) as client:
        searching.check_every_query(client, documents)
        assert client.overlap([], details=True).spans == []


def test_the_async_client(index_server, folder, train):
    async def ask():
        async with AsyncClient(index_server.url) as client:
            return [await getattr(client, query)(train[:3]) for query in queries]

    queries, index = ("count", "next", "find", "phrases", "overlap"), gramserve.load(folder)
    assert repr(asyncio.run(ask())) == repr([getattr(index, each)(train[:3]) for each in queries])


def test_the_three_forms_of_a_request(index_server, folder):
    http, expected = index_server.http, gramserve.load(folder).find(["w1 w2"], k=1, offset=1)
    lines = {"content": b"\xef\xbb\xbfw1 w2\r\n", "headers": {"content-type": "text/plain"}}
    for answer in (
        http.get("/v1/find?q=w1+w2&k=1&offset=1"),
        http.post("/v1/find", json={"phrases": [["w1", "w2"]], "k": 1, "offset": 1}),
        http.post("/v1/find?k=1&offset=1", **lines),
    ):
        assert answer.json() == {
            "model": "corpus.idx",
            "counts": expected.counts.tolist(),
            "matches": expected.matches,
        }
    assert http.get("/v1/models").json()["models"][0]["documents"] == 1500


def test_the_frame_of_overlap_is_as_the_document_says(index_server, documents):
    text = " ".join([*max(documents, key=len)[:4], "zebra"])
    _, _, (span,) = searching.overlap(documents, text.split(), 4)
    size = len(text.encode())
    frame = struct.pack("<4sHHIIQQQq2I", b"GSLQ", 1, 64 | 8, 1, 0, size, 0, 1, 4, 0, size)
    answer = index_server.http.post("/v1/binary/overlap", content=frame + text.encode()).content
    assert struct.unpack_from("<4sHHIIQ", answer) == (b"GSLA", 1, 8, 1, 0, 5), answer
    assert struct.unpack_from("<qdqq3q", answer, 32) == (4, 0.8, 5, 1, 0, 4, span["count"])
    assert answer[88:].decode().split("\n") == [*text.split(), ""]


def test_refusals(index_server, server, model_path):
    http = index_server.http
    assert "corpus index" in problem(http.get("/v1/logprob?q=a"), 422, "not_supported")
    assert "gramserve index" in problem(server.http.get("/v1/find?q=a"), 422, "not_supported")
    ids = frames.pack_request(flatten(gramserve.load(model_path).encode(["w1"])))
    assert "Send the text" in problem(
        http.post("/v1/binary/count", content=ids), 422, "not_supported"
    )
    problem(http.get("/v1/models/corpus.idx/vocabulary"), 422, "not_supported")
    problem(http.get("/v1/overlap?q=a&min_length=0"), 422, "invalid_request")
    problem(http.get("/v1/find?q=a&k=1000000"), 422, "too_many_tokens")
    assert http.get("/v1/phrases?q=a&q=[b").json()["item"] == 1
    problem(http.post("/gateway/segments?model=corpus.idx", content=b"[]"), 422, "not_supported")
    assert "counts" not in server.http.get("/v1/next?q=w1").json()


@pytest.mark.slow
def test_costly_requests_leave_the_event_loop_and_are_bounded(tmp_path):
    folder = index_of(tmp_path, ["a b " * 3000])
    with Server(folder, "--max-tokens", 300_000) as running, Client(running.url) as client:
        with pytest.raises(QueryError, match="Item 1 would take over") as raised:
            client.overlap(["a", "a b " * 6000])
        assert (raised.value.code, raised.value.status) == ("too_much_work", 422)
        costly = ["a b " * 3050] * 12
        refusal = running.http.post("/v1/overlap", json={"documents": costly})
        assert "Send fewer" in problem(refusal, 422, "too_many_tokens")
        assert client.overlap(costly).longest.tolist() == [6000] * 12  # in smaller requests


@pytest.mark.slow
def test_a_server_takes_up_appends_and_merges_without_a_failed_request(tmp_path):
    folder, counts, done = index_of(tmp_path, ["a b"]), [], threading.Event()

    def ask(url):
        with Client(url, retries=0) as client:
            while not done.wait(0.002):
                found = client.find(["a b"], k=100)
                counts.append((found.counts.item(), len(found.matches[0])))

    with Server(folder, "--workers", 2, "--reload-interval", 0.05) as running:
        asking = threading.Thread(target=ask, args=[running.url])
        asking.start()
        try:
            for number in range(40):
                index_of(tmp_path, [f"a b new{number}"])
                time.sleep(0.02)
            during = len(set(counts))
            eventually(lambda: counts[-1] == (41, 41))
            assert asking.is_alive()
        finally:
            done.set()
            asking.join()
        assert during > 2
        assert counts == sorted(counts)
        assert "error" not in running.log
        for path in folder.glob("segment-*"):  # as `cp` would begin to overwrite it
            path.write_bytes(b"")
        assert running.http.get("/v1/count?q=b+new39").json()["counts"] == [1]


@pytest.mark.slow
def test_more_segments_than_one_message_has_descriptors_for(tmp_path):
    (models := tmp_path / "models").mkdir()
    with without_merging():
        folder = index_of(tmp_path, *[["a b"]] * 260)
    with Server(models, "--reload-interval", 0.05) as running:
        shutil.move(folder, models)
        eventually(lambda: running.http.get("/v1/count?q=a+b").json().get("counts") == [260])


def test_a_bad_shard_is_refused(folder, model_path):
    assert "must be I/N" in run("serve", folder, "--port", 0, "--shard", "2/2", status=1)
    assert "is for an index" in run("serve", model_path, "--port", 0, "--shard", "0/2", status=1)
