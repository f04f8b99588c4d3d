"""The deployment files, as far as they can be checked with no container engine, and CI's rules."""

import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from gramserve_client import Client
from tests.support import PATIENCE, ROOT, Server, eventually

MANIFESTS = sorted((ROOT / "deploy" / "kubernetes").glob("*.yaml"))


def tool(name):
    found = shutil.which(name) or shutil.which(
        name, path=f"{Path(sys.executable).parent}:/usr/sbin"
    )
    return found or pytest.skip(f"{name} is not installed")


def output(*command, timeout=120, env=None):
    done = subprocess.run(
        command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=timeout
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_compose_file_and_manifests_are_valid():
    assert "read_only: true" in output(tool("docker-compose"), "config")
    assert "gateway shard-0" in output(tool("docker-compose"), "--profile", "shards", "config")
    assert "deployment" in output(tool("kubernetes-validate"), "--strict", *MANIFESTS).lower()


def test_a_pod_of_the_stateful_set_picks_its_shard():
    manifest = (ROOT / "deploy" / "kubernetes" / "shards.yaml").read_text()
    command = re.search(r"- exec gramserve (.*)", manifest)[1]
    for pod, shard in ((0, 0), (11, 3)):
        variables = f"FOLDER=/web; SHARDS=4; POD=gramserve-shard-{pod}"
        assert f"/web/shard-{shard}.gslm" in output("sh", "-c", f"{variables}; echo {command}")


def test_nginx_fails_over_between_replicas_and_logs_no_text(tmp_path, model_path, server):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        front = f"127.0.0.1:{probe.getsockname()[1]}"
    config = (ROOT / "deploy" / "nginx.conf").read_text().replace("/tmp/", f"{tmp_path}/")
    log = tmp_path / "log"
    with Server(model_path) as second, log.open("a") as messages:
        replicas = "; server ".join(each.url.removeprefix("http://") for each in (server, second))
        config = config.replace("gramserve:8000", replicas).replace(
            "listen 8080", f"listen {front}"
        )
        (tmp_path / "nginx.conf").write_text(config.replace("/dev/stdout", str(log)))
        command = [
            tool("nginx"),
            "-e",
            "stderr",
            "-c",
            tmp_path / "nginx.conf",
            "-g",
            "daemon off;",
        ]
        with subprocess.Popen(command, stderr=messages) as nginx:
            try:
                expected = Client(front, retries=8).count(["w1"])[0]
                second.process.terminate()
                second.process.wait()
                for _ in range(6):
                    assert Client(front, retries=0).count(["w1"])[0] == expected
                    assert httpx.get(f"http://{front}/v1/count?q=private-words").is_success
                eventually(lambda: "GET 200" in log.read_text())
            finally:
                nginx.terminate()
    assert "private-words" not in log.read_text()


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
    for name in ("conftest.py", "reference.py", "support.py"):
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
