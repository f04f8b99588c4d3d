"""Memories in real databases: limits, transactions, forks, faults and earlier releases' files."""

import contextlib
import json
import multiprocessing
import pickle
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gramserve
from gramserve import GramserveError, Memory, QueryError
from gramserve.memories.sentences import Quota, Store
from tests.postgresql import PASSWORD
from tests.support import FIXTURES

AWKWARD = [
    "",
    " two\nlines\t\r",
    "'); DROP TABLE x; -- %s ? {a} \\u0000 \\",
    '"😀\u2028',
    "123",
    "null",
]


@pytest.fixture(scope="module")
def model(model_path):
    return gramserve.load(model_path)


def test_text_and_ids_come_back_as_they_went_in(database):
    ids = ["0", "007", "a/b?c", "é 😀", "1e3", "'%s"]
    Memory("acme", database).add(AWKWARD, ids)
    assert list(Memory("acme", database).sentences().items()) == list(
        zip(ids, AWKWARD, strict=True)
    )
    assert Memory("acme", database).remove(["7", "1000", "007"]) == 1


def test_a_retry_changes_nothing_and_revisions_never_go_back(database):
    memory = Memory("acme", database)
    assert len(memory) == 0
    for _ in range(2):
        memory.add(["a", "bé"], [1, 2])
        assert memory.info() == {"name": "acme", "revision": 1, "sentences": 2, "bytes": 6, "k": 6}
    memory.add(["c"], [1])
    assert (memory.sentences(), memory.info()["revision"]) == ({"2": "bé", "1": "c"}, 2)
    memory.delete()
    memory.add(["d"])
    assert (len(memory), memory.info()["revision"]) == (1, 4)


def test_an_unknown_memory_is_never_the_base_alone(database, model):
    memory = Memory("acme", database)
    adapted = model.adapt(memory)
    for _ in range(2):
        for ask in (lambda: adapted.score(["w1"]), lambda: memory.remove([1]), memory.delete):
            with pytest.raises(QueryError, match="no memory 'acme'") as refusal:
                ask()
            assert refusal.value.code == "memory_not_found"
        memory.add(["zebra"])
        assert not adapted.score(["zebra"]).oov[0]
        memory.delete()


@pytest.mark.parametrize(
    ("sentences", "ids", "words"),
    [
        ("one string", None, r"Write \[text\]"),
        (["a", b"b"], None, "Item 1 has a sentence that is not a string"),
        (["a", "\0"], None, "Item 1 holds a NUL"),
        (["a", "\ud800"], None, "Item 1 holds a lone surrogate"),
        (["a", "é" * 32769], None, "Item 1 is over 65,536 bytes"),
        (["a", "b"], ["x"], "1 ids for 2 sentences"),
        (["a", "b"], [1, "1"], "Item 1 repeats the id '1'"),
        *(
            (["a", "b"], ["x", bad], "Item 1 .* id")
            for bad in ("", "a\n", "x" * 257, None, 1.5, True)
        ),
    ],
)
def test_one_bad_item_keeps_all_out(sentences, ids, words):
    memory = Memory("acme")
    with pytest.raises(QueryError, match=words):
        memory.add(sentences, ids)
    assert len(memory) == 0


def test_bad_names_weights_and_databases(tmp_path):
    for name in ("", "a,b", "a/b", "..", "é", "a" * 129, "a\n", None):
        with pytest.raises(QueryError, match="cannot name a memory"):
            Memory(name)
    for k in (0, -1, float("nan"), "6", True):
        with pytest.raises(QueryError, match="must be a number"):
            Memory("acme", k=k)
    (tmp_path / "notes.txt").write_text("not a database\n" * 99)
    for place, words in (
        (tmp_path / "notes.txt", "notes.txt: file is not a database"),
        (tmp_path / "absent" / "m.db", "m.db: No such file"),
        (tmp_path, "Cannot use"),
        ("mysql://me:sesame@host/db", "SQLite file's path, or as postgresql://"),
        ("postgresql://me:ses%ame@host/db", "Percent-encode"),
    ):
        with pytest.raises(GramserveError, match=words) as refusal:
            Memory("acme", place)
        assert "ses" not in str(refusal.value)
    assert (tmp_path / "notes.txt").read_text() == "not a database\n" * 99


def test_a_write_over_a_limit_is_undone_whole(database):
    store, quota = Store(database), Quota(memories=2, bytes=10)
    store.write("a", {"1": "12345"}, quota=quota)
    with pytest.raises(QueryError, match="would hold 13 bytes"):
        store.write("a", {"1": "1", "2": "1234567890"}, quota=quota)
    store.write("b", {}, quota=quota)
    with pytest.raises(QueryError, match="room for only 2"):
        store.write("c", {"1": "x"}, quota=quota)
    assert [(head.name, head.revision) for head in store.heads()] == [("a", 1), ("b", 1)]
    assert Memory("a", database).sentences() == {"1": "12345"}
    store.delete("b")
    store.write("c", {"1": "x"}, quota=quota)


def test_writers_at_once_lose_nothing_and_a_reader_misses_nothing(database, model):
    def write(writer):
        memory = Memory("acme", database)
        for turn in range(15):
            memory.add([f"own{writer}x{turn}", "shared"], [f"{writer}-{turn}", "shared"])
            adapted.score(["w1"])

    with ThreadPoolExecutor(4) as threads:  # which also make the tables at once
        memory, *_ = threads.map(Memory, ["acme"] * 4, [database] * 4)
        adapted = model.adapt(memory)
        list(threads.map(write, range(4)))
    assert (len(memory), memory.info()["revision"]) == (61, 60)
    assert len(adapted.vocabulary()) == len(model.vocabulary()) + 61


def test_a_reader_that_is_behind_the_log_of_removals_starts_again(tmp_path, model):
    memory = Memory("acme")
    memory.add(["zebra", "gnu"], ["a", "b"])
    adapted = model.adapt(memory)
    adapted.score(["w1"])
    memory.add(["yak"], ["a"])
    for turn in range(1001):
        memory.add([f"w{turn % 2 + 1}"], ["c"])
    assert adapted.score(["zebra", "gnu", "yak"]).oov.tolist() == [True, False, False]


@pytest.mark.parametrize("method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_a_child_process_shares_a_database_and_copies_a_memory_in_ram(database, model, method):
    context = multiprocessing.get_context(method)
    for memory, size in ((Memory("acme", database), 2), (Memory("acme"), 1)):
        memory.add(["zebra"])
        adapted, answers = model.adapt(memory), context.Queue()
        adapted.score(["w1"])
        child = context.Process(target=exec, args=(IN_CHILD, {"given": (memory, adapted, answers)}))
        child.start()
        assert answers.get(timeout=200) == [False, False]
        child.join()
        assert (len(memory), adapted.score(["yak"]).oov[0]) == (size, size == 1)


IN_CHILD = """
memory, adapted, answers = given
memory.add(["yak"])
answers.put(adapted.score(["zebra", "yak"]).oov.tolist())
"""


def test_removed_text_leaves_the_file_and_deleted_text_leaves_its_log_too(tmp_path):
    def stored():
        return b"".join(path.read_bytes() for path in tmp_path.iterdir())

    memory, other = Memory("secret-name", tmp_path / "m.db"), Memory("other", tmp_path / "m.db")
    other.add(["kept words"])
    for turn in range(30):
        memory.add([f"confidential {turn} " * 300, "confidential"], [turn % 7, f"private{turn}"])
    assert b"confidential" in stored()
    memory.delete()
    assert [word for word in (b"confidential", b"private", b"secret") if word in stored()] == []
    assert b"kept words" in stored()
    assert (tmp_path / "m.db").stat().st_mode & 0o077 == 0


def test_a_file_that_is_removed_in_use_takes_no_write_and_queries_go_on(tmp_path, model):
    memory = Memory("acme", tmp_path / "m.db")
    memory.add(["zebra"])
    adapted = model.adapt(memory)
    before = adapted.score(["zebra"]).log10_probs
    (tmp_path / "m.db").unlink()
    with pytest.raises(GramserveError, match=r"m\.db: No such file") as refusal:
        memory.add(["lost"])
    assert refusal.value.code == "database_unavailable"
    assert adapted.score(["zebra"]).log10_probs == before
    with pytest.raises(GramserveError, match=r"m\.db"):
        model.adapt(memory).score(["zebra"])


def test_a_database_that_is_restored_from_a_backup_is_followed(tmp_path, model):
    def copy(source, target):
        with contextlib.closing(sqlite3.connect(source)) as one:
            one.backup(other := sqlite3.connect(target))
            other.close()

    memory = Memory("acme", live := tmp_path / "m.db")
    memory.add(["zebra"])
    copy(live, tmp_path / "backup.db")
    adapted = model.adapt(memory)
    for later in (["yak"], ["elk"], ["emu", "ant"], []):
        for word in later:
            memory.add([word])
        assert set(adapted.vocabulary()) - set(model.vocabulary()) == {"zebra", *later}
        copy(tmp_path / "backup.db", live)


@pytest.mark.slow
def test_postgresql_that_restarts_or_refuses(postgresql):
    url = postgresql.new_database()
    memory = pickle.loads(pickle.dumps(Memory("acme", url)))
    memory.add(["confidential"])
    postgresql.stop()
    try:
        with pytest.raises(GramserveError, match="Cannot use the PostgreSQL database"):
            Memory("acme", url)
    finally:
        postgresql.start()
    assert len(memory) == 1
    memory.delete()
    assert "confidential" not in postgresql.dump(url)
    with pytest.raises(GramserveError, match="password authentication failed") as refusal:
        Memory("acme", url.replace(PASSWORD, f"{PASSWORD}x"))
    assert PASSWORD not in str(refusal.value)


def assert_is_the_kept_database(place):
    kept = json.loads((FIXTURES / "memories" / "v1.json").read_text(encoding="utf-8"))
    base = gramserve.load(FIXTURES / "v1-trie.gslm")
    for name, own in kept.items():
        memory = Memory(name, place)
        assert (memory.info(), memory.sentences()) == (own["info"], own["sentences"])
        scores = base.adapt(memory).logprob(own["sentences"].values()).log10_probs
        assert scores == pytest.approx(own["scores"], 1e-9)
    Memory("deleted", place).add(["again"])
    assert Memory("deleted", place).info()["revision"] == 3


def test_the_sqlite_file_of_the_first_schema_opens_and_a_later_one_is_refused(tmp_path):
    path = Path(shutil.copy(FIXTURES / "memories" / "v1.db", tmp_path))
    assert_is_the_kept_database(path)
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE gramserve_schema SET version = 99")
    with pytest.raises(GramserveError, match=r"version 99 .* Upgrade gramserve"):
        Memory("acme", path)


@pytest.mark.slow
def test_the_postgresql_dump_of_the_first_schema_opens(postgresql):
    url = postgresql.new_database()
    postgresql.run(url, (FIXTURES / "memories" / "v1.sql").read_text(encoding="utf-8"))
    assert_is_the_kept_database(url)


def test_a_pickle_of_a_memory_in_ram_keeps_its_ids_and_takes_writes(model):
    memory = Memory("acme")
    for word in ("llama", "zebra", "okapi", "gnu", "yak"):
        memory.add([word])
    copy = pickle.loads(pickle.dumps(memory))
    assert model.adapt(copy).vocabulary() == model.adapt(memory).vocabulary()
    copy.add(["elk " * 10_000] * 20)
    assert (len(memory), len(copy)) == (5, 25)
