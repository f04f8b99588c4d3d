"""Servers under uneven load, and with parts of their surroundings failing."""

import contextlib
import http.client
import os
import shutil
import signal
from collections import Counter
from pathlib import Path

import httpx
import pytest

from gramserve_client import Client
from tests.support import FIXTURES, Server, build, eventually, run

pytestmark = pytest.mark.slow

SAY_WHO_ANSWERS = """
import os, threading, gramserve
logprob = gramserve.Model.logprob

def signed(*arguments, **options):
    result = logprob(*arguments, **options)
    result.token_counts[0] = os.getpid()
    result.oov_counts[0] = threading.current_thread() is threading.main_thread()
    return result

gramserve.Model.logprob = signed

from gramserve.query.backends.quick import QuickPath
sentence = QuickPath.sentence

def signed_figures(*arguments):
    figures = sentence(*arguments)
    on_the_loop = int(threading.current_thread() is threading.main_thread())
    return figures and (figures[0], os.getpid(), on_the_loop, *figures[3:])

QuickPath.sentence = signed_figures
"""
"""An answer's first token count is the worker's id, and its first `oov_counts` is 1 on the loop."""


def worker_behind(connection):
    connection.request("GET", "/v1/logprob?q=a")
    return int(connection.getresponse().read().split(b'"token_counts":[')[1].split(b"]")[0])


@contextlib.contextmanager
def kept_connections(server, many):
    connections = [http.client.HTTPConnection(*server.address, timeout=20) for _ in range(many)]
    with contextlib.ExitStack() as stack:
        for connection in connections:
            stack.enter_context(contextlib.closing(connection)).connect()
        yield connections


def test_kept_connections_are_shared_evenly_and_a_stopped_worker_is_passed_over(model_path):
    with Server(model_path, "--workers", 2, prelude=SAY_WHO_ANSWERS) as server:
        for _ in range(10):
            with kept_connections(server, 8) as connections:
                shares = Counter(map(worker_behind, connections))
                assert shares.keys() == server.workers()
                assert min(shares.values()) >= 2
            eventually(lambda: not open_connections(server))
        stopped, running = server.workers()
        os.kill(stopped, signal.SIGSTOP)
        try:
            with kept_connections(server, 8) as connections:
                assert set(map(worker_behind, connections)) == {running}
        finally:
            os.kill(stopped, signal.SIGCONT)


def open_connections(server):
    """Those that the server has not closed: established, or closed by the client alone."""
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines())
    return [r for r in rows if r[1].endswith(f":{server.address[1]:04X}") and r[3] in ("01", "08")]


def test_a_request_goes_to_a_thread_by_its_work_and_not_by_its_size(tmp_path, train, model_path):
    pairs = build(tmp_path, train, "pairs", estimator="association")
    models = model_path, pairs, f"neural={FIXTURES / 'v1-neural.gslm'}"
    with Server(*models, prelude=SAY_WHO_ANSWERS) as server:

        def on_the_loop(model, words, **options):
            query = {"model": model, **options}
            server.http.headers["connection"] = "close"  # so that it is never a lone client
            by_post = server.http.post("/v1/logprob", params=query, json={"sentences": [words]})
            by_get = server.http.get("/v1/logprob", params=query | {"q": words})
            assert by_post.json() == by_get.json()
            return by_get.json()["oov_counts"] == [1]

        assert all(on_the_loop(model, "w1 w2") for model in ("news", "pairs", "neural"))
        assert on_the_loop("news", "w1 " * 900)
        assert not on_the_loop("pairs", "w1 " * 900)
        assert not on_the_loop("neural", "w1 " * 900)
        assert not on_the_loop("news", "w1 " * 3000, details=1)
        assert not on_the_loop("news", "a " * 16_000)


def test_a_lone_client_has_more_answered_without_a_thread(model_path):
    with Server(model_path, prelude=SAY_WHO_ANSWERS) as server:

        def on_the_loop(words):
            answer = server.http.post("/v1/logprob", json={"sentences": ["w1 " * words]})
            return answer.json()["oov_counts"] == [1]

        assert on_the_loop(2)
        assert on_the_loop(20_000)
        assert not on_the_loop(100_000)
        httpx.get(f"{server.url}/healthz", trust_env=False)  # another client
        assert not on_the_loop(20_000)
        assert on_the_loop(20_000)


HOLD_COPIES = """
import os, pathlib, shutil, time
copy, hold = shutil.copyfileobj, pathlib.Path({hold!r})

def held(*arguments):
    if hold.exists():
        hold.write_text(str(os.getpid()))
    for _ in range(3000):
        if hold.exists():
            time.sleep(0.02)
    copy(*arguments)

shutil.copyfileobj = held
"""


def test_a_worker_is_replaced_during_a_load_and_a_load_may_die(tmp_path):
    live, hold = build(tmp_path, "a\n"), tmp_path / "hold"
    prelude = HOLD_COPIES.format(hold=str(hold))
    with Server(live, "--reload-interval", 0.02, prelude=prelude) as server:
        client, (worker,) = Client(server.url, timeout=10, retries=2), server.workers()
        hold.touch()
        build(tmp_path, "a a\n")
        eventually(hold.read_text)
        os.kill(worker, signal.SIGKILL)
        assert client.count(["a"]) == [1]
        os.kill(int(hold.read_text()), signal.SIGKILL)
        eventually(lambda: "The old model stays" in server.log)
        hold.unlink()
        build(tmp_path, "a a a\n")
        eventually(lambda: client.count(["a"]) == [3])


def test_descriptors_above_1023(model_path):
    prelude = """
import os, resource
resource.setrlimit(resource.RLIMIT_NOFILE, (2048, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
for _ in range(1100):
    os.dup(2)
"""
    with Server(model_path, prelude=prelude) as server:
        os.kill(eventually(server.workers).pop(), signal.SIGKILL)
        assert Client(server.url).count(["w1"])[0] > 0


def test_a_cleaner_of_temporary_files_harms_no_query_and_no_metric(tmp_path, model_path):
    """The server is made to keep whatever temporary folders it wants where this test can clean."""
    prelude = f"""
import tempfile
make = tempfile.mkdtemp
tempfile.mkdtemp = lambda *_, **__: make(dir={str(tmp_path)!r})
"""
    with Server(model_path, prelude=prelude, env={"TMPDIR": str(tmp_path)}) as server:
        for folder in tmp_path.iterdir():
            shutil.rmtree(folder)
        for turn in (1, 2):
            assert server.http.get("/v1/count?q=w1").is_success
            counted = f'gramserve_requests_total{{route="/v1/count",status="200"}} {turn}.0'
            assert counted in server.http.get("/metrics").text
            os.kill(server.workers().pop(), signal.SIGKILL)
            eventually(lambda turn=turn: server.log.count("is being replaced") == turn)


def test_an_arpa_file_is_compiled_elsewhere_if_the_cache_cannot_be_written(tmp_path):
    """Not even root can make a folder where a file is."""
    from gramserve.runtime.cache import cache_folder

    (tmp_path / "kernels").symlink_to(cache_folder() / "kernels")
    (tmp_path / "models").touch()
    run("export", FIXTURES / "v1-trie.gslm", "-o", tmp_path / "lm.arpa")
    env = os.environ | {"GRAMSERVE_CACHE_DIR": str(tmp_path), "TMPDIR": str(tmp_path)}
    with Server(tmp_path / "lm.arpa", env=env) as server:
        assert server.http.get("/v1/score?q=the+cat").json()["ngram_lengths"] == [2]
    (private,) = tmp_path.glob("gramserve-models-*")
    private.chmod(0o777)
    assert "GRAMSERVE_CACHE_DIR" in run("score", tmp_path / "lm.arpa", env=env, status=1)


@pytest.mark.parametrize("part", ["STATUS_LINE", "HttpToolsProtocol.on_body"])
def test_a_uvicorn_without_a_private_part_still_serves(model_path, part):
    """It is hidden from gramserve, and uvicorn's own protocol, which needs it, is not used."""
    prelude = f"""
import uvicorn.protocols.http.auto as auto, uvicorn.protocols.http.h11_impl as plain
import uvicorn.protocols.http.httptools_impl as private
auto.AutoHTTPProtocol = plain.H11Protocol
del private.{part}
"""
    with Server(model_path, "--workers", 2, prelude=prelude) as server:
        assert Client(server.url).count(["w1"])[0] > 0
        assert "lacks a part that gramserve uses" in server.log


def test_more_models_than_the_limit_of_open_files(tmp_path):
    models = [shutil.copy(FIXTURES / "v1-trie.gslm", tmp_path / f"{n}.gslm") for n in range(110)]

    def limited(soft, hard):
        return f"import resource; resource.setrlimit(resource.RLIMIT_NOFILE, ({soft}, {hard}))"

    with Server(tmp_path, prelude=limited(100, 200)) as server:
        assert len(server.http.get("/v1/models").json()["models"]) == len(models)
    with Server(tmp_path, prelude=limited(100, 100)) as server:
        assert server.http.get("/v1/count?model=0&q=the").is_success
        assert "limit of 100 open files" in server.log
    message = run("serve", *models, "--port", 0, prelude=limited(100, 100), status=1)
    assert "limit of 100 open files. Raise the hard limit" in message
