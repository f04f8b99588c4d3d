import gzip
import json
import resource
import signal
import socket
import subprocess
import sys

import pytest
from pytest import approx

import gramserve
from tests.support import GRAMSERVE, PATIENCE, eventually, run


def test_build_info_verify_export(tmp_path):
    path = tmp_path / "m.gslm"
    run("build", "-", "-o", path, "--order", 2, "--lowercase", stdin=gzip.compress(b"A b\na c\n"))
    info = json.loads(run("info", path, "--json"))
    assert (info["store"], info["order"], info["ngrams"]) == ("trie", 2, 11)
    assert info["vocabulary_bytes"] < info["bytes"] == path.stat().st_size
    assert "kneser-ney" in run("info", path)
    assert "ok" in run("verify", path)
    assert "<s> a\t2\n" in run("export", path, "-o", "-", "--format", "counts")
    path.write_bytes(path.read_bytes().replace(b"<unk>", b"<UNK>"))
    assert "m.gslm is corrupt" in run("verify", path, status=1)


@pytest.mark.parametrize("remote", [False, True])
def test_every_line_gets_its_answer(model_path, server, remote):
    target, model = server.url if remote else model_path, gramserve.load(model_path)
    lines, stdin = ["w1 w8", "", "é"], "\ufeffw1 w8\r\n\r\né".encode()
    assert list(map(int, run("count", target, stdin=stdin).split())) == model.count(lines).tolist()
    scores = map(float, run("score", target, stdin=stdin).split())
    assert list(scores) == approx(model.score(lines).log10_probs, abs=1e-6)
    expected = model.logprob(lines)
    rows = map(json.loads, run("logprob", target, "--json", stdin=b"<s> " + stdin[3:]).splitlines())
    assert [row["log10_prob"] for row in rows] == expected.log10_probs.tolist()
    figures = json.loads(run("perplexity", target, "--json", stdin=stdin))
    assert figures["perplexity"] == approx(10 ** (-expected.log10_probs.sum() / 6))
    assert (figures["tokens"], figures["oov"]) == (6, 1)
    rows = map(json.loads, run("next", target, "-k", 2, "--json", stdin=stdin).splitlines())
    assert [row["words"] for row in rows] == model.next(lines, k=2).words
    assert "line 2: the item has 5 words" in run("count", target, stdin=b"a\na b c d e", status=1)


def test_a_server_that_is_down_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert f"Cannot reach {url}" in run("info", url, status=1)


def test_a_line_is_answered_before_the_next_is_sent(model_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*GRAMSERVE, "count", model_path], **pipes) as process:
        for word, seen in ((b"w1\n", True), (b"x\n", False)):
            process.stdin.write(word)
            assert bool(int(process.stdout.readline())) == seen


def test_help_and_the_client_load_no_numba():
    code = "import sys, gramserve_client, gramserve_service.cli; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]) == b"False\n"
    assert "--fingerprint-bits" in run("build", "--help")


@pytest.fixture
def rebuild(tmp_path, train):
    """The arguments of a build that spills, over an old model. Afterwards that must be whole."""
    (tmp_path / "spill").mkdir()
    (tmp_path / "m.gslm").write_bytes(b"the old model")
    (tmp_path / "text").write_text("\n".join(train * 60))
    yield ["build", tmp_path / "text", "-o", tmp_path / "m.gslm", "--temp-dir", tmp_path / "spill"]
    assert (tmp_path / "m.gslm").read_bytes() == b"the old model"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_build_leaves_the_old_model(tmp_path, rebuild, stop):
    command = [*GRAMSERVE, *rebuild, "--memory", "1M"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        eventually(lambda: list(tmp_path.glob("spill/*/*")), PATIENCE)
        process.send_signal(stop)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode != 0
    assert stop == signal.SIGKILL or len(list(tmp_path.rglob("*"))) == 3


@pytest.mark.parametrize("memory", ["1M", "1G"])
def test_a_full_disk_while_spilling_or_writing_leaves_nothing(tmp_path, rebuild, memory):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "Make room" in run(*rebuild, "--memory", memory, status=1, preexec_fn=limit_files)
    assert len(list(tmp_path.rglob("*"))) == 3


def test_loadtest(server):
    flags = "--duration", 0.5, "--json", "--concurrency", 2
    figures = json.loads(run("loadtest", server.url, *flags, "--rate", 40, stdin=b"w1\nw2 w3\n"))
    assert (figures["requests"], figures["errors"]) == (20, 0)
    assert 0 < figures["p50_ms"] <= figures["p99_ms"]
    refused = "--query", "count", "--protocol", "json"
    done = subprocess.run(
        [*GRAMSERVE, "loadtest", server.url, *map(str, flags), *refused],
        input=b"w1\na b c d e\n",
        capture_output=True,
    )
    figures = json.loads(done.stdout)
    assert (done.returncode, figures["errors_by_kind"]) == (1, {"422": figures["requests"] // 2})
    assert "has 5 words" in figures["first_refusal"]
