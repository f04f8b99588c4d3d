"""The routes of memories, and queries with one, on a real server."""

import asyncio
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
from pytest import approx

import gramserve
from gramserve_client import AsyncClient, Client, QueryError, StaleVocabularyError, kenlm
from gramserve_client.flattening import with_states
from gramserve_client.protocol import frames
from tests.reference import WithMemory, words_of
from tests.support import Server, build, eventually, problem

REVISION = "gramserve-memory-revision"


def anew(server, method, path, **request):
    """Ask on a new connection, which may reach either worker."""
    return server.http.request(method, path, headers={"connection": "close"}, **request)


def test_the_life_of_a_memory(served, name):
    http, path = served.http, f"/v1/memories/{name}"
    problem(http.get("/v1/score", params={"q": "w1", "memory": name}), 404, "memory_not_found")
    written = http.post(f"{path}/sentences", json={"sentences": ["zebra w1", "gnu"]}).json()
    assert (len(set(written["ids"])), written["revision"]) == (2, 1)
    body = {"sentences": ["yak", "elk"], "ids": [written["ids"][1], "a/b é"], "k": 2}
    assert http.post(f"{path}/sentences", json=body).json() == {
        "ids": body["ids"],
        "revision": 2,
        "replaced": 1,
        "removed": 0,
    }
    answer = http.get("/v1/score", params={"q": ["zebra", "gnu", "yak"], "memory": name})
    assert (answer.json()["oov"], answer.headers[REVISION]) == ([False, True, False], "2")
    first = http.get(f"{path}/sentences?limit=2").json()
    second = http.get(f"{path}/sentences?after={first['next']}").json()
    assert (first["sentences"], second["ids"]) == (["zebra w1", "yak"], ["a/b é"])
    assert second["next"] is None
    assert http.delete(f"{path}/sentences/a%2Fb%20é").json() == {"revision": 3}
    problem(http.delete(f"{path}/sentences/a%2Fb%20é"), 404, "sentence_not_found")
    info = {"name": name, "revision": 3, "sentences": 2, "bytes": 75, "k": 2}
    assert http.get(path).json() == info
    assert info in http.get("/v1/memories").json()["memories"]
    assert http.delete(path).json() == {"revision": 4}
    for gone in (http.get(path), http.delete(path), http.get(f"/v1/next?q=a&memory={name}")):
        problem(gone, 404, "memory_not_found")
    assert not any(b"zebra" in file.read_bytes() for file in served.database.parent.iterdir())


def test_without_the_flag_the_routes_do_not_exist(server):
    problem(server.http.post("/v1/memories/a/sentences", json={"sentences": []}), 404, "not_found")
    assert "--memories" in problem(
        server.http.get("/v1/score?q=a&memory=a"), 404, "memory_not_found"
    )
    assert "/v1/memories" not in server.http.get("/openapi.json").text
    with pytest.raises(QueryError, match="Start it with --memories"):
        Client(server.url).memory("a").add(["b"])


@pytest.mark.parametrize(
    ("content", "status", "code"),
    [
        (b"zebra", 400, "invalid_json"),
        (b'{"sentences": ["\xff"]}', 400, "invalid_json"),
        (b"{}", 422, "invalid_request"),
        (b'{"sentences": "zebra"}', 422, "invalid_request"),
        (b'{"sentences": [["zebra"]]}', 422, "invalid_request"),
        (b'{"sentence": ["zebra"]}', 422, "invalid_request"),
        (b'{"sentences": ["a", "b"], "ids": ["a"]}', 422, "invalid_request"),
        (b'{"sentences": ["a"], "k": 0}', 422, "invalid_request"),
        (b'{"sentences": ["a", "\\u0000"]}', 422, "invalid_item"),
        (b'{"remove": ["a"]}', 404, "memory_not_found"),
        (b'{"sentences": [%b""]}' % (b'"",' * 100_000), 422, "too_many_items"),
        (b" " * (17 << 20), 413, "body_too_large"),
    ],
    ids=lambda each: str(each)[:40],
)
def test_a_bad_write_changes_nothing(served, content, status, code):
    problem(anew(served, "POST", "/v1/memories/bad/sentences", content=content), status, code)
    problem(served.http.get("/v1/memories/bad"), 404, "memory_not_found")


def test_bad_parameters(served, name):
    Client(served.url).memory(name).add(["zebra"])
    many = ",".join("abcdefghi")
    for query in ("memory=", "memory=a,a", f"memory={many}", "memory=a&memory=b", "revision=1"):
        problem(served.http.get(f"/v1/score?q=w1&{query}"), 422, "invalid_request")
    problem(served.http.get(f"/v1/score?q=w1&memory={name}&revision=x"), 422, "invalid_request")
    problem(served.http.get(f"/v1/score?q=w1&memory={name},absent"), 404, "memory_not_found")
    problem(served.http.get(f"/v1/score?q=w1&memory={name}&revision=9"), 503, "memory_behind")
    problem(served.http.get(f"/v1/count?q=w1&memory={name}"), 422, "not_supported")
    problem(served.http.post("/v1/memories/a,b/sentences", json={}), 422, "invalid_request")
    problem(served.http.put(f"/v1/memories/{name}"), 405, "method_not_allowed")


def answers_of(model, lines):
    stepped = model.advance(model.begin(), lines)
    best = model.next(lines[:9], k=4, prefix="w")
    arrays = (
        model.logprob(lines).log10_probs,
        model.logprob(lines[:1]).log10_probs,
        *model.logprob(lines, details=True).token_log10_probs,
        model.logprob(model.encode(lines)).oov_counts,
        model.score(lines).ngram_lengths,
        model.perplexity(["\n".join(lines)]).perplexities,
        stepped.states,
        model.advance(stepped.states, ["zebra"] * len(lines)).log10_probs,
        model.distribution(stepped.states[:3]),
        *best.log10_probs,
    )
    return [each.tolist() for each in arrays], best.words, model.vocabulary()


@pytest.mark.parametrize("binary", [True, False])
def test_the_client_gives_what_the_engine_does(served, name, model_path, customer, binary):
    client, local = Client(served.url, binary=binary, batch_size=50), gramserve.load(model_path)
    for own, lines in ((name, customer), (f"{name}2", ["yak zebra"])):
        memory = client.memory(own)
        assert len(memory) == 0
        ids = memory.add(lines)
        assert (len(memory), memory.sentences()) == (len(ids), dict(zip(ids, lines, strict=True)))
        client, local = client.adapt(memory), local.adapt(gramserve.Memory(own, served.database))
        assert answers_of(client, customer[-70:]) == answers_of(local, customer[-70:])
        assert client.info() == local.info() | {"name": "news"}
    drop_in = pickle.loads(pickle.dumps(kenlm.Model(client)))
    assert drop_in.score("yak zebra") == local.logprob(["yak zebra"]).log10_probs[0]


def test_the_async_client(served, name, plain_base):
    async def use():
        async with AsyncClient(served.url) as client:
            memory = client.memory(name, k=3)
            await asyncio.gather(*(memory.add([f"zebra w{n}"], [n]) for n in range(20)))
            assert await memory.remove(range(2, 30)) == 18
            async with client.adapt(memory) as adapted:
                scored = await adapted.logprob(["zebra w1"])
            assert (await memory.info()) in await client.memories()
            assert len(await memory.sentences()) == 2
            await memory.delete()
            return scored.log10_probs[0]

    plain = WithMemory(plain_base, [["zebra", "w0"], ["zebra", "w1"]], k=3)
    assert asyncio.run(use()) == approx(plain.sentence("zebra w1"))


def test_advance_in_json_goes_on_across_a_write_on_any_worker(served, name, plain_base):
    memory, path = Client(served.url).memory(name), f"/v1/advance?memory={name}"
    memory.add(["gnu", "zebra crossing"], [0, 1])
    states = anew(served, "POST", path, json={"words": ["zebra"]}).json()["states"]
    memory.add(["zebra yak"], [0])
    plain = WithMemory(plain_base, [["zebra", "yak"], ["zebra", "crossing"]])
    for _ in range(4):
        answer = anew(served, "POST", path, json={"words": ["yak"], "states": states}).json()
        assert answer["log10_probs"] == approx([plain.word(("<s>", "zebra", "yak"))])
    problem(
        served.http.post("/v1/advance", json={"words": ["a"], "states": states}), 409, "stale_state"
    )


def test_ids_keep_their_meaning_or_are_refused(served, name):
    memory = (client := Client(served.url)).memory(name)
    memory.add(["zebra"], [0])
    adapted = client.adapt(name)
    zebra, start = adapted.encode(["zebra"]), adapted.begin()
    bare = frames.pack_request(with_states(start, zebra.ids))
    problem(
        served.http.post(f"/v1/binary/advance?memory={name}", content=bare),
        409,
        "vocabulary_mismatch",
    )
    memory.add(["gnu"], [1])
    as_text = adapted.advance(start, ["zebra"]).log10_probs
    assert adapted.advance(start, zebra.ids).log10_probs == as_text
    memory.add(["yak"], [0])
    adapted.distribution(start)
    with pytest.raises(StaleVocabularyError):
        adapted.advance(start, zebra.ids)
    assert adapted.score(zebra).oov.tolist() == [True]  # the batch has kept its text
    as_text = adapted.advance(start, ["zebra"]).log10_probs
    assert adapted.advance(start, zebra).log10_probs == as_text
    word = adapted.vocabulary()[zebra.ids[0]]
    as_text = adapted.advance(start, [word]).log10_probs
    assert adapted.advance(start, zebra.ids).log10_probs == as_text


def test_every_worker_sees_a_write_once_it_returns(served, name):
    with httpx.Client(base_url=served.url) as one, httpx.Client(base_url=served.url) as other:
        served.http.close()  # so that the two connections go to different workers
        for turn in range(150):
            writer, reader = (one, other) if turn % 3 else (other, one)
            writer.post(f"/v1/memories/{name}/sentences", json={"sentences": [f"own{turn}"]})
            for client in (reader, writer):
                answer = client.get(f"/v1/score?q=own{turn}&memory={name}")
                assert (answer.json()["oov"], answer.headers[REVISION]) == ([False], str(turn + 1))
    served.http = httpx.Client(base_url=served.url, timeout=30, trust_env=False)


def test_one_answer_is_of_the_one_revision_that_its_header_names(served, name, plain_base, train):
    lines, done = train[:40], threading.Event()
    memory = Client(served.url).memory(name)
    memory.add(lines[:1])

    def ask():
        seen = {}
        while not done.is_set():
            answer = anew(
                served, "POST", f"/v1/logprob?memory={name}", json={"sentences": lines * 40}
            )
            seen[int(answer.headers[REVISION])] = np.reshape(answer.json()["log10_probs"], (40, -1))
        return seen

    with ThreadPoolExecutor(2) as threads:
        readers = [threads.submit(ask) for _ in range(2)]
        try:
            for line in lines[1:]:
                memory.add([line])
                done.wait(0.01)
        finally:
            done.set()
    seen = readers[0].result() | readers[1].result()
    assert len(seen) > 1
    for revision, scores in seen.items():
        plain = WithMemory(plain_base, map(words_of, lines[:revision]))
        assert scores == approx(np.tile(list(map(plain.sentence, lines)), (40, 1)))


def test_a_memory_outlives_a_change_of_base_and_a_small_budget(tmp_path, train):
    live, database = build(tmp_path, train, order=3), tmp_path / "m.db"
    limits = "--memories-ram", "1K", "--max-memories", 2, "--max-memory-size", "1K"
    with Server(live, "--memories", database, "--reload-interval", 0.02, *limits) as server:
        client = Client(server.url)
        for name in "ab":
            client.memory(name).add([f"The Zebra {name}"])
        for memory, lines, code in (
            ("c", ["x"], "too_many_memories"),
            ("a", ["x" * 1024], "memory_too_large"),
        ):
            with pytest.raises(QueryError) as refusal:
                client.memory(memory).add(lines)
            assert (refusal.value.code, refusal.value.status) == (code, 422)
        for unit in ("word", "char"):
            build(tmp_path, train, order=3, unit=unit)
            eventually(lambda unit=unit: client.info()["unit"] == unit)
            for names in ("a", "b", "ab", "a"):
                ours, theirs = client, gramserve.load(live)
                for name in names:
                    ours, theirs = ours.adapt(name), theirs.adapt(gramserve.Memory(name, database))
                scores = [each.logprob(["The Zebra a"]).log10_probs for each in (ours, theirs)]
                assert scores[0] == scores[1]


@pytest.mark.slow
def test_through_a_gateway(tmp_path, train, held_out, customer, plain_base):
    folder, plain = (
        build(tmp_path, train, shards=2, order=4),
        WithMemory(plain_base, map(words_of, customer)),
    )
    with (
        Server(folder / "shard-0.gslm") as first,
        Server(folder / "shard-1.gslm") as second,
        Server(
            first.url, second.url, "--memories", tmp_path / "m.db", command="gateway"
        ) as gateway,
    ):
        client = Client(gateway.url)
        client.memory("acme").add(customer)
        adapted, expected = client.adapt("acme"), list(map(plain.sentence, held_out))
        assert adapted.logprob(held_out).log10_probs == approx(expected)
        inside = adapted.advance(adapted.begin(), held_out)
        end = adapted.advance(inside.states, ["</s>"] * len(held_out))
        assert inside.log10_probs + end.log10_probs == approx(expected)


def test_an_unknown_parameter_is_refused_before_anything_is_changed(served, name):
    Client(served.url).memory(name).add(["zebra"], ["z"])
    path = f"/v1/memories/{name}"
    problem(served.http.delete(f"{path}?id=z"), 422, "invalid_request")
    problem(served.http.post(f"{path}/sentences?k=2", json={"k": 3}), 422, "invalid_request")
    problem(served.http.get(f"{path}/sentences?offset=1"), 422, "invalid_request")
    assert served.http.get(f"{path}/sentences?limit=1").json()["revision"] == 1
