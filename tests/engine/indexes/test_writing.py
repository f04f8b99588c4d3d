"""Building an index from any input, appending to it, and what happens when that goes wrong."""

import gzip
import json
import shutil
import subprocess
import sys
import threading

import pytest

import gramserve
from gramserve.container.segments import Manifest
from tests import reference, searching
from tests.subwords import train_bytes_bpe, train_sentencepiece
from tests.support import FIXTURES, PATIENCE, index_of, without_merging

RECORDS = [
    {"id": 7, "url": "http://a/é", "text": "the cat sat\non the mat"},
    {"id": 8, "url": None, "text": ""},
    {"id": 9, "url": "<b>\n", "text": "the cat ran"},
]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def write_records(path, records=RECORDS):
    path.write_bytes(gzip.compress("\n\n".join(map(json.dumps, records)).encode()))
    return path


def test_a_record_is_one_document_and_the_corpus_is_not_needed_afterwards(tmp_path):
    source = write_records(tmp_path / "pages.jsonl.gz")
    gramserve.index(source, tmp_path / "index", keep_fields="url, id")
    source.unlink()
    index = gramserve.load(tmp_path / "index")
    assert index.count(["sat on", "sat\non", "mat the"]).tolist() == [1, 1, 0]
    common = {"position": 1, "before": "the", "file": str(source)}
    assert index.find(["cat"]).matches[0] == [
        common | {"document": 2, "after": "ran", "line": 5, "fields": {"url": "<b>\n", "id": "9"}},
        common
        | {"document": 0, "after": "sat on the mat", "line": 1}
        | {"fields": {"url": "http://a/é", "id": "7"}},
    ]


def test_fields_are_kept_through_appends_and_merges(tmp_path):
    many = [{"id": f"n{i}", "text": f"word{i} shared"} for i in range(100)]
    gramserve.index(write_records(tmp_path / "a.gz", many), tmp_path / "index", keep_fields=["id"])
    index_of(tmp_path, ["plain shared"], name="index")
    gramserve.index(write_records(tmp_path / "b.gz"), tmp_path / "index", append=True)
    index = gramserve.load(tmp_path / "index")
    found = [own[0] for own in index.find(["word0", "word77", "plain", "ran"]).matches]
    assert [each["fields"] for each in found] == [{"id": "n0"}, {"id": "n77"}, {}, {"id": "9"}]
    assert [(each["document"], each["line"]) for each in found] == [
        (0, 1),
        (77, 155),
        (100, 1),
        (103, 5),
    ]
    assert index.info()["segments"] == 1


@pytest.mark.parametrize(
    ("name", "text", "options", "fields"),
    [
        ("t.csv", 'id,text\r\nx,"the cat\r\nsat"\r\ny,a dog ran\r\n', {}, {"id": "x"}),
        ("t.wiki", '<doc id="4" url="u" title="T">\nthe cat\nsat\n</doc>\n', {}, {"url": "u"}),
        ("t.po", 'msgid "la"\nmsgstr "the cat sat"\n', {}, {"source": "la"}),
        ("t.txt", "\ufeffthe cat sat", {"encoding": "utf-16-le"}, {}),
    ],
)
def test_other_formats(tmp_path, name, text, options, fields):
    (tmp_path / name).write_bytes(text.encode(options.get("encoding", "utf-8")))
    gramserve.index(tmp_path / name, tmp_path / "index", keep_fields=list(fields), **options)
    ((match,),) = gramserve.load(tmp_path / "index").find(["the cat sat"]).matches
    assert (match["document"], match["fields"]) == (0, fields)


@pytest.mark.parametrize(
    ("text", "options", "problem"),
    [
        ("the cat\t3\na dog\t2\n", {}, "counts.*which has no documents"),
        ("", {}, "the input is empty"),
        ("the cat sat\n", {"keep_fields": "url"}, "plain text, which has no fields"),
        ('{"text": "a b"}\n', {"keep_fields": "url"}, "there is no field 'url'.*'text'"),
        ("the cat\ncaf\udce9\n", {}, "line 2: byte 0xe9"),
        ("a\n" + "b " * (1 << 23) + "c" * 9000, {"memory": "1M"}, "line 2: the document is over"),
    ],
    ids=range(6),
)
def test_a_bad_input_is_named_and_leaves_nothing(tmp_path, text, options, problem):
    (tmp_path / "input").write_bytes(text.encode(errors="surrogateescape"))
    with pytest.raises(gramserve.InputError, match=problem):
        gramserve.index(tmp_path / "input", tmp_path / "index", **options)
    assert not (tmp_path / "index").exists()


def test_memory_decides_the_segments_and_no_answer(tmp_path):
    lines = reference.make_corpus(seed=3, sentences=5000)
    index = gramserve.load(index_of(tmp_path, lines, memory="1M"))
    assert index.info()["segments"] > 3
    searching.check_every_query(index, [line.split() for line in lines])
    assert index.info()["bytes"] == sum(map(len, contents(tmp_path / "corpus.idx").values()))


def test_characters(tmp_path):
    index = gramserve.load(
        index_of(tmp_path, ["我爱 你们", "cat cut"], unit="char", lowercase=True)
    )
    assert index.count(["爱 你", "爱\n你", "CAT", "们c"]).tolist() == [1, 1, 1, 0]
    assert index.phrases(["c?t", "[我你]?", "t?"]).phrases == [
        ["cat", "cut"],
        ["你们", "我爱"],
        ["t "],
    ]
    ((match,),) = index.find(["你"]).matches
    assert (match["position"], match["before"], match["after"]) == (3, "我爱 ", "们")
    assert index.next(["c", "t"], prefix="A").words == [["a"], []]


@pytest.mark.parametrize("train_tokenizer", [train_sentencepiece, train_bytes_bpe])
def test_subwords_are_given_back_as_text(tmp_path, train_tokenizer):
    lines = ["the lobster sat on the mat", "a café had the lobster"]
    train_tokenizer(tmp_path / "pieces", lines * 5, 25)
    folder = index_of(tmp_path, lines[:1], tokenizer=tmp_path / "pieces")
    (tmp_path / "pieces").unlink()
    index = gramserve.load(index_of(tmp_path, lines[1:]))
    assert (folder.name, index.info()["unit"]) == ("corpus.idx", "piece")
    ((match,),) = index.find([" had"], window=99).matches
    assert (match["before"].strip(), match["after"].strip()) == ("a café", "the lobster")
    assert index.overlap(lines, min_length=3).shares.tolist() == [1, 1]
    assert index.phrases([" the lobster"]).counts[0].sum() >= 1


def test_case_and_punctuation_can_be_ignored(tmp_path):
    lines = ["“Don’t,” he said — it’s $5 (ﬁne)!"]
    index = gramserve.load(index_of(tmp_path, lines, lowercase=True, normalize="no-punctuation"))
    found = index.overlap(["don't he SAID; its 5 fine."], min_length=6, details=True)
    assert (found.shares[0], found.tokens) == (1, [["dont", "he", "said", "its", "5", "fine"]])


def test_a_hundred_appends_leave_few_segments_and_the_first_untouched(tmp_path, monkeypatch):
    monkeypatch.setattr("gramserve.indexes.pipeline._LIGHT_SEGMENT", 0)
    lines = reference.make_corpus(seed=3, sentences=3000)
    folder = index_of(tmp_path, lines)
    (first,) = folder.glob("segment-*")
    before, most = first.stat(), 0
    for number in range(100):
        lines.append(f"w1 new{number} w2")
        most = max(most, gramserve.load(index_of(tmp_path, lines[-1:])).info()["segments"])
    index = gramserve.load(folder)
    assert 3 < most <= 8
    assert (first.stat().st_ino, first.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert len(list(folder.glob("segment-*"))) == index.info()["segments"]
    searching.check_every_query(index, [line.split() for line in lines])


def test_an_append_keeps_the_way_that_text_is_cut(tmp_path):
    folder = index_of(tmp_path, ["A, b"], tokenizer="basic", lowercase=True)
    index_of(tmp_path, ["a, B"]), index_of(tmp_path, ["A,b"], lowercase=True)
    assert gramserve.load(folder).count(["a , b"]).tolist() == [3]
    for options in ({"tokenizer": "whitespace"}, {"unit": "char"}, {"normalize": "nfc"}):
        with pytest.raises(gramserve.BuildError, match="built with tokenizer='basic'"):
            index_of(tmp_path, ["a"], **options)


def test_only_a_build_of_the_same_files_replaces_an_index(tmp_path):
    (tmp_path / "data").mkdir()
    folder = index_of(tmp_path / "data", ["a b"], ["c d"])
    before = contents(folder)
    with pytest.raises(
        gramserve.BuildError, match=r"part-1\.txt, which would be lost.*append=True"
    ):
        gramserve.index(tmp_path / "data" / "part-0.txt", folder)
    assert contents(folder) == before
    gramserve.index(tmp_path / "data", folder, uppercase=True)  # which is not read as an input
    assert gramserve.load(folder).phrases(["? ?"]).phrases == [["A B", "C D"]]
    assert len(contents(folder)) == 3
    with pytest.raises(gramserve.BuildError, match=r"holds corpus\.idx"):
        gramserve.index(tmp_path / "data" / "part-0.txt", tmp_path / "data")
    with pytest.raises(gramserve.InputError, match="is a corpus index"):
        gramserve.build(folder, tmp_path / "model.gslm")


def test_a_second_writer_is_refused_and_readers_are_not(tmp_path):
    folder, outcomes = index_of(tmp_path, ["a b"]), []

    def meanwhile(_):
        with pytest.raises(gramserve.BuildError, match="Another process is writing"):
            gramserve.index(tmp_path / "part-0.txt", folder, append=True)
        outcomes.append(gramserve.load(folder).count(["a b"]).item())

    index_of(tmp_path, ["a b"], progress=meanwhile)
    assert (set(outcomes), gramserve.load(folder).count(["a b"]).item()) == ({1}, 2)


def test_an_index_can_be_opened_at_any_moment_of_many_appends(tmp_path):
    folder = index_of(tmp_path, ["a b"])
    held = gramserve.load(folder)
    writer = threading.Thread(target=index_of, args=[tmp_path, *[["a b"]] * 60])
    writer.start()
    while writer.is_alive():
        index = gramserve.load(folder)
        assert index.count(["a b"]).item() == index.info()["documents"]
    assert (held.count(["a b"]).item(), gramserve.load(folder).count(["a b"]).item()) == (1, 61)


KILLED = """
import os, signal, sys, gramserve
left = int(sys.argv[3])

def kill_at_a_change(event, arguments):
    global left
    if event in ("os.rename", "os.remove") and str(arguments[0]).startswith(sys.argv[2]):
        if (left := left - 1) < 0:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_at_a_change)
gramserve.index(sys.argv[1], sys.argv[2], append=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("old", [0, 1])
def test_a_writer_that_is_killed_at_any_step_leaves_the_old_index_or_the_new(tmp_path, old):
    index_of(tmp_path, ["a b"], name="first")
    source, seen = tmp_path / "part-0.txt", set()
    for step in range(30):
        folder = tmp_path / f"index-{step}"
        if old:
            shutil.copytree(tmp_path / "first", folder)
        command = [sys.executable, "-c", KILLED, source, folder, str(step)]
        status = subprocess.run(command, timeout=PATIENCE).returncode
        has_any = (folder / "manifest.json").exists()
        count = gramserve.load(folder).count(["a b"]).item() if has_any else 0
        seen.add((status, count))
        gramserve.index(source, folder, append=True)
        assert gramserve.load(folder).count(["a b"]).item() == count + 1
        assert len({path.name for path in folder.iterdir()} - {".lock"}) == 3
        if status == 0:
            break
    assert seen == {(-9, old), (-9, old + 1), (0, old + 1)}


def test_damage_is_refused_and_a_writer_then_removes_nothing(tmp_path):
    with without_merging():
        whole = index_of(tmp_path, ["a b"], ["c d e"])
    first, second = (path.name for path in sorted(whole.glob("segment-*")))
    manifest, data = json.loads((whole / "manifest.json").read_text()), (whole / first).read_bytes()
    shorter = json.dumps(manifest | {"segments": manifest["segments"][:1]}, indent=1)
    faults = [
        (second, None, "Cannot open .*segment-0001"),
        (second, data, "not what the index's manifest lists"),
        (first, data[:-9], "truncated"),
        (first, data[:64] + b"\x55" + data[65:], "fails its checksum"),
        ("manifest.json", json.dumps(manifest | {"format": 2}, indent=1).encode(), "Upgrade"),
        ("manifest.json", shorter.encode(), "missing or damaged"),
        ("manifest.json", None, "missing or damaged"),
    ]
    for number, (name, content, problem) in enumerate(faults):
        folder = shutil.copytree(whole, tmp_path / str(number))
        (folder / name).unlink() if content is None else (folder / name).write_bytes(content)
        before = contents(folder)
        with pytest.raises(gramserve.ModelFileError, match=problem):
            gramserve.load(folder)
        with pytest.raises(gramserve.ModelFileError):
            index_of(tmp_path, ["f"], name=folder.name)
        assert contents(folder) == before
    for name in (first, "manifest.json"):
        with pytest.raises(gramserve.ModelFileError, match="folder"):
            gramserve.load(whole / name)


def test_totals_and_numbers_of_documents_pass_32_bits(tmp_path):
    """The manifest says that the first segment stands for billions of documents."""
    with without_merging():
        folder = index_of(tmp_path, ["a"], ["b", "c"])
    manifest = Manifest.of_folder(folder)
    manifest.segments[0] = manifest.segments[0]._replace(documents=5 << 32, tokens=7 << 32)
    (folder / "manifest.json").write_bytes(manifest.dumps())
    index = gramserve.load(folder)
    assert index.find(["c"]).matches[0][0]["document"] == (5 << 32) + 1
    assert (index.info()["tokens"], index.count(["c"]).dtype) == ((7 << 32) + 2, "int64")


def test_the_kept_index_of_each_format_gives_its_answers_and_takes_an_append(tmp_path):
    folders = list(FIXTURES.glob("v*.idx"))
    assert folders
    for kept in folders:
        index = gramserve.load(folder := shutil.copytree(kept, tmp_path / kept.name))
        lines = [*reference.make_corpus(seed=4, sentences=40), "the cat sat"]
        searching.check_every_query(index, [line.split() for line in lines])
        ((match,),) = index.find(["the cat"]).matches
        assert (match["file"], match["line"], match["fields"]) == ("new.jsonl", 1, {"id": "é"})
        assert index.info()["segments"] == 2
        index = gramserve.load(index_of(tmp_path, ["the cat"], name=folder.name))
        assert index.find(["the cat"], offset=1).matches == [[match]]
