"""`gramserve memory`, and the query commands' `--memory`."""

import contextlib
import json
import sqlite3

import pytest
from pytest import approx

import gramserve
from tests.reference import WithMemory
from tests.support import messages_of, run


@pytest.mark.parametrize("by_url", [True, False])
def test_add_query_remove_list_and_delete(served, name, model_path, plain_base, by_url):
    place = served.url if by_url else served.database
    target = [served.url] if by_url else [model_path, "--memories", served.database]
    for added in (3, 0):  # the same lines again get the same ids
        _, said = messages_of("memory", "add", place, name, input=b"zebra w1\n\ngnu\nzebra w1\n")
        assert f"Added {added} sentences to {name}, which now has 3." in said
    plain = WithMemory(plain_base, [["zebra", "w1"], ["gnu"], ["zebra", "w1"]])
    asked = {"stdin": b"zebra w1\n"}
    assert float(run("logprob", *target, "--memory", name, **asked)) == approx(
        plain.sentence("zebra w1"), abs=1e-5
    )
    assert float(run("score", *target, "--memory", name, **asked)) == approx(
        plain.word(("zebra", "w1")), abs=1e-5
    )
    assert json.loads(run("perplexity", *target, "--memory", name, "--json", **asked))["oov"] == 0
    assert run("next", *target, "--memory", name, "--prefix", "g", **asked).startswith("gnu ")
    first = json.loads(run("memory", "export", place, name).splitlines()[0])["id"]
    assert "no sentence for 1 id" in run("memory", "remove", place, name, first, "absent", status=1)
    listed = {each["name"]: each for each in json.loads(run("memory", "list", place, "--json"))}
    assert listed[name]["sentences"] == 2
    assert name in run("memory", "list", place)
    run("memory", "delete", place, name)
    assert "no memory" in run("logprob", *target, "--memory", name, **asked, status=1)


def test_importing_an_export_gives_the_same_memory(tmp_path, served, name):
    own = gramserve.Memory(name, served.database, k=2.5)
    own.add(
        [" two\nlines ", "", "é😀", "123", *["w1"] * 1200], ["a/b", 7, "007", "x", *range(10, 1210)]
    )
    run("memory", "export", served.url, name, "-o", tmp_path / "out.jsonl.gz")
    run("memory", "add", tmp_path / "new.db", "copy", tmp_path / "out.jsonl.gz")
    copy = gramserve.Memory("copy", tmp_path / "new.db")
    assert list(copy.sentences().items()) == list(own.sentences().items())
    assert copy.info()["k"] == 2.5


@pytest.mark.parametrize(
    ("file", "content", "flags", "expected"),
    [
        (
            "a.csv",
            "\ufeffID;Text\r\n1;a cat\r\n2;\r\n3;a dog\r\n",
            [],
            {"1": "a cat", "3": "a dog"},
        ),
        (
            "a.tsv",
            "key\ten\tde\nk\ta cat\tdie Katze\n",
            ["--field", "de", "--id-field", "key"],
            {"k": "die Katze"},
        ),
        ("a.json", '[{"id": 1, "text": "a\\nb"}]', ["--id-field", "none"], ["a", "b"]),
        ("a.txt", "\ufeffa cat\r\na dog", [], ["a cat", "a dog"]),
        ("a.txt", "", [], []),
    ],
)
def test_files_as_people_have_them(tmp_path, file, content, flags, expected):
    (tmp_path / file).write_bytes(content.encode())
    run("memory", "add", tmp_path / "m.db", "acme", tmp_path / file, *flags)
    held = gramserve.Memory("acme", tmp_path / "m.db").sentences()
    assert (held if isinstance(expected, dict) else list(held.values())) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"id": 1, "text": "a"}\n{"id": 1, "text": "b"}\n', "line 2: the id '1' is repeated"),
        (b'{"id": 1, "text": "a"}\n{"text": "b"}\n', "line 2: the sentence needs an id"),
        (b"a cat\n" + b"long " * 20_000, "line 2: the sentence is over 65,536 bytes"),
        (b"a cat\ncaf\xe9 noir\n", "line 2: byte 0xe9 is not UTF-8"),
    ],
    ids=["repeated", "missing", "long", "latin-1"],
)
def test_a_bad_line_is_named_before_anything_is_written(tmp_path, content, words):
    assert words in run("memory", "add", tmp_path / "m.db", "acme", stdin=content, status=1)
    assert list(tmp_path.iterdir()) == []


def test_mistaken_commands(tmp_path, served, model_path):
    absent = tmp_path / "typo.db"
    assert "does not exist" in run("memory", "list", absent, status=1)
    assert "does not exist" in run(
        "score", model_path, "--memory", "a", "--memories", absent, status=1
    )
    assert "give both --memory" in run("score", model_path, "--memory", "a", status=1)
    itself = served.database, "a", "-o", served.database
    assert "the database itself" in run("memory", "export", *itself, status=1)
    assert not absent.exists()


def test_another_programs_database_is_left_as_it_was(tmp_path):
    with contextlib.closing(sqlite3.connect(path := tmp_path / "app.db")) as other:
        other.execute("CREATE TABLE users (name)")
    before = path.read_bytes()
    assert "holds no memories" in run("memory", "list", path, status=1)
    assert path.read_bytes() == before


def test_an_export_sets_k_whatever_the_order_of_its_fields(tmp_path):
    memory = gramserve.Memory("acme", tmp_path / "m.db", k=50)
    memory.add(["w1"])
    edited = b'{"text": "a", "by": "x", "id": 1}\n{"k": 6, "text": "b", "id": 2}\n'
    _, said = messages_of("memory", "add", tmp_path / "m.db", "acme", input=edited)
    assert "Its K is now 6." in said and memory.info()["k"] == 6


def test_a_repeated_memory_flag_applies_each(tmp_path, model_path):
    for name in "ab":
        gramserve.Memory(name, tmp_path / "m.db").add([f"own{name}"])
    command = "logprob", model_path, "--memories", tmp_path / "m.db", "--memory"
    scores = [run(*command, *f, stdin=b"owna") for f in (["a,b"], ["a", "--memory", "b"], ["b"])]
    assert scores[0] == scores[1] != scores[2]
