"""The commands on files of marked-up text."""

import gzip
import json
import re

import pytest

from tests.reading import MARKED_UP, saved
from tests.support import build, messages_of, needs, run

SECOND = "a gull sits on the wall\nwe board the ferry together\nthe island is an hour away\n"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return build(tmp_path_factory.mktemp("marked"), SECOND)


def test_whole_records_of_wet_are_kept_and_another_reader_takes_them(tmp_path, model):
    warcio, output = needs("warcio"), tmp_path / "kept.warc.wet.gz"
    run("filter", model, MARKED_UP / "crawl.warc.wet", "-o", tmp_path / "all.wet")
    run("filter", model, tmp_path / "all.wet", "-o", output, "--keep", 0.5)
    with output.open("rb") as file:
        found = [(r.rec_headers, r.content_stream().read()) for r in warcio.ArchiveIterator(file)]
    (info, _), (headers, text) = found
    assert (info["WARC-Type"], text.decode()) == ("warcinfo", SECOND)
    assert 1 < float(headers["Gramserve-Perplexity"]) < 5
    assert gzip.decompress(output.read_bytes()).count(b"Gramserve-Perplexity") == 1


@pytest.mark.parametrize("name", ["crawl.warc.wet", "wikiextractor.txt"])
def test_bare_documents_are_as_they_were_and_a_damaged_one_is_set_aside(tmp_path, model, name):
    data, rejects = (MARKED_UP / name).read_bytes(), tmp_path / "bad"
    assert run("filter", model, MARKED_UP / name, "--bare", "-o", "-") == data.decode()
    damaged = saved(tmp_path, data.replace(b"tide", b"t\xefde"))
    kept = run("filter", model, damaged, "-o", "-", "--rejects", rejects)
    assert (b"de is high" in rejects.read_bytes(), "de is high" in kept) == (True, False)
    assert len(re.findall(r"(?i)perplexity(: |=.)\d", kept)) == 1


def test_a_bitext_gets_another_column_and_other_formats_become_json_lines(tmp_path, model):
    bitext = run("filter", model, MARKED_UP / "triple-bar.en-de", "--field", 1, "-o", "-")
    assert re.fullmatch(r"the ferry .* \|\|\| die .* Mittag \|\|\| [\d.]+", bitext.split("\n")[0])
    source, flags = MARKED_UP / "gettext.po", ("--language", "en", "--keep", 0.5, "-o")
    run("filter", model, source, *flags, tmp_path / "kept.jsonl")
    kept = map(json.loads, (tmp_path / "kept.jsonl").read_text().splitlines())
    assert [each["text"] for each in kept] == SECOND.splitlines()
    for output in (tmp_path / "kept.po", f"{tmp_path}/folder/"):
        assert "JSON lines" in run("filter", model, source, *flags, output, status=1)


def test_queries_read_them_unless_they_could_be_lines_of_queries(model):
    expected = run("logprob", model, MARKED_UP / "stm.clean.txt")
    assert run("logprob", model, MARKED_UP / "gettext.po", "--language", "en") == expected
    asked, said = messages_of("logprob", model, MARKED_UP / "stm.stm", "--format", "stm")
    assert (asked, "skipped 1 ignored segment" in said) == (expected, True)
    assert "--format stm" in messages_of("logprob", model, MARKED_UP / "stm.stm")[1]
    for name in ("subtitles.srt", "testset.sgm", "crawl.warc.wet"):
        assert run("logprob", model, MARKED_UP / name) == expected


def test_a_newer_export_replaces_a_memorys_sentences(tmp_path):
    database, source = tmp_path / "m.db", MARKED_UP / "bare-xml.xliff"
    newer = saved(tmp_path, source.read_text().replace("chauffez", "allumez"))
    for each in (source, newer):
        run("memory", "add", database, "acme", each)
    rows = list(map(json.loads, run("memory", "export", database, "acme").splitlines()))
    assert len(rows) == 6
    assert {row["id"]: row["text"] for row in rows}["app/s0"].startswith("allumez")
