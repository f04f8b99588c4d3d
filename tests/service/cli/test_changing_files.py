"""Commands whose model or input changes while they run."""

import contextlib
import os
import shutil
import subprocess
import time

import pytest

import gramserve
from tests.kenlm_files import TINY
from tests.support import GRAMSERVE, PATIENCE, Server, build, eventually

LINES = b"w1 w2 w3 w4\n" * 250_000
"""More than a command reads before it starts to score, and a pipe holds besides."""


@contextlib.contextmanager
def reading_a_pipe(folder, *arguments):
    """Yield a command that has scored some lines and waits for more."""
    with (
        (folder / "printed").open("wb") as printed,
        subprocess.Popen(
            [*GRAMSERVE, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=printed,
            stderr=subprocess.PIPE,
            cwd=folder,
            env=os.environ | {"TMPDIR": str(folder)},
            bufsize=0,
        ) as process,
    ):
        try:
            feed(process)
            yield process
        finally:
            process.kill()


def feed(process):
    with contextlib.suppress(BrokenPipeError):
        for _ in range(2):
            process.stdin.write(LINES)


def ending_of(process):
    messages = process.communicate(timeout=PATIENCE)[1].decode()
    assert "Traceback" not in messages
    return process.returncode, messages


CHANGES = {
    "copied over": lambda path: shutil.copyfile(TINY["probing"], path),
    "cut short": lambda path: os.truncate(path, 0),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
}


@pytest.mark.parametrize(
    ("change", "command"),
    [
        *((change, ["filter", "live", "-", "-o", "out", "--threads", 1]) for change in CHANGES),
        ("zeroed", ["perplexity", "live"]),
        ("cut short", ["logprob", "live"]),
    ],
)
def test_a_model_that_is_overwritten_ends_the_command(tmp_path, model_path, change, command):
    shutil.copy(model_path, tmp_path / "live")
    with reading_a_pipe(tmp_path, *command) as process:
        CHANGES[change](tmp_path / "live")
        feed(process)
        status, messages = ending_of(process)
    assert status == 1 and messages.count("live was overwritten while it was in use") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["live", "printed"]
    assert len(set((tmp_path / "printed").read_text().split("\n")[:-1])) <= 1


def test_a_model_that_is_replaced_by_renaming_goes_on_answering(tmp_path, model_path):
    shutil.copy(model_path, tmp_path / "live")
    with reading_a_pipe(tmp_path, "logprob", "live") as process:
        build(tmp_path, ["w1 w2"]).replace(tmp_path / "live")
        time.sleep(0.3)
        feed(process)
        assert ending_of(process)[0] == 0
    assert len(set((tmp_path / "printed").read_text().splitlines())) == 1


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        (["filter", "-", "-o", "out", "--threads", 1], 1, "changed while it was in use"),
        (["perplexity"], 1, "changed while it was in use"),
        (["logprob"], 0, "Later lines get the new one's answers"),
    ],
)
def test_a_server_that_goes_to_another_model_and_back(
    tmp_path, model_path, command, status, message
):
    def serve(path):
        os.replace(shutil.copy(path, tmp_path / "next"), live)  # noqa: PTH105
        version = gramserve.load(path).info()["version"]
        eventually(lambda: version in server.http.get("/v1/models").text)

    live = shutil.copy(model_path, tmp_path / "live.gslm")
    with (
        Server(live, "--reload-interval", 0.05, "--keep-old", 0) as server,
        reading_a_pipe(tmp_path, command[0], server.url, *command[1:]) as process,
    ):
        serve(build(tmp_path, ["w1 w2 w3 w4"]))
        feed(process)
        serve(model_path)
        ending = ending_of(process)
    assert ending[0] == status and message in ending[1]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", [["filter", "-", "-o", "-", "--threads", 1], ["perplexity"]])
def test_a_command_keeps_to_the_version_that_it_began_with(tmp_path, model_path, command):
    live, printed = shutil.copy(model_path, tmp_path / "live.gslm"), []
    with Server(live, "--reload-interval", 0.05) as server:
        for is_replaced in (False, True):
            with reading_a_pipe(tmp_path, command[0], server.url, *command[1:]) as process:
                if is_replaced:
                    build(tmp_path, ["w1 w2 w3 w4"], "live")
                    version = gramserve.load(live).info()["version"]
                    eventually(
                        lambda version=version: version in server.http.get("/v1/models").text
                    )
                feed(process)
                assert ending_of(process)[0] == 0
            printed.append((tmp_path / "printed").read_text())
    assert printed[0] == printed[1] != ""


def test_a_corpus_that_changes_during_a_build_gives_no_model(tmp_path):
    corpus, first = tmp_path / "corpus.txt", LINES.replace(b"w4", b"and w5")
    corpus.write_bytes(first)

    def overwrite(step):
        if step.startswith("Reading") and corpus.stat().st_size == len(first):
            corpus.write_bytes(LINES[:1200])

    with pytest.raises(gramserve.InputError, match=r"corpus\.txt changed while it was being read"):
        build(tmp_path, corpus, progress=overwrite)
    assert not (tmp_path / "model.gslm").exists()
