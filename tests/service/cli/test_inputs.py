"""Every command reads the files that a build reads, and says when they do not suit the model."""

import csv
import gzip
import json
import re
import subprocess

import pytest
from pytest import approx

import gramserve
from tests import kenlm_files
from tests.support import INPUTS, Server, build, messages_of, run

CLEAN = INPUTS / "clean.txt"


@pytest.fixture(scope="module")
def ferry(tmp_path_factory):
    return build(tmp_path_factory.mktemp("ferry"), CLEAN, order=3)


@pytest.mark.parametrize(
    ("command", "name", "flags"),
    [
        ("logprob", "documents.jsonl", ["--field", "text"]),
        ("logprob", "corpus.zip", []),
        ("perplexity", "manifest.json", ["--format", "jsonl"]),
        ("perplexity", "utterances.txt", ["--field", "2-"]),
        ("score", "clips.csv", ["--format", "csv"]),
        ("next", "treebank.conllu", ["--format", "conllu"]),
        ("arrange", "clips.tsv", ["--field", "sentence"]),
    ],
)
def test_records_get_the_answers_of_their_text(ferry, command, name, flags):
    assert run(command, ferry, INPUTS / name, *flags) == run(command, ferry, CLEAN)


def test_a_line_that_looks_like_json_keeps_its_answer(ferry):
    lines = ['{"text": "the ferry"}', "the ferry", '{"text": null}']
    output, messages = messages_of("logprob", ferry, input="\n".join(lines).encode())
    assert list(map(float, output.split())) == approx(
        gramserve.load(ferry).logprob(lines).log10_probs
    )
    assert "looks like JSON" in messages and "--field" in messages


def test_an_answer_names_its_record(ferry):
    records = b'{"text": "the ferry\\nthe bus"}\n\n{"text": null}\n{"text": "we"}\n'
    output, messages = messages_of("logprob", ferry, "--field", "text", "--json", input=records)
    rows = list(map(json.loads, output.splitlines()))
    assert [(row["line"], row["token_count"]) for row in rows] == [(1, 3), (1, 3), (3, 1), (4, 2)]
    assert messages.count("line 1: the record has several lines") == 1


def test_only_a_record_of_several_lines_draws_a_warning(ferry):
    for last, warnings in (("we", 0), ("we\nwe", 1)):
        array = json.dumps([{"text": "the ferry"}, {"text": last}]).encode()
        _, messages = messages_of("logprob", ferry, "--field", "text", input=array)
        assert messages.count("the record has several lines") == warnings


def test_loadtest_replays_records(server):
    flags = "--field", "text", "--duration", 0.2, "--json"
    figures = json.loads(run("loadtest", server.url, INPUTS / "documents.jsonl", *flags))
    assert figures["requests"] > 0 == figures["errors"]
    assert "no field 'body'" in run(
        "loadtest", server.url, INPUTS / "clips.csv", "--field", "body", status=1
    )


def test_a_classifier_is_trained_and_tested_on_records(tmp_path):
    path, table = tmp_path / "m.gslm", tmp_path / "data.csv"
    with table.open("w", newline="") as file:
        csv.writer(file).writerows(
            [("review", "stars"), ("a fine, fine film", 5), ("a dull film", 1)]
        )
    _, messages = messages_of("train-classifier", table, "-o", path)
    assert "as CSV, with labels in field 'stars' and texts in field 'review'" in messages
    assert run("classify", path, table, "--field", "review") == "5\n1\n"
    figures = json.loads(run("classify", path, table, "--label-field", "stars", "--json"))
    assert (figures["accuracy"], figures["texts"]) == (1, 2)


@pytest.mark.parametrize("command", ["serve", "logprob", "info"])
def test_a_failed_download_is_no_model(command):
    assert "Git LFS pointer" in run(command, INPUTS / "pointer.binary", status=1)
    assert "HTML page" in run(command, INPUTS / "page.binary", status=1)


def test_serving_a_corpus_says_that_it_trains(tmp_path):
    (corpus := tmp_path / "corpus.txt").write_bytes(CLEAN.read_bytes())
    with Server(corpus) as server:
        assert "is text and not a model. Training a model on it" in server.log
        assert "Found 12 sentences and 59 words" in server.log
    assert "trained on it before" in messages_of("count", corpus, input=b"the\n")[1]


@pytest.mark.parametrize("command", ["logprob", "perplexity", "score", "next", "arrange"])
def test_a_mismatch_is_named_once(tmp_path, command):
    capitals, text = (
        INPUTS / "capital-words.arpa",
        b"the ferry\n" * (30_000 if command == "logprob" else 2),
    )
    _, messages = messages_of(command, build(tmp_path, capitals), input=text)
    assert messages.count("100% of the text's words") == 1
    assert "upper case" in messages and "--uppercase" in messages


def test_uppercase_mends_that_mismatch(tmp_path):
    run("build", INPUTS / "capital-words.arpa", "-o", tmp_path / "m.gslm", "--uppercase")
    expected = run("logprob", INPUTS / "clean.arpa", stdin=b"the ferry\n")
    assert messages_of("logprob", tmp_path / "m.gslm", input=b"<s> The ferry\n") == (expected, "")


def test_a_mismatch_is_found_through_a_server_and_late_in_a_file(server, train):
    text = "\n".join(train * 6 + [line.upper() for line in train] * 6).encode()
    assert (
        "the model's words are in lower case" in messages_of("logprob", server.url, input=text)[1]
    )
    assert messages_of("logprob", server.url, input="\n".join(train).encode())[1] == ""


@pytest.mark.parametrize("remote", [False, True])
def test_both_perplexities_are_those_of_kenlms_query(
    tmp_path, model_path, server, held_out, remote
):
    gramserve.export(model_path, tmp_path / "lm.arpa")
    text = "\n".join([*held_out, "x y w1 z", ""]).encode()
    command = [kenlm_files.tool("query"), "-v", "summary", tmp_path / "lm.arpa"]
    report = subprocess.run(command, input=text, capture_output=True, check=True).stdout.decode()
    expected = list(map(float, re.findall(r"OOVs:\t(\S+)", report)))
    figures = json.loads(
        run("perplexity", server.url if remote else model_path, "--json", stdin=text)
    )
    assert [figures[name] for name in ("perplexity", "perplexity_without_oov", "oov")] == approx(
        expected, 1e-5
    )


def test_lmplzs_habits_give_its_arpa_file(tmp_path, train):
    (text := tmp_path / "text").write_text("\n".join(train) + "\n")
    run("build", "--order", 3, "--prune", 0, 0, 1, text, "-o", tmp_path / "lm.arpa.gz")
    (ours := tmp_path / "ours.arpa").write_bytes(
        gzip.decompress((tmp_path / "lm.arpa.gz").read_bytes())
    )
    flags = ["-o", "3", "-S", "50M", "--prune", "0", "0", "1", "--discount_fallback"]
    command = [kenlm_files.tool("lmplz"), *flags, "--text", text, "--arpa", tmp_path / "lmplz.arpa"]
    subprocess.run(command, capture_output=True, check=True)
    made, expected = kenlm_files.read_arpa(ours), kenlm_files.read_arpa(tmp_path / "lmplz.arpa")
    assert made.pop(("<s>",))[1] == approx(expected.pop(("<s>",))[1], abs=1e-5)
    assert made == {ngram: approx(values, abs=1e-5) for ngram, values in expected.items()}
    assert "--store is for a model file" in run(
        "build", text, "-o", ours, "--store", "tmphr", status=1
    )


@pytest.mark.parametrize("name", ["aligned.nbest", "traced.nbest"])
def test_other_n_best_lists_keep_their_fields(ferry, name):
    feature = re.compile(r" Gramserve0= \S+(?= \|\|\| \S+$)", re.MULTILINE)
    rescored, clean = (run("rescore", ferry, INPUTS / each) for each in (name, "clean.nbest"))
    assert len(feature.findall(clean)) == 2
    assert feature.findall(rescored) == feature.findall(clean)
    assert feature.sub("", rescored) == (INPUTS / name).read_text()


def test_filter_from_a_pipe_to_a_pipe(ferry):
    given = (INPUTS / "documents.jsonl").read_bytes()
    output, messages = messages_of(
        "filter", ferry, "-", "-o", "-", "--keep", 0.5, input=gzip.compress(given)
    )
    assert len([json.loads(line)["perplexity"] for line in output.splitlines()]) == 3
    assert "Read standard input as JSON lines, field 'text'" in messages
    assert "Kept 3 of 6 records" in messages and "percentile" in messages
