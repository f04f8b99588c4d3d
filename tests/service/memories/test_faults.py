"""Replicas on one database, and what is left when servers or the database fail."""

import contextlib
import itertools
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

import gramserve
from gramserve_client import Client, ClientError
from tests.postgresql import PASSWORD
from tests.support import Server, eventually, problem, run


def knows(server, word, memory="acme", **parameters):
    answer = server.http.get("/v1/score", params={"q": word, "memory": memory, **parameters})
    return not answer.raise_for_status().json()["oov"][0]


def write(server, text, memory="acme"):
    return server.http.post(f"/v1/memories/{memory}/sentences", json={"sentences": [text]})


def test_replicas_follow_each_other_and_a_program(database, model_path):
    flags = model_path, "--memories", database
    with Server(*flags) as first, Server(*flags) as second:
        for turn in range(20):
            revision = write(first, f"own{turn}").json()["revision"]
            assert knows(second, f"own{turn}", revision=revision)
        write(first, "zebra")
        eventually(lambda: knows(second, "zebra"))
        gramserve.Memory("acme", database).add(["gnu"])
        eventually(lambda: knows(first, "gnu") and knows(second, "gnu"))
        first.http.delete("/v1/memories/acme")
        eventually(lambda: second.http.get("/v1/score?q=a&memory=acme").status_code == 404)
        revision = write(first, "yak").json()["revision"]
        assert (knows(second, "yak", revision=revision), knows(second, "gnu")) == (True, False)


def test_an_acknowledged_write_survives_a_kill_of_everything(request, database, model_path):
    acknowledged = []

    def keep_writing(writer):
        memory = Client(server.url, retries=0).memory("acme")
        with contextlib.suppress(ClientError):
            for turn in range(2000):
                acknowledged.append(
                    memory.add(["a b"] * 20, [f"{writer}-{turn}-{n}" for n in range(20)])
                )

    with (
        Server(model_path, "--memories", database, "--workers", 2) as server,
        ThreadPoolExecutor(3) as threads,
    ):
        threads.map(keep_writing, range(3))
        eventually(lambda: len(acknowledged) > 60)
        server.signal_all(signal.SIGKILL)
        if not database.endswith(".db"):
            request.getfixturevalue("postgresql").kill()
            request.getfixturevalue("postgresql").start()
    with Server(model_path, "--memories", database) as again:
        memory = Client(again.url).memory("acme")
        kept = memory.sentences()
        assert kept.keys() >= set(itertools.chain(*acknowledged))
        assert len(memory) == len(kept) == 20 * len({key.rpartition("-")[0] for key in kept})


def assert_goes_on_without_writes(server):
    refused = write(server, "gnu")
    problem(refused, 503, "database_unavailable")
    assert refused.headers["retry-after"] == "1"
    assert knows(server, "zebra") and not knows(server, "gnu")
    assert server.http.get("/v1/score?q=w1").is_success and server.http.get("/readyz").is_success


def test_a_full_disk(tmp_path, model_path):
    small = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))"
    run("warmup", model_path)
    with Server(model_path, "--memories", tmp_path / "m.db", prelude=small) as server:
        write(server, "zebra")
        for size in (50_000, 1):
            eventually(lambda size=size: not write(server, "x" * size).is_success)
        assert_goes_on_without_writes(server)
        assert "Writes to memories are refused" in server.log
    assert "zebra" in gramserve.Memory("acme", tmp_path / "m.db").sentences().values()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["stopped", "frozen", "read-only"])
def test_postgresql_that_fails_and_comes_back(postgresql, model_path, fault):
    url = postgresql.new_database()

    def set_read_only(value):
        name = url.rpartition("/")[2]
        postgresql.run(
            postgresql.url(),
            f"ALTER DATABASE {name} SET default_transaction_read_only = {value};"
            f"SELECT pg_terminate_backend(pid, 900) FROM pg_stat_activity WHERE datname = '{name}'",
        )

    begin, end = {
        "stopped": (postgresql.stop, postgresql.start),
        "frozen": (
            lambda: postgresql.signal_all(signal.SIGSTOP),
            lambda: postgresql.signal_all(signal.SIGCONT),
        ),
        "read-only": (lambda: set_read_only("on"), lambda: set_read_only("off")),
    }[fault]
    with Server(model_path, "--memories", url) as server:
        write(server, "zebra"), write(server, "zebra", "unloaded")
        assert knows(server, "zebra")
        begin()
        try:
            assert_goes_on_without_writes(server)
            if fault != "read-only":
                problem(
                    server.http.get("/v1/score?q=a&memory=unloaded"), 503, "database_unavailable"
                )
                problem(
                    server.http.get("/v1/score?q=a&memory=acme&revision=2"), 503, "memory_behind"
                )
        finally:
            end()
        gramserve.Memory("acme", url).add(["elk"])
        eventually(lambda: knows(server, "elk") and write(server, "yak").is_success)
        assert knows(server, "yak") and knows(server, "zebra", "unloaded")
        assert PASSWORD not in server.log


def test_a_database_that_cannot_be_used_stops_the_start(tmp_path, model_path):
    flags = "serve", model_path, "--port", 0, "--memories"
    assert "file is not a database" in run(*flags, model_path, status=1)
    assert "such as 500M" in run(*flags, tmp_path / "m.db", "--memories-ram", "lots", status=1)
    no_driver = "import sys; sys.modules['psycopg'] = None"
    assert "gramserve[postgresql]" in run(*flags, "postgresql:///x", prelude=no_driver, status=1)


def test_a_stopped_server_leaves_one_whole_file(tmp_path, model_path):
    with Server(model_path, "--memories", tmp_path / "m.db", "--workers", 2) as server:
        write(server, "zebra")
    assert [path.name for path in tmp_path.glob("m.db*")] == ["m.db"]
    assert list(gramserve.Memory("acme", tmp_path / "m.db").sentences().values()) == ["zebra"]


@pytest.mark.slow
def test_others_write_while_a_deletion_waits_for_a_reader(served, name):
    write(served, "confidential", name)
    with contextlib.closing(sqlite3.connect(served.database)) as reader, ThreadPoolExecutor() as by:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM gramserve_sentences").fetchall()
        deletion = by.submit(served.http.delete, f"/v1/memories/{name}")
        eventually(lambda: served.http.get(f"/v1/memories/{name}").status_code == 404)
        assert write(served, "zebra", f"{name}2").is_success and not deletion.done()
        problem(deletion.result(), 503, "database_unavailable")
        assert "The memory is deleted" in deletion.result().text
    problem(served.http.delete(f"/v1/memories/{name}"), 404, "memory_not_found")
    stored = b"".join(path.read_bytes() for path in served.database.parent.iterdir())
    assert b"confidential" not in stored


def test_an_import_that_fails_says_how_much_went_in(tmp_path, model_path):
    with Server(model_path, "--memories", tmp_path / "m.db", "--max-memory-size", "1K") as server:
        memory = Client(server.url, batch_size=2).memory("acme")
        with pytest.raises(ClientError, match="The first 2 sentences have been added"):
            memory.add(["a" * 300] * 4)
        assert len(memory) == 2
