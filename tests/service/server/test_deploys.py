"""A replaced model goes on answering those who hold its states or name it."""

import contextlib
import functools
import http.server
import itertools
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
from pytest import approx

import gramserve
from gramserve_client import Client, StaleStateError
from tests.support import PATIENCE, Server, build, eventually, mock_server, problem

QUICKLY = "--reload-interval", 0.02
VERSION = "gramserve-model-version"


@pytest.fixture(scope="module")
def paths(tmp_path_factory, train):
    """Five models, each with its own vocabulary. Their states have two widths."""
    folder = tmp_path_factory.mktemp("deploys")
    stores = itertools.cycle(["trie", "tmphr"])
    return [build(folder, train[n * 200 :], f"v{n}", order=5, store=next(stores)) for n in range(5)]


def version_of(path):
    return gramserve.load(path).info()["version"]


def deploy(path, live, *servers):
    shutil.copyfile(path, live)
    for server in servers:
        listed = functools.partial(server.http.get, "/v1/models")
        eventually(lambda listed=listed: version_of(path) in listed().text, PATIENCE)


def decode_through(url, deploys, lines):
    """Score sentences word by word while something deploys twenty times. Give their totals."""
    steps, done = threading.Semaphore(0), threading.Event()

    def decode():
        totals, clients = [], itertools.cycle([Client(url, retries=0) for _ in range(3)])
        for line in itertools.islice(itertools.cycle(lines), 100_000):
            states, total = next(clients).begin(), 0
            for word in [*line.split(), "</s>"]:
                step = next(clients).advance(states, [word])  # on any worker
                states, total = step.states, total + step.log10_probs[0]
                steps.release()
            totals.append((line, total))
            if done.is_set():
                break
        return totals

    with ThreadPoolExecutor(1) as thread:
        decoding = thread.submit(decode)
        try:
            for turn in range(1, 21):
                deploys(turn)
                while steps.acquire(blocking=False):
                    pass
                assert all(steps.acquire(timeout=30) for _ in range(16)), decoding.exception(0)
        finally:
            done.set()
    return decoding.result()


def assert_each_is_of_one_version(totals, paths):
    models, used = list(map(gramserve.load, paths)), set()
    for line, total in totals:
        errors = [abs(model.logprob([line]).log10_probs[0] - total) for model in models]
        assert min(errors) < 1e-9, line
        used.add(errors.index(min(errors)))
    assert len(used) == len(paths)


@pytest.mark.slow
def test_a_decoder_runs_through_twenty_reloads(tmp_path, paths, held_out):
    live = shutil.copyfile(paths[0], tmp_path / "live.gslm")
    with Server(live, "--workers", 2, *QUICKLY) as server:
        totals = decode_through(
            server.url, lambda n: deploy(paths[n % 5], live, server), held_out[:50]
        )
    assert_each_is_of_one_version(totals, paths)


@pytest.mark.slow
def test_a_decoder_runs_through_twenty_builds_behind_a_gateway(tmp_path, train, held_out):
    builds = [build(tmp_path, train[n * 300 :], f"v{n}", order=3, shards=2) for n in range(3)]
    files = [shutil.copy(builds[0] / f"shard-{n}.gslm", tmp_path) for n in range(2)]
    with (
        Server(files[0], *QUICKLY) as first,
        Server(files[1], *QUICKLY) as second,
        Server(first.url, second.url, *QUICKLY, command="gateway") as gateway,
    ):

        def deploys(turn):
            for file, server in zip(files, (first, second), strict=True):
                deploy(builds[turn % 3] / Path(file).name, file, server)
            eventually(lambda: version_of(builds[turn % 3]) in gateway.http.get("/v1/models").text)

        totals = decode_through(gateway.url, deploys, held_out[:50])
    assert_each_is_of_one_version(totals, builds)


def test_the_last_three_versions_answer_by_name_and_by_their_states(tmp_path, paths):
    live, held = shutil.copyfile(paths[0], tmp_path / "live.gslm"), []
    with Server(live, *QUICKLY, "--memories", tmp_path / "m.db") as server:
        client = Client(server.url)
        client.memory("acme").add(["w1 zebra"])
        adapted = client.adapt("acme")
        for path in paths:
            deploy(path, live, server)
            in_json = server.http.post("/v1/advance", json={"words": ["w1"]}).json()["states"]
            held.append((client.begin(), adapted.begin(), client.encode(["w1"]).ids, in_json))
        with pytest.raises(StaleStateError):
            client.advance(held[0][0], ["w1"])
        gone = server.http.get("/v1/score", params={"q": "w1", "version": version_of(paths[0])})
        assert version_of(paths[-1]) in problem(gone, 409, "stale_version")
        for path, (start, adapted_start, ids, in_json) in zip(paths[1:], held[1:], strict=True):
            model, named = gramserve.load(path), {"version": version_of(path)}
            with_memory = model.adapt(gramserve.Memory("acme", tmp_path / "m.db"))
            expected = model.score(["<s> w1", "<s> w1 w2"]).log10_probs
            assert client.advance(start, ids).log10_probs == expected[0]
            total = with_memory.logprob(["w1 zebra"], eos=False).log10_probs
            assert adapted.advance(adapted_start, ["w1 zebra"]).log10_probs == approx(total)
            answer = server.http.post("/v1/advance", json={"words": ["w2"], "states": in_json})
            assert (answer.json()["log10_probs"], answer.headers[VERSION]) == (
                [expected[1]],
                version_of(path),
            )
            assert server.http.get("/v1/score", params=named | {"q": "<s> w1"}).json()[
                "log10_probs"
            ] == [expected[0]]
            assert (
                server.http.get("/v1/models/live/vocabulary", params=named).json()["words"]
                == model.vocabulary()
            )
        latest = {"version": version_of(paths[-1])}
        mixed = server.http.post(
            "/v1/advance", params=latest, json={"words": ["w2"], "states": held[2][3]}
        )
        problem(mixed, 409, "stale_state")


def test_an_old_version_is_let_go_after_its_time(tmp_path, paths):
    def snapshots():
        maps = Path(f"/proc/{server.workers().pop()}/maps").read_text().splitlines()
        return {line.split()[4] for line in maps if str(tmp_path) in line}

    live = shutil.copyfile(paths[0], tmp_path / "live.gslm")
    with Server(live, *QUICKLY, "--keep-old", 0.5, env={"TMPDIR": str(tmp_path)}) as server:
        (first,), start = snapshots(), Client(server.url).begin()
        deploy(paths[1], live, server)
        eventually(lambda: first not in snapshots())
        with pytest.raises(StaleStateError):
            Client(server.url).advance(start, ["w1"])


@contextlib.contextmanager
def deploying_after_one_request(server, deploys, knows_versions):
    """Yield a proxy that counts the requests, and may refuse `version` as earlier releases do."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            path = self.path if knows_versions else self.path.replace("version=", "unknown=")
            answer = httpx.post(server.url + path, content=body, trust_env=False)
            proxy.requests += 1
            if proxy.requests == 1:
                deploys()
            self.send_response(answer.status_code)
            self.send_header(VERSION, answer.headers.get(VERSION, ""))
            self.end_headers()
            self.wfile.write(answer.content)

    with mock_server(Handler) as proxy:
        proxy.requests = 0
        yield proxy


@pytest.mark.parametrize(("keep_old", "knows_versions"), [(60, True), (0, True), (60, False)])
def test_a_long_call_keeps_its_version_or_starts_again(
    tmp_path, paths, held_out, keep_old, knows_versions
):
    live, lines = shutil.copyfile(paths[0], tmp_path / "live.gslm"), held_out[:50]
    with (
        Server(live, *QUICKLY, "--keep-old", keep_old) as server,
        deploying_after_one_request(
            server, lambda: deploy(paths[1], live, server), knows_versions
        ) as proxy,
    ):
        scores = Client(proxy.url, batch_size=10, concurrency=1).logprob(lines).log10_probs
    is_kept = keep_old and knows_versions
    assert scores.tolist() == gramserve.load(paths[not is_kept]).logprob(lines).log10_probs.tolist()
    assert proxy.requests == (6 if is_kept else 8)
