"""Workers, signals, sockets and reloads."""

import contextlib
import os
import shutil
import signal
import socket
import ssl
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

import gramserve
from gramserve_client import (
    Batch,
    Client,
    ClientError,
    ModelNotFoundError,
    ServerError,
    StaleVocabularyError,
)
from gramserve_service.api.queries import warm_up
from gramserve_service.server import listener
from gramserve_service.settings import Settings
from tests.support import Server, build, eventually, problem, run

QUICKLY = "--reload-interval", 0.02


@pytest.fixture(scope="module")
def versions(tmp_path_factory, train):
    folder = tmp_path_factory.mktemp("versions")
    paths = [build(folder, train, "one"), build(folder, train[:200], "two", store="tmphr")]
    warm_up(gramserve.load(paths[1]))  # or the first reload would wait for the compiler
    return paths


def version_of(path):
    return gramserve.load(path).info()["version"]


def rename_into_place(source, target):
    shutil.copyfile(source, target.with_suffix(".new"))
    target.with_suffix(".new").rename(target)


@contextlib.contextmanager
def under_load(ask, most=200_000):
    """Call `ask` from two threads during the block. Yield a tally of results, filled at its end."""
    done, tally = threading.Event(), Counter()

    def keep_asking():
        results = []
        while not done.is_set() and len(results) < most:
            results.append(ask())
        return results

    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(keep_asking) for _ in range(2)]
        try:
            yield tally
        finally:
            done.set()
        for future in futures:
            tally.update(future.result())


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


@pytest.mark.parametrize("replace", [rename_into_place, shutil.copyfile])
@pytest.mark.slow
def test_twenty_reloads_under_load_fail_and_mix_no_answer(tmp_path, versions, held_out, replace):
    live = Path(shutil.copyfile(versions[0], tmp_path / "live.gslm"))
    with Server(live, "--workers", 2, *QUICKLY) as server:

        def ask():
            response = server.http.post("/v1/logprob", json={"sentences": held_out})
            return response.headers["gramserve-model-version"], *response.json()["log10_probs"]

        def reloads():
            return metric(server, "gramserve_reloads_total", result="loaded")

        with under_load(ask) as tally:
            for turn in range(1, 21):
                replace(versions[turn % 2], live)
                # A worker that is one reload behind has the wanted version too, so count them.
                eventually(lambda turn=turn: reloads() >= turn)
                eventually(lambda wanted=version_of(versions[turn % 2]): ask()[0] == wanted)  # noqa: B008
    assert set(tally) == {
        (version_of(path), *gramserve.load(path).logprob(held_out).log10_probs) for path in versions
    }


def test_a_bad_or_missing_replacement_is_logged_and_the_old_model_stays(tmp_path, versions):
    live = Path(shutil.copyfile(versions[0], tmp_path / "live.gslm"))
    with Server(live, *QUICKLY) as server, Client(server.url) as client:
        before = client.count(["w1"])[0]
        live.write_bytes(versions[1].read_bytes()[:999])
        eventually(lambda: "truncated" in server.log and "The old model stays" in server.log)
        live.unlink()
        eventually(lambda: "is gone" in server.log)
        os.kill(server.workers().pop(), signal.SIGKILL)
        assert client.count(["w1"])[0] == before
        shutil.copyfile(versions[1], live)
        eventually(lambda: client.count(["w1"])[0] < before)


def test_a_folder_is_followed_and_old_ids_recover(tmp_path, versions):
    with Server(tmp_path, *QUICKLY, "--no-snapshot") as server:
        problem(server.http.get("/readyz"), 503, "not_ready")
        problem(server.http.get("/v1/count?q=a"), 503, "not_ready")
        rename_into_place(versions[0], tmp_path / "ünï code.gslm")
        eventually(lambda: server.http.get("/readyz").is_success)
        client = Client(server.url, model="ünï code")
        batch = client.encode(["w1 w8", "w2"])
        rename_into_place(versions[1], tmp_path / "ünï code.gslm")
        eventually(lambda: client.info()["store"] == "tmphr")
        assert (client.count(batch) == gramserve.load(versions[1]).count(["w1 w8", "w2"])).all()
        with pytest.raises(StaleVocabularyError, match="Encode the text again"):
            client.count(Batch(batch.ids, batch.offsets, batch.vocabulary_id))
        rename_into_place(versions[0], tmp_path / "other.gslm")
        eventually(lambda: len(client.models()) == 2)
        problem(server.http.get("/v1/count?q=a"), 400, "model_required")
        (tmp_path / "ünï code.gslm").unlink()
        eventually(lambda: len(client.models()) == 1)
        with pytest.raises(ModelNotFoundError, match="other"):
            client.count(["a"])


def test_killed_workers_are_replaced_unseen_and_metrics_add_up_over_workers(model_path):
    with Server(model_path, "--workers", 2) as server, Client(server.url) as client:
        for _ in range(30):  # a new connection each, so that both workers get some
            Client(server.url).logprob(["w1 nonsense", "w2"])
        eventually(lambda: metric(server, "gramserve_items_total", model="news") == 60)
        assert metric(server, "gramserve_tokens_total") == 90
        assert metric(server, "gramserve_unknown_words_total") == 30
        route = {"route": "/v1/binary/logprob"}
        assert metric(server, "gramserve_requests_total", status="200", **route) == 30
        assert metric(server, "gramserve_request_duration_seconds_count", **route) == 30
        assert 'le="0.0001"' in server.http.get("/metrics").text
        first = server.workers()
        with under_load(lambda: client.count(["w1"])[0]) as tally:
            for pid in first:
                os.kill(pid, signal.SIGKILL)
                eventually(lambda pid=pid: len(server.workers() - {pid}) == 2)
        assert list(tally) == [gramserve.load(model_path).count(["w1"])[0]]
        assert not first & server.workers()
        assert metric(server, "gramserve_worker_restarts_total") == 2


def refuses(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) != 0


def test_sigterm_finishes_the_requests_in_flight(model_path):
    with Server(model_path) as server, contextlib.ExitStack() as stack:
        connections = []
        for size in (100, 100_000):
            connections.append(stack.enter_context(socket.create_connection(server.address, 20)))
            head = b"POST /v1/count HTTP/1.1\r\ncontent-length: %d\r\n\r\n" % size
            connections[-1].sendall(head + b'{"ngrams": ["w1"]'.ljust(size - 1))
        assert server.http.get("/healthz").is_success
        server.process.terminate()
        eventually(lambda: refuses(server.address))
        for connection in connections:
            connection.sendall(b"}")
            assert b'"counts":[' in connection.makefile("rb").read()
        assert server.process.wait(30) == 0


def test_workers_do_not_outlive_a_killed_supervisor(model_path):
    with Server(model_path, "--workers", 2) as server:
        server.process.kill()
        assert eventually(lambda: refuses(server.address))


def test_unix_socket_and_tls(tmp_path, model_path, monkeypatch):
    with Server(model_path, "--uds", tmp_path / "s") as server:
        assert Client(server.url).info()["name"] == "news"
    assert not (tmp_path / "s").exists()
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    authority.configure_trust(context)
    with Server(f"secure={model_path}", "--tls-cert", tmp_path / "pem") as server:
        assert Client(server.url, model="secure", verify=context).count(["w1"])[0] > 0
        with pytest.raises(httpx.ConnectError, match="CERTIFICATE"):
            server.http.get("/healthz")
        with pytest.raises(ClientError, match="SSL_CERT_FILE"):
            Client(server.url, retries=0).count(["w1"])
        authority.cert_pem.write_to_path(tmp_path / "authority")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority"))
        assert Client(server.url).count(["w1"])[0] > 0


def test_a_client_notices_that_words_have_become_characters(tmp_path):
    with Server(build(tmp_path, "a b\n"), "--reload-interval", 0.05) as server:
        client = Client(server.url)
        assert client.count([["a", "b"]]) == [1]
        build(tmp_path, "abab\n", unit="char")
        eventually(lambda: client.info()["unit"] == "char")
        with pytest.raises(ServerError, match="Ask again"):
            client.count([["a", "b"]])
        assert client.count([["a", "b"]]) == [2]


def test_the_demo_and_files_that_are_compiled_once(tmp_path):
    with Server() as server:
        url = (
            server.log.split("Try: curl '")[-1].split("'")[0]
            if eventually(lambda: "Try" in server.log)
            else ""
        )
        assert httpx.get(url).json()["oov_counts"] == [0]
        assert server.http.get("/v1/count?q=The Value,").json()["counts"][0] > 0
    (tmp_path / "mine.txt").write_text("a b\na c\n")
    for first in (True, False):
        with Server(tmp_path / "mine.txt") as server:
            assert server.http.get("/v1/count?q=a").json() == {"model": "mine", "counts": [2]}
            assert ("Training a model on it into" in server.log) == first
    (tmp_path / "mine.txt").write_text("a b\nb c\n")
    assert run("count", tmp_path / "mine.txt", stdin=b"a") == "1\n"


def test_a_start_that_cannot_work_says_why(tmp_path, model_path, server):
    (tmp_path / "cut.gslm").write_bytes(model_path.read_bytes()[:500])
    for arguments, words in [
        ([tmp_path / "absent.gslm"], "does not exist"),
        ([tmp_path / "cut.gslm"], "cut.gslm is truncated"),
        ([model_path, model_path], "NAME="),
        ([model_path, "--port", server.address[1]], "already in use"),
        ([model_path, "--tls-cert", model_path], "PEM"),
    ]:
        assert words in run("serve", "--port", 0, *arguments, status=1)


def test_listening_beyond_loopback_with_no_key_is_a_warning(monkeypatch, caplog):
    """The socket itself stays on loopback."""
    create_server = socket.create_server
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: create_server(("127.0.0.1", 0)))
    for host, key, warned in (("127.0.0.1", None, 0), ("0.0.0.0", "k", 0), ("0.0.0.0", None, 1)):
        with listener.listen(Settings(host=host, api_key=key)):
            assert caplog.text.count("no --api-key") == warned
