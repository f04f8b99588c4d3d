"""A real PostgreSQL server on loopback, which a test may stop, freeze, kill and start again."""

import contextlib
import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support import eventually

PASSWORD = "sesame-4711"


def _programs():
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    if not (initdb := next(filter(None, reversed(found)), None)):
        pytest.skip("PostgreSQL is not installed (apt install postgresql)")
    return Path(initdb).resolve().parent


class PostgreSql:
    def __init__(self):
        self._programs, self._names = _programs(), itertools.count()
        self._user = {"user": "nobody"} if os.geteuid() == 0 else {}  # it will not run as root
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="gramserve-postgresql-"))
        (self._folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(self._folder, "nobody")
        options = "-U", "owner", "-A", "scram-sha-256", "--pwfile", "password", "-E", "UTF8"
        command = [self._programs / "initdb", "-D", "data", "--no-sync", "--no-locale", *options]
        subprocess.run(command, cwd=self._folder, check=True, capture_output=True, **self._user)
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        where = "-h", "127.0.0.1", "-p", str(self.port), "-k", ""
        command = [self._programs / "postgres", "-D", "data", *where]
        self._process = subprocess.Popen(
            command, cwd=self._folder, stderr=subprocess.DEVNULL, **self._user
        )
        ready = [self._programs / "pg_isready", "-q", *where[:4], "-U", "owner"]
        eventually(lambda: subprocess.run(ready).returncode == 0, 60)

    def stop(self):
        self._process.send_signal(signal.SIGINT)
        self._process.wait(60)

    def signal_all(self, number):
        """Return the ids of the server's processes, which each have a group of their own."""
        pid = self._process.pid
        os.kill(pid, signal.SIGSTOP)  # so that it starts no more
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        for each in [*map(int, children), pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(each, number)
        return children

    def kill(self):
        children = self.signal_all(signal.SIGKILL)
        self._process.wait(60)
        eventually(lambda: not any(map(_is_running, children)))

    def url(self, database="postgres"):
        return f"postgresql://owner:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"test{next(self._names)}"
        self.run(self.url(), f"CREATE DATABASE {name}")
        return self.url(name)

    def run(self, url, script):
        """Run SQL with psql, and return what it prints."""
        command = [self._programs / "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", url]
        return subprocess.run(command, input=script, text=True, stdout=-1, check=True).stdout

    def dump(self, url):
        command = [self._programs / "pg_dump", "--no-owner", "--inserts", url]
        return subprocess.check_output(command, text=True)


def _is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False
