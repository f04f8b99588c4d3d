import csv
import io
import lzma
import math
import random
from collections import Counter

import numpy as np
import pytest
from pytest import approx

import gramserve
from gramserve.experiments.classifying.measures import measure
from gramserve.experiments.classifying.options import STRATEGIES
from gramserve.experiments.classifying.soft_tags import SoftTags, initial_credits
from tests import reference
from tests.support import classifier_of, shared, train_classifier

METHODS = ("lm", "distinguishing-words", "maxent")
NOUNS = ["place\triver bank"] * 4 + ["group\tcentral bank"] * 5 + ["place\tsteep hill"] * 3
NOUNS += ["group\tcentral committee"] * 3 + ["animal\tdog"] * 2


def labelled(seed, texts):
    """Each label prefers words of its own."""
    rng = random.Random(seed)
    labels = rng.choices("xyz", [3, 2, 1], k=texts)
    return [
        (label, " ".join(f"{rng.choice('xyz' + 2 * label)}{rng.randrange(15)}" for _ in range(30)))
        for label in labels
    ]


def as_lines(rows):
    return [f"{label}\t{text}" for label, text in rows]


def normalised(weights):
    return {label: weight / sum(weights.values()) for label, weight in weights.items()}


def test_lm_is_bayes_rule_over_plain_models(tmp_path):
    rows = labelled(1, 90)
    model = classifier_of(tmp_path, as_lines(rows), order=1)
    words = len(model.vocabulary())
    for text in ("x1 y2 y3", "z1 never-seen", ""):
        joint = {}
        for label, many in Counter(label for label, _ in rows).items():
            (tmp_path / "own").write_text("\n".join(t for own, t in rows if own == label))
            with pytest.warns(gramserve.BuildWarning):
                gramserve.build(
                    tmp_path / "own", tmp_path / "own.gslm", order=1, alphabet_size=words
                )
            joint[label] = (
                many * 10 ** gramserve.load(tmp_path / "own.gslm").logprob([text]).log10_probs[0]
            )
        assert model.classify([text]).probabilities[0] == approx(normalised(joint), 1e-5)


def test_lm_by_character_tells_languages_apart(tmp_path):
    texts = {
        name: lzma.decompress(shared(f"text/{path}.xz").read_bytes()).decode().split("\n")
        for name, path in (
            ("de", "de_gsd/dev.txt"),
            ("en", "wiki.valid.tokens"),
            ("zh", "zh_gsd/dev.txt"),
        )
    }
    texts = {name: [line[:60] for line in lines if len(line) > 60] for name, lines in texts.items()}
    rows = [(name, line) for name, lines in texts.items() for line in lines[:150]]
    model = classifier_of(tmp_path, as_lines(rows), unit="char", order=3)
    for name, lines in texts.items():
        assert model.classify(lines[150:230]).labels.count(name) >= 78


def test_distinguishing_words_count_only_by_their_set(tmp_path):
    rows = [("a", "sun sea the the")] * 10 + [("b", "tax the the the")] * 10
    model = classifier_of(tmp_path, as_lines(rows), method="distinguishing-words", ratio=3)
    assert model.info()["ngrams"] == 3
    own = {"a": [20.5, 0.5, 20.5], "b": [0.5, 10.5, 30.5]}
    for text, counts in (
        ("sun sun tax", [2, 1, 0]),
        ("sea sun tax", [2, 1, 0]),
        ("the new", [0, 0, 2]),
    ):
        likelihoods = {
            label: math.prod(
                (cell / sum(cells)) ** n for cell, n in zip(cells, counts, strict=True)
            )
            for label, cells in own.items()
        }
        assert model.classify([text]).probabilities[0] == approx(normalised(likelihoods))


@pytest.mark.parametrize("method", METHODS[:2])
def test_new_texts_get_their_labels(tmp_path, method):
    model, rows = (
        classifier_of(tmp_path, as_lines(labelled(1, 200)), method=method),
        labelled(2, 200),
    )
    result = model.classify([text for _, text in rows])
    assert measure([label for label, _ in rows], result.labels)["accuracy"] > 0.9
    assert result == model.classify(model.encode([text.split() for _, text in rows]))
    assert model.classify([]).labels == []


def test_maxent_meets_its_constraints(tmp_path):
    """At the optimum, a weight is its prior's variance times its expectation's shortfall."""
    model = classifier_of(tmp_path, ["a\tx"] * 6 + ["b\tx"] * 2, method="maxent")
    (probabilities,) = model.classify(["x"]).probabilities
    shortfall = 6**0.5 - (6**0.5 + 2**0.5) * probabilities["a"]
    assert math.log(probabilities["a"] / probabilities["b"]) == approx(
        2 * (4 + 1) * shortfall, abs=0.02
    )


def test_maxent_uses_adjectives_and_the_dictionary(tmp_path):
    (tmp_path / "words").write_text("bank\tplace group\ncat\tanimal\ncat\tunused\n")
    options = {"method": "maxent", "dictionary": tmp_path / "words"}
    model = classifier_of(tmp_path, NOUNS, **options)
    asked = ["river bank", "central bank", "steep bank", "central cat", "central zebra", ""]
    result = model.classify(asked)
    assert result.labels[:5] == ["place", "group", "place", "animal", "group"]
    assert result.probabilities[0]["animal"] == 0
    plain = classifier_of(tmp_path, NOUNS, indicators="headwords", **options)
    assert plain.classify(asked[:3]).labels == ["group"] * 3
    assert plain.info()["ngrams"] == 3 + 5
    for threshold in ({"support": 4}, {"confidence": 0.9}, {"improvement": 1.5}):
        fewer = classifier_of(tmp_path, NOUNS, **threshold, **options).info()["ngrams"]
        assert plain.info()["ngrams"] < fewer < model.info()["ngrams"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_bootstrapping_learns_an_adjective_from_unlabelled_text(tmp_path, strategy):
    (tmp_path / "words").write_text("cat\tanimal\nbat\tanimal\nbat\tgroup\n")
    (tmp_path / "more").write_text("furry cat\n" * 3 + "furry dog\n" * 3)
    options = {"method": "maxent", "dictionary": tmp_path / "words"}
    before = classifier_of(tmp_path, NOUNS, **options).classify(["zebra", "furry zebra"])
    assert before.probabilities[0] == before.probabilities[1]
    model = classifier_of(
        tmp_path, NOUNS, unlabelled=tmp_path / "more", strategy=strategy, **options
    )
    plain, furry = model.classify(["zebra", "furry zebra"]).probabilities
    assert model.info()["settings"]["converged"]
    # Unless the tags are sharpened, they come to teach nothing: the paper's "MaxEnt puzzle".
    sharpened = strategy in ("kphigh", "rmlow")
    assert (furry["animal"] > plain["animal"] + 0.002) == sharpened


def test_the_papers_initial_credits_and_strategies():
    seen = np.array([[0, 5, 0], [3, 1, 0], [3, 1, 0], [0, 0, 0]], float)
    permitted = np.array([[0, 1, 0], [1, 1, 0], [1, 1, 1], [1, 0, 1]], bool)
    expected = [[0, 1, 0], [3 / 4, 1 / 4, 0], [4 / 7, 2 / 7, 1 / 7], [1 / 2, 0, 1 / 2]]
    assert initial_credits(seen, permitted) == approx(np.array(expected))
    sharp, flat = np.array([[0.801, 0.15, 0.049]]), np.array([[0.34, 0.33, 0.33]])
    for strategy, credits in (
        ("kphigh", [1, 0, 0]),
        ("rmlow", [0.84, 0.16, 0]),
        ("none", sharp[0]),
    ):
        tags = SoftTags(flat, strategy)
        tags.retag(sharp)
        assert tags.credits[0] == approx(credits, abs=0.005)
        tags.retag(flat)
        assert (tags.credits[0] == 0).tolist() == [credit == 0 for credit in credits]
    tags = SoftTags(flat, "rmevent")
    for credits in (flat, flat, flat, sharp):
        tags.retag(credits)
    assert not tags.credits.any()


def test_measures():
    figures = measure("aaab", "abbb")
    assert figures["labels"]["a"] == {"texts": 3, "precision": 1, "recall": 1 / 3, "f": 0.5}
    assert (figures["accuracy"], figures["precision"]) == (0.5, approx(2 / 3))


def test_files_as_people_save_them_and_folders_give_the_same_model(tmp_path):
    rows = sorted([*labelled(1, 30), ("x", 'he said "no"'), ("y", '"so" it is')])
    clean = train_classifier(tmp_path, as_lines(rows)).read_bytes()
    sheet, broken = io.StringIO(), [(label, text.replace(" ", "\n", 2)) for label, text in rows]
    csv.writer(sheet, "excel-tab").writerows(
        [("Label", "Text"), *broken, ("", ""), ("Label", "Text")]
    )
    padded = "\n\n".join(f" {label} \t{text}\t" for label, text in rows)
    for saved in (sheet.getvalue().encode("utf-16"), lzma.compress(padded.encode("utf-8-sig"))):
        assert train_classifier(tmp_path, saved).read_bytes() == clean
    for number, (label, text) in enumerate(rows):
        for root, name, end in (("files", f"{number:02}", " \n"), ("lines", "all", " ")):
            (tmp_path / root / label).mkdir(parents=True, exist_ok=True)
            with (tmp_path / root / label / name).open("a") as file:
                print(text.replace(" ", end), file=file)
    assert train_classifier(tmp_path, tmp_path / "files").read_bytes() == clean
    assert train_classifier(tmp_path, tmp_path / "lines").read_bytes() == clean


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["a\tx", "b,y"], {}, "line 2: expected a label, a tab"),
        (["a\tx", "a\ty"], {}, "every text has the label 'a'"),
        (["a\tx", "b\t"], {}, "'b' has no words"),
        ([f"text {i}\t{i % 2}" for i in range(30)], {}, "must be the first column"),
        (["a\tbank\tbig", "b\tx"], {"method": "maxent"}, "line 1: maxent takes one text"),
        (["a\tx", "b\ty"], {"support": 3}, "`support` is for method='maxent'"),
        (["a\tx", "b\ty"], {"method": "svm"}, "must be one of lm"),
        ([""], {}, "has no texts"),
    ],
)
def test_what_is_refused(tmp_path, lines, options, message):
    with pytest.raises(gramserve.GramserveError, match=message):
        train_classifier(tmp_path, lines, **options)


def test_each_kind_of_model_refuses_the_others_queries(tmp_path, model_path):
    path = train_classifier(tmp_path, as_lines(labelled(1, 9)))
    with pytest.raises(gramserve.QueryError, match="is a classifier"):
        gramserve.load(path).logprob(reference.make_corpus(1, 1))
    with pytest.raises(gramserve.QueryError, match="not a classifier"):
        gramserve.load(model_path).classify(["a"])
    with pytest.raises(gramserve.ModelFileError, match="is a classifier"):
        gramserve.export(path, tmp_path / "out.arpa")


@pytest.mark.parametrize("method", ["lm", "distinguishing-words"])
def test_markers_in_labelled_text_decide_nothing(tmp_path, method):
    rows = labelled(1, 90)
    marked = [
        (label, f"<s> {text.replace(' ', ' <unk> ')} </s>" if label == "x" else text)
        for label, text in rows
    ]
    plain, with_markers = (
        classifier_of(tmp_path, as_lines(each), name=name, method=method)
        for name, each in (("plain", rows), ("marked", marked))
    )
    texts = ["y1 new words never seen y2", "z1 z2"]
    expected = plain.classify(texts).probabilities
    assert with_markers.classify(texts).probabilities == expected
    assert plain.classify([f"<s> {text} </s>" for text in texts]).probabilities == expected


def test_german_is_told_from_wikitext_which_has_unknown_word_markers(tmp_path):
    rows = [
        (name, " ".join(line.split()[:20]))
        for name, path in (("de", "de_gsd/dev.txt"), ("en", "wiki.valid.tokens"))
        for line in lzma.decompress(shared(f"text/{path}.xz").read_bytes()).decode().split("\n")
        if len(line.split()) > 8
    ]
    random.Random(0).shuffle(rows)
    labels, texts = zip(*rows[1000:1500], strict=True)
    predicted = classifier_of(tmp_path, as_lines(rows[:1000])).classify(list(texts)).labels
    assert measure(labels, predicted)["accuracy"] > 0.99
