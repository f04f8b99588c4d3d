"""Files as people bring them give what the clean file gives, or are refused by name."""

import io
import sqlite3
import zipfile

import pytest
from pytest import approx

import gramserve
from tests.support import INPUTS, build, model_of

WORDS = [line.split("\t")[0] for line in (INPUTS / "clean-words.counts").read_text().splitlines()]


@pytest.mark.parametrize(
    ("name", "options", "clean"),
    [
        ("clean.txt", {}, "clean.txt"),
        ("documents.jsonl", {}, "clean.txt"),
        ("manifest.json", {}, "clean.txt"),
        ("clips.tsv", {}, "clean.txt"),
        ("clips.csv", {}, "clean.txt"),
        ("numbered.txt", {}, "clean.txt"),
        ("utterances.txt", {"field": "2-"}, "clean.txt"),
        ("treebank.conllu", {}, "clean.txt"),
        ("corpus.tar.gz", {}, "clean.txt"),
        ("corpus.zip", {}, "clean.txt"),
        ("padded.txt.xz", {}, "clean.txt"),
        ("stray-nul.txt", {}, "clean.txt"),
        ("counts.csv", {}, "clean.counts"),
        ("counts-spreadsheet.csv", {}, "clean.counts"),
        ("counts-with-note.tsv", {}, "clean.counts"),
        ("counts-spaced-thousands.tsv", {}, "clean.counts"),
        ("counts-as-arpa.lm", {}, "clean.counts"),
        ("ranked-words.txt", {}, "clean-words.counts"),
        ("tagged-words.txt", {"format": "counts"}, "clean-words.counts"),
        ("word-and-tag-columns.txt", {"field": "2-3", "count_field": 1}, "clean-pairs.counts"),
        ("htk-markers.arpa", {}, "clean.arpa"),
        ("capital-markers.arpa", {}, "clean.arpa"),
        ("repeated.arpa", {}, "clean.arpa"),
    ],
)
def test_a_sample_gives_the_model_of_its_clean_file(tmp_path, name, options, clean):
    format = {".txt": "text", ".counts": "counts", ".arpa": "arpa"}[(INPUTS / clean).suffix]
    expected = build(tmp_path, INPUTS / clean, "clean", format=format).read_bytes()
    assert build(tmp_path, INPUTS / name, **options).read_bytes() == expected
    if format == "text":
        gramserve.index(INPUTS / name, tmp_path / "index", **options)
        index, lines = gramserve.load(tmp_path / "index"), (INPUTS / clean).read_text().splitlines()
        assert index.count(lines).all()
        assert index.info()["tokens"] == len(" ".join(lines).split())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("damaged.txt.bz2", "truncated or corrupt bz2"),
        ("damaged.txt.xz", "truncated or corrupt xz"),
        ("pointer.binary", "Git LFS pointer"),
        ("page.binary", "HTML page"),
        ("keyboard.combined", "rank on a log scale"),
        ("tagged-words.txt", "format='counts'"),
        ("word-and-tag-columns.txt", "field='2-3' count_field=1"),
    ],
)
def test_a_sample_is_refused_by_name(tmp_path, name, message):
    with pytest.raises(gramserve.InputError, match=message):
        build(tmp_path, INPUTS / name)


@pytest.mark.filterwarnings("ignore::gramserve.BuildWarning")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("utterances.txt", "field='2-'"),
        ("stray-nul.txt", "line 1: there is a NUL"),
        ("unspaced.txt", "unit='char'"),
        ("mismatched.counts", "2-grams outnumber their contexts"),
    ],
)
def test_a_sample_gets_a_warning(tmp_path, name, message):
    with pytest.warns(gramserve.BuildWarning, match=message):
        build(tmp_path, INPUTS / name, quiet=False)


def test_counts_that_do_not_match_give_no_score_above_zero(tmp_path, exact):
    ngrams = [
        each.split("\t")[0] for each in (INPUTS / "mismatched.counts").read_text().splitlines()
    ]
    assert (
        model_of(tmp_path, INPUTS / "mismatched.counts", **exact).score(ngrams).log10_probs.max()
        <= 0
    )


def test_a_tagged_form_keeps_its_count_but_is_not_in_the_total(tmp_path):
    books = model_of(tmp_path, INPUTS / "books-tagged.tsv", name="books")
    clean = model_of(tmp_path, INPUTS / "clean-words.counts")
    assert books.score(WORDS).log10_probs == approx(clean.score(WORDS).log10_probs)
    tagged = [word for word in books.vocabulary() if "_" in word]
    assert tagged and books.count(tagged).all()


def database(folder):
    with sqlite3.connect(folder / "file") as connection:
        connection.execute("create table sentences (text)")
    connection.close()
    return (folder / "file").read_bytes()


def workbook(_):
    held = io.BytesIO()
    with zipfile.ZipFile(held, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return held.getvalue()


@pytest.mark.parametrize(
    ("make", "what"),
    [
        (database, "SQLite"),
        (workbook, "Excel spreadsheet"),
        (lambda _: b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (lambda _: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504), "Excel spreadsheet"),
        (lambda _: b"Entry not found", "server's error"),
        (lambda _: b'{"error":"Invalid username or password."}', "server's error"),
    ],
)
def test_what_is_no_corpus_is_refused_by_name(tmp_path, make, what):
    with pytest.raises(gramserve.InputError, match=what):
        build(tmp_path, make(tmp_path))


@pytest.mark.parametrize("name", ["documents.jsonl", "counts.csv", "page.binary", "clean.arpa"])
def test_format_text_takes_any_text_as_it_is(tmp_path, name):
    words, markers = set((INPUTS / name).read_text().split()), {"<s>", "</s>", "<unk>"}
    assert set(model_of(tmp_path, INPUTS / name, format="text").vocabulary()) == words | markers


def test_a_build_says_what_it_read(tmp_path):
    steps = []
    data = '{"text": "one two"}\n{"text": null}\n{"text": ""}\n{"text": "a\\nb"}\n{"text": "c"}\n'
    build(tmp_path, data.encode("utf-16"), progress=steps.append)
    assert [step for step in steps if step.startswith(("Read ", "Skipped", "Found"))] == [
        f"Read {tmp_path / 'model.input'} as JSON lines, field 'text', in UTF-16",
        "Skipped 2 empty records",
        "Found 4 sentences and 5 words. The first is 'one two'",
    ]
