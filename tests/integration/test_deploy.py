"""The deployment files, as far as they can be checked with no container engine, and CI's rules."""

import contextlib
import http.server
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import httpx
import pytest
import yaml

from gramserve_client import Client
from tests.support import PATIENCE, ROOT, Server, eventually, problem

pytestmark = pytest.mark.slow

MANIFESTS = sorted((ROOT / "deploy" / "kubernetes").glob("*.yaml"))


def tool(name):
    found = shutil.which(name) or shutil.which(
        name, path=f"{Path(sys.executable).parent}:/usr/sbin"
    )
    return found or pytest.skip(f"{name} is not installed (see the packages in .ci/run)")


def output(*command, timeout=120, env=None):
    done = subprocess.run(
        command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=timeout
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_compose_file_and_manifests_are_valid():
    assert "read_only: true" in output(tool("docker-compose"), "config")
    assert "gateway shard-0" in output(tool("docker-compose"), "--profile", "shards", "config")
    assert "pg_isready" in output(tool("docker-compose"), "--profile", "memories", "config")
    assert "deployment" in output(tool("kubernetes-validate"), "--strict", *MANIFESTS).lower()


def test_a_pod_of_the_stateful_set_picks_its_shard():
    manifest = (ROOT / "deploy" / "kubernetes" / "shards.yaml").read_text()
    command = re.search(r"- exec gramserve (.*)", manifest)[1]
    for pod, shard in ((0, 0), (11, 3)):
        variables = f"FOLDER=/web; SHARDS=4; POD=gramserve-shard-{pod}"
        assert f"/web/shard-{shard}.gslm" in output("sh", "-c", f"{variables}; echo {command}")


@pytest.mark.parametrize("key", [None, "sesame"])
def test_compose_passes_a_key_only_if_it_is_given_one(tmp_path, key):
    """An empty key stops a server. Compose leaves out a variable whose value is null."""
    env = {name: value for name, value in os.environ.items() if "GRAMSERVE" not in name}
    env |= {"GRAMSERVE_API_KEY": key} if key else {}
    (tmp_path / "env").touch()  # in place of a developer's own .env
    flags = "--env-file", tmp_path / "env", "--profile", "shards"
    services = yaml.safe_load(output(tool("docker-compose"), *flags, "config", env=env))["services"]
    for name in ("gramserve", "shard-0", "shard-1", "gateway"):
        variables = services[name]["environment"]
        assert variables.get("GRAMSERVE_API_KEY") == key
        assert "" not in variables.values()


def test_a_pod_gets_a_key_only_if_its_secret_has_one():
    """Kubernetes leaves out a variable whose optional secret is missing."""
    documents = [each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text())]
    pods = [each["spec"]["template"]["spec"] for each in documents if "template" in each["spec"]]
    pods = [pod for pod in pods if pod["containers"][0]["image"].startswith("gramserve")]
    assert len(pods) == 3
    for container in (container for pod in pods for container in pod["containers"]):
        variables = {each["name"]: each for each in container["env"]}
        assert variables["GRAMSERVE_API_KEY"]["valueFrom"]["secretKeyRef"]["optional"] is True
        assert all(each.get("value") or each.get("valueFrom") for each in variables.values())
    assert "API_KEY" not in (ROOT / "deploy" / "Dockerfile").read_text()


@contextlib.contextmanager
def nginx(folder, *addresses):
    """Run deploy/nginx.conf in front of replicas, and yield a client of it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    config, log = (ROOT / "deploy" / "nginx.conf").read_text(), folder / "log"
    config = re.sub(
        r"server gramserve:8000(.*)",
        lambda line: "\n".join(f"server {host}:{port}{line[1]}" for host, port in addresses),
        config,
    )
    for old, new in {
        "/tmp/": f"{folder}/",
        "/dev/stdout": str(log),
        "listen 8080": f"listen 127.0.0.1:{port}",
        "worker_processes auto": "worker_processes 1",  # each counts failures for itself
    }.items():
        config = config.replace(old, new)
    (folder / "nginx.conf").write_text(config)
    # Root's workers would be nobody, who cannot write a large body into the test's folder.
    settings = "daemon off;" + " user root;" * (os.geteuid() == 0)
    command = [tool("nginx"), "-e", "stderr", "-c", folder / "nginx.conf", "-g", settings]

    def listens():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with log.open("a") as messages, subprocess.Popen(command, stderr=messages) as process:
        try:
            eventually(lambda: listens() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            url = f"http://127.0.0.1:{port}"
            with httpx.Client(base_url=url, timeout=30, trust_env=False) as front:
                yield front
        finally:
            process.terminate()
    assert "private-words" not in log.read_text()


@contextlib.contextmanager
def replica(status):
    """A mock that echoes each request with its `status`, or hangs up if that is None."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            mock.asked += 1
            if mock.status:
                self.send_response(mock.status)
                self.send_header("Content-Length", str(len(self.path) + len(body)))
                self.end_headers()
                self.wfile.write(self.path.encode() + body)

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.status, mock.asked, mock.address = status, 0, mock.server_address
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield mock
        finally:
            mock.shutdown()


QUERY = "/v1/count?q=private-words"
BODIES = b"small", b"x" * (3 << 20)
"""nginx keeps the first in memory, and the second in a file."""


def test_nginx_fails_over_between_replicas_and_logs_no_text(tmp_path, model_path, server):
    with Server(model_path) as second, nginx(tmp_path, server.address, second.address) as front:
        expected = Client(str(front.base_url)).count(["w1"])[0]
        second.process.terminate()
        second.process.wait()
        for _ in range(6):
            assert Client(str(front.base_url), retries=0).count(["w1"])[0] == expected
            assert front.get(QUERY).is_success
        eventually(lambda: "GET 200" in (tmp_path / "log").read_text())


@pytest.mark.parametrize("others", [[503], [503, 503], [503, None]])
def test_nginx_takes_a_refused_query_to_the_replica_that_can_answer(tmp_path, others):
    with contextlib.ExitStack() as stack:
        mocks = [stack.enter_context(replica(status)) for status in (*others, 200)]
        front = stack.enter_context(nginx(tmp_path, *(mock.address for mock in mocks)))
        for body in BODIES * 6:
            answer = front.post(QUERY, content=body)
            assert answer.status_code == 200
            assert answer.content == QUERY.encode() + body
        assert all(mock.asked for mock in mocks)


def test_nginx_never_sends_a_write_twice(tmp_path):
    with (
        replica(None) as one,
        replica(None) as other,
        nginx(tmp_path, one.address, other.address) as front,
    ):
        assert front.post("/v1/memories/acme/sentences", content=b"{}").status_code == 502
        assert one.asked + other.asked == 1


@pytest.mark.parametrize("second_is_up", [True, False])
def test_nginx_passes_on_the_refusal_when_no_replica_can_answer(tmp_path, model_path, second_is_up):
    with contextlib.ExitStack() as stack:
        replicas = [stack.enter_context(Server(model_path, "--max-in-flight", 1)) for _ in range(2)]
        front = stack.enter_context(nginx(tmp_path, *(each.address for each in replicas)))
        if not second_is_up:
            replicas[1].process.terminate()
            replicas.pop().process.wait()
        for each in replicas:  # a large request whose body never comes takes the one place
            held = stack.enter_context(socket.create_connection(each.address))
            held.sendall(b"POST /v1/count HTTP/1.1\r\nHost: a\r\nContent-Length: 99999\r\n\r\n")
            ask = partial(each.http.post, "/v1/logprob", json={"items": ["w1 " * 10_000]})
            eventually(lambda ask=ask: ask().status_code == 503)
        for words in (10_000, 1_000_000) * 6:
            refusal = front.post("/v1/logprob", json={"items": ["w1 " * words]})
            problem(refusal, 503, "overloaded")
            assert refusal.headers["retry-after"] == "1"
            # The replicas have room for small requests, so they must not be taken for dead.
            assert front.get(QUERY).status_code == 200


def test_nginx_rests_a_dead_replica_and_repeats_no_other_answer(tmp_path):
    with (
        replica(None) as dead,
        replica(422) as alive,
        nginx(tmp_path, dead.address, alive.address) as front,
    ):
        assert {front.post(QUERY, content=b"a").status_code for _ in range(40)} == {422}
    assert alive.asked == 40
    assert 0 < dead.asked < 10


def test_the_wrk_script(tmp_path, server, train):
    (tmp_path / "text").write_text("\n".join(train))
    flags = "-t1", "-c2", "-d1s", "-s", "bench/logprob.lua"
    report = output(tool("wrk"), *flags, server.url, "--", tmp_path / "text", "10")
    assert float(report.split("Requests/sec:")[1].split()[0]) > 0
    assert "Non-2xx" not in report


_SKIPS = {
    "call": "def test(): pytest.skip('no tool')",
    "fixture": "@pytest.fixture\ndef tool(): pytest.skip('no tool')\ndef test(tool): pass",
    "mark": "@pytest.mark.skipif(True, reason='no tool')\ndef test(): pass",
    "import": "def test(): pytest.importorskip('no_such_module')",
    "module": "pytest.importorskip('no_such_module')",
    "no_cases": "@pytest.mark.parametrize('case', [])\ndef test(case): pass",
    "shared": "def test(): shared('absent')",
}


@pytest.mark.parametrize(
    ("flags", "has_shared", "allowed"),
    [([], True, set(_SKIPS)), (["--no-skips"], False, {"shared"}), (["--no-skips"], True, set())],
)
def test_a_skip_fails_in_ci_unless_the_shared_folder_is_absent(
    tmp_path, flags, has_shared, allowed
):
    tests = tmp_path / "project" / "tests"
    tests.mkdir(parents=True)
    if has_shared:
        (tmp_path / "shared").mkdir()
    shutil.copy(ROOT / "pyproject.toml", tests.parent)
    for name in ("conftest.py", "postgresql.py", "reference.py", "support.py"):
        shutil.copy(ROOT / "tests" / name, tests)
    for name, code in _SKIPS.items():
        imports = "import pytest\nfrom tests.support import shared\n"
        (tests / f"test_{name}.py").write_text(imports + code)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--continue-on-collection-errors", *flags],
        cwd=tests.parent,
        env=os.environ | {"PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    failed = set(re.findall(r"^(?:FAILED|ERROR) tests/test_(\w+)\.py", done.stdout, re.MULTILINE))
    assert failed == _SKIPS.keys() - allowed, done.stdout
    assert done.returncode == bool(failed)
