"""`gramserve index`, `find`, `phrases` and `overlap`, and the older commands on an index."""

import json

import pytest

import gramserve
from tests.support import index_of, messages_of, run

CORPUS = ["the cat sat on the mat", "", "a dog sat on \x1b[2J the cat"]
BENCHMARK = [
    {"id": 1, "question": "The cat sat on the mat!"},
    {"id": 2, "question": "Who sat on the fence, and why did he do it there?"},
    {"id": 3, "question": "A cat is here"},
]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    records = (json.dumps({"id": f"d{i}", "text": text}) for i, text in enumerate(CORPUS))
    flags = "--keep-fields", "id", "--lowercase", "--normalize", "no-punctuation"
    _, said = messages_of(
        "index", "-", "-o", folder / "index", *flags, input="\n".join(records).encode()
    )
    assert "Found 3 documents and 13 words" in said
    assert "index of 3 documents and 13 tokens in 1 segment" in said
    return folder / "index"


def test_the_queries(small):
    assert run("count", small, stdin=b"the cat sat on the mat\nThe Cat\n\n") == "1\n2\n0\n"
    assert run("find", small, "--window", 2, stdin=b"sat on\nthe dog\n").splitlines() == [
        "sat on: 2 matches",
        "  standard input:3: a dog [sat on] \\x1b2j the  id=d2",
        "  standard input:1: the cat [sat on] the mat  id=d0",
        "the dog: 0 matches",
    ]
    assert run("phrases", small, "-k", 2, stdin=b"the ?\n") == "the cat 2\tthe mat 1\n"
    assert json.loads(run("next", small, "--json", "-k", 1, stdin=b"zebra sat\n")) == {
        "words": ["on"],
        "log10_probs": [0.0],
        "counts": [2],
        "context_length": 1,
    }


@pytest.mark.slow
def test_json_and_a_servers_url(index_server, folder):
    index = gramserve.load(folder)
    found = json.loads(run("find", index_server.url, "--json", "--offset", 3, stdin=b"w1 w2\n"))
    assert found["matches"] == index.find(["w1 w2"], offset=3).matches[0]
    listed = json.loads(run("phrases", index_server.url, "--json", stdin=b"w1 ?\n"))
    assert listed["counts"] == index.phrases(["w1 ?"]).counts[0].tolist()
    assert (
        run("overlap", index_server.url, "--min-length", 1, stdin=b"w1 zebra\n")
        == "w1 zebra\t1\t0.5\n"
    )


def test_overlap_adds_to_each_record_and_sums_up(small, tmp_path):
    (tmp_path / "test.jsonl").write_text("".join(f"{json.dumps(each)}\n" for each in BENCHMARK))
    written, said = messages_of(
        "overlap", small, tmp_path / "test.jsonl", "--min-length", 3, "--details"
    )
    assert list(map(json.loads, written.splitlines())) == [
        BENCHMARK[0] | {"longest": 6, "share": 1, "spans": [{"start": 0, "length": 6, "count": 1}]},
        BENCHMARK[1]
        | {"longest": 3, "share": 0.25, "spans": [{"start": 1, "length": 3, "count": 1}]},
        BENCHMARK[2] | {"longest": 1, "share": 0, "spans": []},
    ]
    assert said.splitlines()[-3:] == [
        "Dirty, with a match of at least 3 tokens: 2 (66.7%) of 3 records",
        "With at least 20% of their tokens in such matches: 2 (66.7%)",
        "With at least 80% of their tokens in such matches: 1 (33.3%)",
    ]


@pytest.mark.slow
def test_overlap_of_tables_and_its_refusals(small, tmp_path):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(BENCHMARK), tmp_path / "test.parquet")
    run("overlap", small, tmp_path / "test.parquet", "-o", tmp_path / "out.parquet")
    assert pyarrow.parquet.read_table(tmp_path / "out.parquet")["longest"].to_pylist() == [6, 3, 1]
    (table := tmp_path / "test.csv").write_text('id,text\n1,"The cat,\nsat"\n')
    assert run("overlap", small, table) == 'id,text,longest,share\n1,"The cat,\nsat",3,0.0\n'
    assert "needs JSON" in run("overlap", small, table, "--details", status=1)
    assert "also an input" in run("overlap", small, table, "-o", table, status=1)
    assert "an index is a folder" in run("overlap", table, small, status=1)
    broken = b'{"text": "a b"}\n{"text": "c d"}\n{"text": \n'
    assert "line 3" in run("overlap", small, "-o", tmp_path / "out", stdin=broken, status=1)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_benchmark_in_another_case_is_not_called_clean_in_silence(tmp_path):
    _, said = messages_of("overlap", index_of(tmp_path, CORPUS), input=b"THE CAT SAT ON THE MAT\n")
    assert "--lowercase" in said


@pytest.mark.slow
def test_info_verify_and_the_commands_that_an_index_cannot_serve(small, tmp_path):
    assert "bits per token" in run("info", small)
    assert run("verify", small).startswith(f"{small}: ok, ")
    assert "Compiled 0" in run("warmup", small)
    for command in (["logprob"], ["perplexity"], ["export", "-o", tmp_path / "out"], ["classify"]):
        assert "index" in run(command[0], small, *command[1:], stdin=b"a\n", status=1)
    assert "index" in run("filter", small, "-", "-o", "-", stdin=b"a\n", status=1)
    assert "index" in run("compare", small, small, "--text", "-", stdin=b"a\n", status=1)
    assert "index" in run("mix", small, small, "-o", tmp_path / "m", "--weights", "1,1", status=1)
