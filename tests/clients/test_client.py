import asyncio
import contextlib
import dataclasses
import http.server
import json
import pickle
import socket
import threading

import numpy as np
import pytest

import gramserve
import gramserve.kenlm
import gramserve_client
import gramserve_client.kenlm
from gramserve_client import AsyncClient, Client, QueryError
from gramserve_client.protocol import frames
from tests.support import classifier_of, mock_server, model_of


def plain(result):
    if dataclasses.is_dataclass(result):
        return {name: plain(value) for name, value in dataclasses.asdict(result).items()}
    if isinstance(result, np.ndarray):
        return result.dtype, result.tolist()
    return list(map(plain, result)) if isinstance(result, list) else result


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("batch_size", [7, 10_000])
def test_both_clients_answer_as_the_library_does(server, model_path, held_out, binary, batch_size):
    model, options = gramserve.load(model_path), {"binary": binary, "batch_size": batch_size}
    sentences, ngrams = held_out[-20:], [line.split()[:3] for line in held_out[-20:]]
    states = model.advance(model.begin(), ngrams).states
    calls = [
        ("logprob", sentences, {}),
        ("logprob", sentences, {"bos": False, "eos": False, "details": True}),
        ("logprob", model.encode(sentences), {"details": True}),
        ("logprob", [], {"details": True}),
        ("score", ngrams, {}),
        ("count", ngrams, {}),
        ("begin", 3, {"bos": False}),
        ("advance", model.begin(), {"words": sentences}),
        ("advance", states, {"words": np.arange(20)}),
        ("advance", states[:0], {"words": []}),
        ("next", ngrams, {"k": 3, "prefix": "w1", "bos": True}),
        ("distribution", ngrams, {}),
        ("distribution", states, {}),
    ]
    expected = [plain(getattr(model, name)(items, **given)) for name, items, given in calls]

    async def ask_at_once():
        async with AsyncClient(server.url, **options) as client:
            return await asyncio.gather(*(getattr(client, n)(i, **given) for n, i, given in calls))

    assert plain(asyncio.run(ask_at_once())) == expected
    with Client(server.url, **options) as client:
        assert [plain(getattr(client, n)(items, **given)) for n, items, given in calls] == expected
        batch = client.encode(sentences)
        assert plain(batch.ids) == plain(model.encode(sentences).ids)
        assert plain(client.logprob(batch)) == plain(model.logprob(batch)) == expected[0]
        assert client.vocabulary() == model.vocabulary()


def test_the_two_clients_have_the_same_methods():
    methods = [{name for name in dir(each) if name[0] != "_"} for each in (Client, AsyncClient)]
    assert (
        methods[0]
        == methods[1]
        > {name for name in dir(gramserve.Model) if name[0] != "_"} - {"order"}
    )


def test_states_of_another_model_are_refused(server, tmp_path):
    with pytest.raises(gramserve_client.StaleStateError):
        Client(server.url).advance(model_of(tmp_path, ["a"]).begin(), [3])


def test_errors_number_items_within_the_whole_call(server):
    with pytest.raises(QueryError, match="Item 11 has 5 words") as raised:
        Client(server.url, batch_size=4).count(["a"] * 11 + ["a b c d e"])
    assert (raised.value.code, raised.value.status) == ("ngram_too_long", 422)
    with pytest.raises(QueryError, match="Item 2000 is not a string"):
        Client(server.url).count(["a"] * 2000 + [3])


@pytest.mark.parametrize(
    "items", ["one string", {"sentences": ["a"]}, [3], ["\ud800"], [["a b"]], [["a", ""]]]
)
def test_bad_items(server, items):
    with pytest.raises(QueryError):
        Client(server.url).logprob(items)


@pytest.mark.parametrize(
    "option", [{"batch_size": 1e4}, {"timeout": "5"}, {"timeout": -1}, {"concurrency": 0}]
)
def test_bad_options(option):
    with pytest.raises(gramserve_client.ClientError, match=f"{next(iter(option))} must be"):
        Client(**option)


def test_an_async_client_outlives_an_event_loop_but_not_its_closing(server):
    client = gramserve_client.AsyncClient(server.url)
    assert len({asyncio.run(client.count(["w1"]))[0] for _ in range(3)}) == 1
    asyncio.run(client.close())
    with pytest.raises(gramserve_client.ClientError, match="closed"):
        asyncio.run(client.count(["w1"]))


@contextlib.contextmanager
def scripted(*script):
    """A loopback server that gives each request the next (status, version, count), or hangs up."""
    steps = list(script)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            if step := steps.pop(0):
                status, version, count = step
                self.send_response(status)
                self.send_header("gramserve-model-version", version)
                self.end_headers()
                self.wfile.write(frames.pack_answer("count", {"counts": np.array([count])}, 0))

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=(0.01,)).start()
        try:
            yield f"127.0.0.1:{mock.server_port}"
        finally:
            mock.shutdown()
    assert not steps


def test_passing_failures_are_retried_and_others_are_not():
    with scripted((503, "v", 0), None, (200, "v", 7)) as url:
        assert Client(url).count(["a"]).tolist() == [7]
    with scripted((503, "v", 0), (503, "v", 0)) as url, pytest.raises(gramserve_client.ServerError):
        Client(url, retries=1).count(["a"])
    with scripted((500, "v", 0)) as url, pytest.raises(gramserve_client.ServerError):
        Client(url).count(["a"])


@pytest.mark.parametrize(("when_named", "counts"), [("old", [1, 3]), ("new", [4, 5])])
def test_a_call_that_spans_a_reload_keeps_its_version_or_starts_again(when_named, counts):
    versions = "old", "new", when_named, "new", "new"
    answers = [(200, version, count) for count, version in enumerate(versions, 1)]
    with scripted(*answers[: max(counts)]) as url:
        assert Client(url, batch_size=1, concurrency=1).count(["a", "b"]).tolist() == counts


def test_requests_overlap_and_their_answers_keep_their_order():
    together = threading.Barrier(3, timeout=20)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            asked = frames.unpack_request(self.rfile.read(int(self.headers["content-length"])))
            together.wait()
            self.send_response(200)
            self.send_header("gramserve-model-version", "v")
            self.end_headers()
            self.wfile.write(frames.pack_answer("count", {"counts": np.diff(asked.offsets)}, 0))

    async def ask(url, items):
        async with gramserve_client.AsyncClient(url, batch_size=2) as client:
            return await client.count(items)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=(0.01,)).start()
        url, items = f"127.0.0.1:{mock.server_port}", ["a" * size for size in range(12)]
        try:
            assert Client(url, batch_size=2).count(items).tolist() == list(range(12))
            assert asyncio.run(ask(url, items)).tolist() == list(range(12))
        finally:
            mock.shutdown()


def test_no_answer():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        client = Client(f"127.0.0.1:{silent.getsockname()[1]}", timeout=0.1, retries=1)
        with pytest.raises(gramserve_client.UnreachableError, match="gramserve serve"):
            client.count(["a"])
        silent.listen()
        with pytest.raises(gramserve_client.RequestTimeoutError, match="timeout="):
            client.count(["a"])


def test_the_item_at_fault_is_a_field(server):
    answer = server.http.post("/v1/count", json={"ngrams": ["a", "a b c d e"]}).json()
    assert (answer["item"], answer["detail"][:7]) == (1, "Item 1 ")
    assert server.http.post("/v1/count", json={"ngrams": ["a", "b", 3]}).json()["item"] == 2
    assert "item" not in server.http.get("/v1/count").json()
    for last in ("a b c d e", 3):
        with pytest.raises(QueryError) as raised:
            Client(server.url, batch_size=4).count(["a"] * 11 + [last])
        assert raised.value.item == pickle.loads(pickle.dumps(raised.value)).item == 11


@pytest.mark.parametrize(
    "problem", [{"detail": "That is too long.", "item": 0}, {"detail": "Item 0 is too long."}]
)
def test_the_item_comes_from_the_field_or_from_an_old_servers_prose(problem):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            bad = self.rfile.read(int(self.headers["content-length"])).endswith(b"bad")
            self.send_response(422 if bad else 200)
            self.send_header("gramserve-model-version", "v")
            self.end_headers()
            good = frames.pack_answer("count", {"counts": np.array([1])}, 0)
            self.wfile.write(json.dumps({"code": "x", **problem}).encode() if bad else good)

    with mock_server(Handler) as mock, pytest.raises(QueryError) as raised:
        Client(mock.url, batch_size=1).count(["a", "b", "bad"])
    assert raised.value.item == 2


@pytest.mark.parametrize("value", ["no", "", None, 2, 1.0, [False]])
def test_a_flag_must_be_a_boolean(server, model_path, tmp_path, value):
    for model, error, drop_in in (
        (Client(server.url), QueryError, gramserve_client.kenlm.Model(server.url)),
        (gramserve.load(model_path), gramserve.QueryError, gramserve.kenlm.Model(model_path)),
    ):
        for call, first, flags in (
            (model.logprob, ["a"], ["bos", "eos", "details"]),
            (model.begin, 1, ["bos"]),
            (model.next, ["a"], ["bos"]),
            (model.distribution, model.begin(), ["bos"]),
            (drop_in.score, "a", ["bos", "eos"] if isinstance(value, str) else []),
        ):
            for flag in flags:
                with pytest.raises(error, match=f"{flag} is .* must be True or False"):
                    call(first, **{flag: value})
    for refused in (
        lambda: Client(binary=value),
        lambda: gramserve.load(model_path, verify=value),
        lambda: gramserve.OnlineCharModel(process=value),
        lambda: gramserve.OnlineCharModel().logprob(["a"], eos=value),
        lambda: model_of(tmp_path, ["a"], lowercase=value),
        lambda: classifier_of(tmp_path, ["a\tb", "c\td"], lowercase=value),
    ):
        with pytest.raises((QueryError, gramserve.GramserveError), match="True or False"):
            refused()


def test_zero_one_and_numpys_booleans_are_booleans(server, model_path):
    for model in (Client(server.url), gramserve.load(model_path)):
        for value in (0, 1, np.False_, np.int64(1)):
            assert model.logprob(["a"], eos=value).token_counts == [1 + value]
