"""The help, and the refusals and warnings of commands that the other tests do not provoke."""

import json
import os

import pytest

import gramserve
from tests.fixtures.surface import surface
from tests.support import FIXTURES, build, messages_of, run, train_classifier

TRIE = FIXTURES / "v1-trie.gslm"


def test_the_help_lists_every_command_and_the_version_is_shown():
    listed = [line.split()[0] for line in run("--help").splitlines() if line.startswith("  ")]
    commands = {name.split()[1] for name in surface() if name.startswith("gramserve ")}
    assert commands <= set(listed)
    assert run("--version").startswith("gramserve 0.")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lowercase": True, "uppercase": True}, "contradict each other"),
        ({"uppercase": True, "normalize": "cc-net"}, "gives lower case"),
        ({"format": "text", "thousands": ","}, "are for counts"),
        ({"vocabulary_field": "word"}, "Name that too"),
    ],
)
def test_options_that_contradict_each_other(tmp_path, options, words):
    with pytest.raises(gramserve.BuildError, match=words):
        build(tmp_path, "a b\n", **options)


def test_no_input_at_all(tmp_path):
    for inputs, words in (([], "There is no input"), (tmp_path, "holds no data files")):
        with pytest.raises(gramserve.InputError, match=words):
            gramserve.build(inputs, tmp_path.parent / "model.gslm")


def test_what_export_refuses_and_that_it_writes_to_a_device(tmp_path):
    own, shards = build(tmp_path, "a b\n"), build(tmp_path, "a b\n", "shards", shards=2)
    for model, output, options, words in (
        (own, own, {}, "is the model itself"),
        (shards, tmp_path / "out.arpa", {}, "is in shards"),
        (own, tmp_path / "absent" / "out.arpa", {}, "Cannot write"),
        (own, tmp_path / "out.arpa", {"vocabulary": tmp_path / "model.input"}, "KenLM"),
    ):
        with pytest.raises(gramserve.BuildError, match=words):
            gramserve.export(model, output, **options)
    gramserve.export(own, os.devnull, format="arpa")
    assert gramserve.load(own).count(["a b"]) == [1]


def test_compare_plots_and_warns_of_another_estimator(tmp_path, train, model_path):
    other = build(tmp_path, train, order=4, estimator="witten-bell")
    flags = "--text", tmp_path / "model.input", "--plot", tmp_path / "plot.svg"
    table, messages = messages_of("compare", model_path, other, *flags)
    assert len(table.splitlines()) == 3
    assert "scores by witten-bell" in messages
    assert "model.gslm" in (tmp_path / "plot.svg").read_text()
    assert "is a classifier" in run("compare", TRIE, FIXTURES / "v1-lm.gslm", *flags, status=1)


def test_classify_takes_a_folder_for_each_label_and_warns_of_stray_tabs(tmp_path):
    model = train_classifier(tmp_path, "good\ta fine film\nbad\ta dull film\n" * 3, method="lm")
    for label, text in (("good", "fine"), ("bad", "dull")):
        (tmp_path / "test" / label).mkdir(parents=True)
        (tmp_path / "test" / label / "one.txt").write_text(f"a {text} film\n")
    assert json.loads(run("classify", model, tmp_path / "test", "--json"))["accuracy"] == 1
    labels, messages = messages_of("classify", model, input=b"17\ta fine film\n")
    assert (labels, "none of the model's labels" in messages) == ("good\n", True)


def test_labels_that_look_alike_draw_a_warning(tmp_path):
    with pytest.warns(gramserve.BuildWarning, match="look alike"):
        train_classifier(tmp_path, "good\ta b\nGood\tc d\n" * 3, method="lm", quiet=False)


def test_what_the_online_model_refuses(tmp_path):
    model = gramserve.OnlineCharModel(3)
    model.train("abracadabra")
    for mistake, words in (
        (lambda: model.train("a", weight=0), "weight is 0"),
        (lambda: model.train([b"a"]), "bytes"),
        (lambda: model.count(["abracadabra"]), "Item 0 is over 3"),
        (lambda: model.prune(0), "min_count is 0"),
        (lambda: model.save(tmp_path / "absent" / "saved"), "Cannot write"),
    ):
        with pytest.raises(gramserve.GramserveError, match=words):
            mistake()
    assert model.count(["abr"]).tolist() == [2]
