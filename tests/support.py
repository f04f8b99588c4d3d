"""Helpers for building models and running real processes."""

import contextlib
import http.server
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path
from unittest import mock

import httpx
import pytest

import gramserve

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
INPUTS = FIXTURES / "inputs"
"""Small files as people bring them. Each stands for one of those named `clean*`."""
GRAMSERVE = [sys.executable, "-m", "gramserve_service"]
_HASHED = ("tmphr", "smphr", "cmphr", "entropy", "bloomier")
EXACT_STORES = {"trie": {}, "compact-trie": {"store": "compact-trie"}} | {
    name: {"store": name, "fingerprint_bits": 32} for name in _HASHED
}
LOSSY_STORES = {name: {"store": name} for name in ("bloom", "bloomdict", "lossy", "curve")}
PATIENCE = 240
"""Seconds. The first start of a server compiles kernels."""


def needs(module):
    """Import a package that `make test` does not install, or skip and say how to get it."""
    remedy = "make kenlm" if module == "kenlm" else "make decoders"
    return pytest.importorskip(module, reason=f"{module} is not installed (run `{remedy}`)")


def shared(relative):
    """A file of the public data sets that are kept beside the project."""
    path = ROOT.parent / "shared" / "data" / relative
    if not path.exists():
        pytest.skip("../shared/data, a folder of other people's public data sets, is not here")
    return path


def build(folder, source, name="model", *, quiet=True, make=gramserve.build, **options):
    """Build from a path, a list of paths, a list of lines, a string or bytes. Return the path."""
    if isinstance(source, list) and isinstance(source[0], str):
        source = "\n".join(source) + "\n"
    if isinstance(source, str | bytes):
        data, source = source, folder / f"{name}.input"
        source.write_bytes(data.encode() if isinstance(data, str) else data)
    with warnings.catch_warnings() if quiet else contextlib.nullcontext():
        if quiet:
            warnings.simplefilter("ignore", gramserve.BuildWarning)
        make(source, folder / f"{name}.gslm", **options)
    return folder / f"{name}.gslm"


def train_classifier(folder, source, **options):
    return build(folder, source, make=gramserve.train_classifier, **options)


def classifier_of(folder, source, **options):
    return gramserve.load(train_classifier(folder, source, **options))


def model_of(folder, source, **options):
    return gramserve.load(build(folder, source, **options))


def command_after(prelude):
    """The command, in a process that first runs some Python."""
    if not prelude:
        return GRAMSERVE
    return [sys.executable, "-c", f"{prelude}\nfrom gramserve_service.cli import main\nmain()"]


def python(code, *arguments, **options):
    """Run a program in a new interpreter, and return its output."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def run(*arguments, stdin=b"", status=0, prelude=None, **options):
    """Run a command, and return its output, or its messages if it is meant to fail."""
    command = [*command_after(prelude), *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=PATIENCE, **options)
    assert done.returncode == status, done.stderr.decode()
    assert b"Traceback" not in done.stderr
    return (done.stderr if status else done.stdout).decode()


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(0.02)
    return result


class Server:
    """A real `gramserve serve` on a free loopback port."""

    def __init__(self, *arguments, env=None, command="serve", prelude=None):
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [*command_after(prelude), command, "--port", "0", *map(str, arguments)],
            stderr=self._log,
            env=os.environ | (env or {}),
        )

    def __enter__(self):
        try:
            eventually(
                lambda: "Serving on" in self.log or self.process.poll() is not None, PATIENCE
            )
            assert self.process.poll() is None, self.log
        except BaseException:
            self.process.kill()
            raise
        self.url = re.search(r"Serving on (\S+) ", self.log)[1]
        self.http = httpx.Client(base_url=self.url, timeout=30, trust_env=False)
        return self

    def __exit__(self, *_):
        self.http.close()
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.process.kill()
        with self._log:
            assert "Traceback" not in self.log, self.log

    @property
    def log(self):
        return Path(self._log.name).read_text()

    @property
    def address(self):
        return "127.0.0.1", httpx.URL(self.url).port

    def signal_all(self, number):
        for pid in (*self.workers(), self.process.pid):
            os.kill(pid, number)

    def workers(self):
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children")
        if not children.exists():
            pytest.skip("finding a process's children needs Linux")
        return set(map(int, children.read_text().split()))


@contextlib.contextmanager
def mock_server(handler):
    """Serve on loopback with a request handler class, and yield the server, which has a `url`."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def problem(response, status, code):
    """Check that a response is a problem document, and return its detail."""
    assert (response.status_code, response.json()["code"]) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]


def messages_of(*arguments, **options):
    """Run a command that is meant to succeed, and return its output and its messages."""
    command = [*GRAMSERVE, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, timeout=PATIENCE, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode(), done.stderr.decode()


def index_of(folder, *parts, name="corpus.idx", **options):
    """Index some lists of lines, each appended to those before it. Return the index's folder."""
    for part in parts:
        source = folder / f"part-{len(list(folder.glob('part-*')))}.txt"
        source.write_text("".join(f"{line}\n" for line in part), encoding="utf-8")
        gramserve.index(source, folder / name, append=True, format="text", **options)
    return folder / name


@contextlib.contextmanager
def without_merging():
    """Leave each append in a segment of its own."""
    with mock.patch("gramserve.indexes.pipeline._merged", lambda _, entries, *__: entries):
        yield
