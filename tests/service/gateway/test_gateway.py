"""Shards on real servers, behind a real gateway."""

import contextlib
import http.server
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import gramserve
from gramserve_client import Client, ServerError
from gramserve_client.flattening import flatten
from gramserve_client.protocol import frames
from tests.service.gateway.conftest import TMPHR, servers
from tests.support import Server, build, eventually, mock_server, problem, run

pytestmark = pytest.mark.slow

KEY = {"GRAMSERVE_API_KEY": "secret"}


def assert_like_one_file(client, model_path, lines):
    whole = gramserve.load(model_path)
    for query in ("logprob", "score"):
        ours, theirs = (getattr(model, query)(lines).log10_probs for model in (client, whole))
        assert ours == approx(theirs, 1e-12)
    ngrams = [line.split()[:4] for line in lines]
    assert client.count(client.encode(ngrams)).tolist() == whole.count(ngrams).tolist()
    ours, theirs = (m.advance(m.advance(m.begin(), lines).states, lines) for m in (client, whole))
    assert ours.log10_probs == approx(theirs.log10_probs, 1e-12)
    assert client.vocabulary() == whole.vocabulary()


def test_clients_cannot_tell_the_difference(gateway, server, folder, model_path, held_out):
    assert_like_one_file(Client(gateway.url), model_path, held_out)
    for target in ("/v1/logprob?q=w1+w8+zebra&details=1&model=news", "/v1/count?q=a+b+c+d+e"):
        assert gateway.http.get(target).json() == server.http.get(target).json()
    assert Client(gateway.url).info() == {"name": "news", **gramserve.load(folder).info()}
    assert "no --shards" in problem(gateway.http.get("/v1/next?q=w1"), 422, "not_supported")


def test_a_batch_too_large_for_one_request_to_a_shard(gateway, model_path, train):
    lines = [" ".join(train)] * 14
    answer = gateway.http.post("/v1/logprob", json={"sentences": lines}).json()
    assert sum(answer["token_counts"]) > 2 * 2**16
    assert answer["log10_probs"] == approx(gramserve.load(model_path).logprob(lines).log10_probs)


def test_a_batch_is_one_request_to_each_shard(gateway, shards, held_out):
    def matches():
        counted = 'gramserve_requests_total{route="/v1/binary/match",status="200"} '
        texts = (shard.http.get("/metrics").text for shard in shards)
        return np.array([float(text.split(counted)[1].split()[0]) for text in texts])

    Client(gateway.url).logprob(held_out)
    before = matches()
    Client(gateway.url).logprob(held_out)
    assert (matches() - before).tolist() == [1, 1]


def test_a_shard_answers_only_match_and_only_a_shard_does(shards, server):
    assert "gateway" in problem(shards[0].http.get("/v1/score?q=w1"), 422, "not_supported")
    frame = frames.pack_request(flatten(["w1", "", "w1 " * 9]))
    problem(server.http.post("/v1/binary/match", content=frame), 422, "not_supported")
    answer = shards[0].http.post("/v1/binary/match", content=frame).content
    assert frames.unpack_answer("match", answer)["rows"][:2, 0].tolist() == [1, 0]


def test_one_server_for_a_folder_which_follows_a_rebuild(tmp_path, train, model_path, held_out):
    folder = build(tmp_path, train[:50], "news", shards=3, **TMPHR)
    with Server(folder, "--reload-interval", 0.05) as server:
        build(tmp_path, train, "news", shards=2, **TMPHR)
        client = Client(server.url, model="news", retries=0)
        eventually(lambda: client.info()["shards"] == 2)
        assert_like_one_file(client, model_path, held_out)


def test_failover_and_then_a_shard_that_is_down(folder, shards, held_out):
    lines, done = held_out[:100], threading.Event()
    expected = gramserve.load(folder).logprob(lines).log10_probs

    def load(url):
        client, answers = Client(url, retries=0), 0
        while not done.is_set():
            assert (client.logprob(lines).log10_probs == expected).all()
            answers += 1
        return answers

    with servers(*[[folder / "shard-1.gslm"]] * 3) as (killed, frozen, last):
        urls = [each.url for each in (shards[0], killed, frozen, last)]
        flags = "--shard-timeout", 2, "--reload-interval", 0
        with Server(*urls, *flags, command="gateway") as gateway, ThreadPoolExecutor() as threads:
            loads = [threads.submit(load, gateway.url) for _ in range(3)]
            try:
                time.sleep(0.4)
                killed.signal_all(signal.SIGKILL)
                time.sleep(0.4)
                frozen.signal_all(signal.SIGSTOP)
                time.sleep(0.4)
            finally:
                done.set()
            try:
                assert min(each.result() for each in loads) > 0
            finally:
                frozen.signal_all(signal.SIGKILL)
            assert 'gramserve_shard_failures_total{shard="1"}' in gateway.http.get("/metrics").text
            last.signal_all(signal.SIGKILL)
            answer = gateway.http.post("/v1/logprob", json={"sentences": lines})
            assert "needs shard 1" in problem(answer, 503, "shard_unavailable")
            with Server(folder / "shard-1.gslm", "--port", last.address[1]):
                assert (Client(gateway.url).logprob(lines).log10_probs == expected).all()


def test_a_new_build_is_taken_up_only_when_it_is_whole(tmp_path, folder, train, held_out):
    new = build(tmp_path, train[:700], shards=2, values="counts", **TMPHR)
    files = [shutil.copy(folder / f"shard-{i}.gslm", tmp_path) for i in range(2)]
    quick = "--reload-interval", 0.05, "--keep-old", 0
    with servers(*([file, *quick] for file in files), env=KEY) as (first, second):
        urls = first.url, second.url
        assert "--shard-api-key" in run("gateway", *urls, "--port", 0, status=1)
        with Server(*urls, *quick, command="gateway", env=KEY) as gateway:
            client = Client(gateway.url, api_key="secret", retries=0)
            shutil.copy(new / "shard-0.gslm", tmp_path)
            eventually(lambda: "not whole" in gateway.log)
            with pytest.raises(ServerError, match=r"shard 0.*another build"):
                eventually(lambda: not client.logprob(held_out))
            said = run("gateway", *urls, "--port", 0, "--api-key", "secret", status=1)
            assert "not one whole build" in said
            shutil.copy(new / "shard-1.gslm", tmp_path)
            eventually(lambda: client.info()["values"] == ["counts"])
            expected = gramserve.load(new).logprob(held_out).log10_probs
            assert (client.logprob(held_out).log10_probs == expected).all()


def test_what_a_gateway_refuses_to_start_on(shards, server):
    for urls, message in (
        ([shards[0].url], "lacks shard 1 of its 2"),
        ([shards[0].url, server.url], "serves no shard-N.gslm"),
        (["ftp://x"], "is not a URL"),
    ):
        assert message in run("gateway", *urls, "--port", 0, status=1)


class Unwell(http.server.BaseHTTPRequestHandler):
    """Describes itself as its server's `shard` does, but fails queries as its `fault` says."""

    def do_GET(self):
        answer = self.server.shard.http.get(self.path)
        self.send_response(200)
        self.send_header("gramserve-model-version", answer.headers.get("gramserve-model-version"))
        self.end_headers()
        self.wfile.write(answer.content)

    def do_POST(self):
        self.rfile.read(int(self.headers["content-length"]))
        self.server.asked += 1
        if self.server.fault == "overloaded":
            self.send_error(503)
            return
        with contextlib.suppress(OSError):
            for _ in range(400):  # 20 s at most
                if self.server.released.wait(0.05):
                    return
                self.wfile.write(b"H" if self.server.fault == "trickling" else b"")


@contextlib.contextmanager
def unwell(shard):
    with mock_server(Unwell) as mock:
        mock.shard, mock.fault, mock.asked = shard, "overloaded", 0
        mock.released = threading.Event()
        try:
            yield mock
        finally:
            mock.released.set()


@pytest.mark.parametrize("fault", ["hanging", "trickling", "overloaded"])
def test_failover_from_replicas_that_are_up_but_give_no_answer(folder, shards, held_out, fault):
    """The mocks hold a request for 20 s, and the client would give up after 10."""
    expected = gramserve.load(folder).logprob(held_out).log10_probs
    with unwell(shards[0]) as first, unwell(shards[1]) as second:
        urls = [each.url for each in (first, second, *shards)]
        with Server(*urls, "--shard-timeout", 1, command="gateway") as gateway:
            client, before = Client(gateway.url, retries=0, timeout=10), first.asked + second.asked
            first.fault = second.fault = fault
            with ThreadPoolExecutor(4) as threads:
                for answer in threads.map(client.logprob, [held_out] * 12):
                    assert (answer.log10_probs == expected).all()
            assert first.asked + second.asked > before


def test_a_shard_whose_replicas_are_all_overloaded_or_hung(shards, held_out):
    with (
        unwell(shards[1]) as only,
        Server(shards[0].url, only.url, "--shard-timeout", 0.5, command="gateway") as gateway,
    ):
        for only.fault, code in (("overloaded", "overloaded"), ("trickling", "shard_unavailable")):
            answer = gateway.http.post("/v1/logprob", json={"sentences": held_out}, timeout=10)
            assert "hard 1" in problem(answer, 503, code)
