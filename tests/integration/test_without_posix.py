"""What Windows lacks is hidden, and the product is used as usual."""

import signal

import pytest

from gramserve_client import Client
from tests.support import Server, build, eventually, python, run

pytestmark = pytest.mark.slow

HIDE = """
import asyncio, ctypes, mmap, os, selectors, signal, socket, subprocess, sys, tempfile
import platformdirs

# These chose their POSIX variants, by the platform's name, as they were imported above.
for module in "fcntl", "resource", "termios", "pwd", "grp", "uvloop", "trio":
    sys.modules[module] = None
for owner, names in [
    (os, "fork register_at_fork pread pwrite getuid sched_getaffinity killpg"),
    (signal, "SIGHUP SIGKILL SIGPIPE SIGSTOP pthread_sigmask alarm"),
    (socket, "send_fds recv_fds TCP_USER_TIMEOUT"),
    (mmap, "MADV_HUGEPAGE PROT_READ MAP_SHARED"),
    (selectors, "PollSelector"),
]:
    for name in names.split():
        delattr(owner, name)
pair, family = socket.socketpair, socket.AF_UNIX
socket.socketpair = lambda: pair(family)
del socket.AF_UNIX

def no_special_files(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/dev/fd", "/dev/shm")):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(no_special_files)
"""


def test_the_library_and_the_drop_in(tmp_path, train):
    (tmp_path / "text").write_text("\n".join(train * 5))
    program = """
import gramserve, gramserve.kenlm
gramserve.build("text", "m.gslm", order=3, memory="1M")
gramserve.export("m.gslm", "m.arpa")
print(gramserve.load("m.gslm").logprob(["w1 w2"]).log10_probs[0])
print(gramserve.kenlm.Model("m.arpa").score("w1 w2"))
"""
    assert python(HIDE + program, cwd=tmp_path) == python(program, cwd=tmp_path)


def test_the_commands(model_path, server):
    for target in (model_path, server.url):
        assert run("next", target, stdin=b"w1", prelude=HIDE) == run("next", target, stdin=b"w1")
    assert "requests" in run("loadtest", server.url, "--duration", 0.1, stdin=b"w1", prelude=HIDE)
    assert "cannot fork" in run("serve", "--workers", 2, prelude=HIDE, status=1)
    assert "no Unix sockets" in run("serve", "--uds", "s", prelude=HIDE, status=1)


def test_output_is_utf8_whatever_the_code_page(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert run("next", build(tmp_path, "a 猫\n"), stdin=b"a").startswith("猫 ")


def test_one_process_serves_follows_its_files_and_stops(tmp_path):
    with Server(build(tmp_path, "a\n"), "--reload-interval", 0.02, prelude=HIDE) as server:
        client = Client(server.url)
        assert client.count(["a"]) == [1]
        assert not server.workers()
        build(tmp_path, "a a\n")
        eventually(lambda: client.count(["a"]) == [2])
        assert 'gramserve_reloads_total{result="loaded"} 1' in server.http.get("/metrics").text
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(30) == 0
