"""The Teach view, against what the server's memories then hold."""

import json

import pytest

from gramserve_client import Client
from tests.support import run

pytestmark = pytest.mark.slow


@pytest.fixture
def client(served):
    with Client(served.url, model="news") as opened:
        yield opened


def import_file(console, path, data, outcome):
    path.write_bytes(data)
    console.find("#file").send_keys(str(path))
    console.shows("#written", outcome)


def test_a_sentence_is_added_changes_the_score_and_is_removed(console, client):
    def perplexity(model):
        return f"{model.perplexity([text]).perplexities[0]:.1f}"

    text = "w1 <b>zebra</b> w2\nw1 zebra's"
    console.open(model="news", view="teach").paste("#teach-text", text).click("#add")
    assert "Name the memory first" in console.text("#written")
    assert "ASCII letters" in console.paste("#memory", "../a b").text("#problem")
    assert "no memory zoo yet" in console.paste("#memory", "zoo").text("#results")
    assert console.texts(".perplexity") == [perplexity(client)]

    console.click("#add").shows(".listing", "zoo has 2 sentences")
    taught = console.settle().texts(".perplexity")
    assert taught == [perplexity(client), perplexity(client.adapt("zoo"))]
    assert float(taught[1]) < float(taught[0])
    assert console.texts(".taught span") == text.split("\n")
    written, *_, adapted, _ = console.curl()
    assert (written["revision"], adapted["oov_counts"]) == (1, [0])
    console.click("#to-score").paste("#score-text", text).choose("#compare", "memory:zoo")
    assert console.texts(".perplexity") == taught

    console.click("#to-teach").click("#remove-0").shows(".listing", "zoo has 1 sentence")
    assert list(client.memory("zoo").sentences().values()) == ["w1 zebra's"]
    assert console.settle().focused() == "remove-0"
    console.click("#remove-0").shows(".listing", "zoo has 0 sentences")
    assert console.settle().texts(".perplexity") == [taught[0]] * 2
    assert console.focused() == "teach-text"

    for answer in ("dismiss", "accept"):
        assert "zoo" in [memory["name"] for memory in client.memories()]
        console.find("#delete").click()
        getattr(console.driver.switch_to.alert, answer)()
    console.shows("#results", "no memory zoo yet")
    assert "zoo" not in [memory["name"] for memory in client.memories()]


def test_an_import_is_the_command_lines_and_adds_nothing_twice(console, client, served, tmp_path):
    lines = [f"w1 größe{i}" for i in range(1200)] + ["", " w2 ", "w1 größe0"]
    data, path = "\r\n".join(lines).encode("utf-16"), tmp_path / "lines.txt"
    console.open(model="news", view="teach", memory="imported")
    import_file(console, path, data, "Saved 1,202 sentences")
    run("memory", "add", served.url, "by-command", path)
    assert client.memory("imported").sentences() == client.memory("by-command").sentences()
    import_file(console, path, "\n".join(lines[:30]).encode("utf-8-sig"), "Saved 30 sentences")
    console.shows(".listing", "has 1,202 sentences")
    assert len(client.memory("imported")) == 1202
    assert console.settle().click("#newer").texts(".taught span") == lines[20:40]
    assert console.click("#older").texts(".taught span") == lines[:20]


def test_an_export_keeps_its_ids_and_other_files_are_refused(console, client, tmp_path):
    records = [{"id": "a/1", "text": "w1 gnu", "k": 2}, {"id": "b", "text": "", "k": 2}]
    exported = "".join(json.dumps(record) + "\n" for record in records).encode()
    console.open(model="news", view="teach", memory="restored")
    import_file(console, tmp_path / "old.txt", "größe".encode("latin-1"), "not text in UTF-8")
    import_file(console, tmp_path / "a.tmx", b"<tmx/>", "gramserve memory add reads")
    import_file(console, tmp_path / "cut.jsonl", exported + b'{"id": ', "Record 3 of cut.jsonl")
    import_file(console, tmp_path / "empty.txt", b"\n", "no sentences to add")
    assert "restored" not in [memory["name"] for memory in client.memories()]
    import_file(console, tmp_path / "export.jsonl", exported, "Saved 2 sentences")
    memory = client.memory("restored")
    assert (memory.sentences(), memory.info()["k"]) == ({"a/1": "w1 gnu", "b": ""}, 2)
    memory.add(["from elsewhere"])
    console.shows(".taught", "from elsewhere")
