import math
import random
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gramserve
from tests import adapting, reference
from tests.adapting import check_same, check_sound, listed, read_arpa
from tests.support import FIXTURES, build, shared

pytestmark = pytest.mark.filterwarnings("ignore::gramserve.BuildWarning")

GENERAL = reference.make_corpus(seed=3, sentences=250, vocabulary=60)
DOMAIN = [line.replace("w1", "own") for line in reference.make_corpus(4, 160, vocabulary=40)]
DEV = [*DOMAIN[120:], *reference.make_corpus(5, 15, vocabulary=70)]
corpora = st.lists(
    st.lists(st.sampled_from(["a", "b", "c", "d", "e", "<unk>"]), min_size=1, max_size=6).map(
        " ".join
    ),
    min_size=1,
    max_size=8,
)


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    with_unknown = [line.replace("w5 ", "<unk> ") for line in GENERAL]
    return [
        build(folder, with_unknown, "general", order=4),
        build(folder, DOMAIN[:120], "domain", order=3, estimator="witten-bell"),
    ]


@pytest.fixture
def dev(tmp_path):
    (tmp_path / "dev.txt").write_text("\n".join(DEV) + "\n")
    return tmp_path / "dev.txt"


def perplexity(path, lines):
    result = gramserve.load(path).logprob(lines)
    return 10 ** (-result.log10_probs.sum() / result.token_counts.sum())


def test_it_gives_opengrms_mixture(tmp_path):
    models = [shared(f"mixing/{name}.arpa.gz") for name in ("absolute", "seymore")]
    assert gramserve.mix(models, tmp_path / "mixed.arpa") == {"weights": [0.5, 0.5]}
    expected = read_arpa(shared("mixing/absolute+seymore.arpa.gz"))
    ours = read_arpa(tmp_path / "mixed.arpa")
    check_same(ours, adapting.mix(list(map(read_arpa, models)), [0.5, 0.5]))
    check_same(ours, expected, 2e-4)
    # Where next to nothing is left for a backoff, OpenGrm's rounding of the rest shows in it.
    left = adapting.masses({gram: 10**prob for gram, (prob, _) in expected.entries.items()})
    for gram, (prob, backoff) in expected.entries.items():
        assert abs(ours.entries[gram][0] - prob) <= 1e-5
        assert abs(ours.entries[gram][1] - backoff) <= 1e-5 or left[gram][0] < 0.01


@pytest.mark.parametrize("unknown", ["share", "zero"])
def test_orders_and_vocabularies_may_differ(tmp_path, parts, unknown):
    third = build(tmp_path, ["only these words", "w2 these"], order=1)
    gramserve.mix([*parts, third], tmp_path / "mixed.arpa", weights="0.5, 0.3,0.2", unknown=unknown)
    ours = read_arpa(tmp_path / "mixed.arpa")
    check_same(ours, adapting.mix(list(map(listed, [*parts, third])), [0.5, 0.3, 0.2], unknown))
    check_sound(ours, every=20)


@pytest.mark.parametrize("unit", ["word", "char"])
def test_a_small_part_lets_no_unknown_word_beat_a_real_one(tmp_path, unit):
    options = {"order": 3, "unit": unit} | ({"alphabet_size": 60} if unit == "char" else {})
    lines = [*GENERAL, "rare words: quiz, jukebox"]
    models = [build(tmp_path, lines, **options), build(tmp_path, GENERAL[:2], "small", **options)]

    def below_unknown(path):
        row = gramserve.load(path).distribution([GENERAL[0]])[0]
        return np.count_nonzero(row[3:] < row[0])

    gramserve.mix(models, tmp_path / "shared.gslm")
    assert below_unknown(models[0]) == below_unknown(tmp_path / "shared.gslm") == 0
    gramserve.mix(models, tmp_path / "zero.gslm", unknown="zero")
    assert below_unknown(tmp_path / "zero.gslm") > 0


@settings(max_examples=25)
@given(corpora, corpora, st.integers(1, 4), st.integers(1, 4), st.sampled_from([0, 0.01, 0.5, 1]))
def test_any_mixture_sums_to_one(tmp_path_factory, first, second, order, other_order, weight):
    folder = tmp_path_factory.mktemp("any")
    models = [build(folder, first, "a", order=order), build(folder, second, "b", order=other_order)]
    gramserve.mix(models, folder / "mixed.arpa", weights=[weight, 1 - weight])
    ours, (a, b) = read_arpa(folder / "mixed.arpa"), map(listed, models)
    check_sound(ours)
    assert ours.entries.keys() == a.entries.keys() | b.entries.keys()
    for gram in ours.entries.keys() - {("<s>",)}:
        each = adapting.in_mixture([a, b])(gram)
        assert 10 ** ours.entries[gram][0] == pytest.approx(
            np.dot([weight, 1 - weight], each), 1e-4
        )


@pytest.mark.parametrize("unknown", ["share", "zero"])
def test_the_tuned_weights_are_the_best_and_the_perplexities_are_true(
    tmp_path, parts, dev, unknown
):
    found = gramserve.mix(parts, tmp_path / "mixed.gslm", tune=dev, unknown=unknown)
    plain, probs = list(map(listed, parts)), []
    of_each_part = adapting.in_mixture(plain, unknown)
    for line in DEV:
        known = [w if any(p.knows(w) for p in plain) else "<unk>" for w in line.split()]
        marked = ("<s>", *known, "</s>")
        ngrams = [marked[:end] for end in range(2, len(marked) + 1)]
        probs += map(of_each_part, ngrams)
    grid = np.arange(1, 2000) / 2000
    best = grid[np.log(np.array(probs) @ [grid, 1 - grid]).sum(axis=0).argmax()]
    assert found["weights"] == pytest.approx([best, 1 - best], abs=1e-3)
    assert found["tokens"] == len(probs)
    for each, path in zip([*found["parts"], found], [*parts, tmp_path / "mixed.gslm"], strict=True):
        assert each["perplexity"] == pytest.approx(perplexity(path, DEV), 1e-5)
        assert each["oov"] == gramserve.load(path).logprob(DEV).oov_counts.sum()
    gramserve.mix(parts, tmp_path / "again.gslm", weights=found["weights"], unknown=unknown)
    assert perplexity(tmp_path / "again.gslm", DEV) == pytest.approx(found["perplexity"], 1e-6)


def test_the_perplexity_is_that_of_the_limited_result(tmp_path, parts, dev):
    found = gramserve.mix(parts, tmp_path / "m.gslm", tune=dev, max_ngrams=500, max_vocabulary=40)
    assert found["perplexity"] == pytest.approx(perplexity(tmp_path / "m.gslm", DEV), 1e-5)
    ours = listed(tmp_path / "m.gslm")
    assert 490 < len(ours.entries) <= 500
    assert len(adapting.words(ours)) == 42
    check_sound(ours)


def test_any_store_holds_it(tmp_path, parts, exact):
    gramserve.mix(parts, tmp_path / "mixed.gslm", **exact)
    plain = adapting.mix(list(map(listed, parts)), [0.5, 0.5])
    scores = gramserve.load(tmp_path / "mixed.gslm").logprob(DEV).log10_probs
    assert scores == pytest.approx(list(map(plain.sentence, DEV)), abs=1e-3)


def test_kenlm_loads_it(tmp_path, parts, kenlm):
    gramserve.mix(parts, tmp_path / "mixed.arpa", prune_entropy=1e-3)
    ours, theirs = read_arpa(tmp_path / "mixed.arpa"), kenlm.Model(str(tmp_path / "mixed.arpa"))
    assert list(map(theirs.score, DEV)) == pytest.approx(list(map(ours.sentence, DEV)), abs=1e-3)


@pytest.mark.parametrize("kind", ["probing", "trie", "array-trie"])
def test_a_part_may_be_a_kenlm_binary(tmp_path, parts, kind):
    binary = Path(shutil.copy(FIXTURES / "kenlm" / f"{kind}.binary", tmp_path))
    gramserve.mix([binary, parts[1]], tmp_path / "mixed.arpa")
    expected = adapting.mix([listed(binary), listed(parts[1])], [0.5, 0.5])
    check_same(read_arpa(tmp_path / "mixed.arpa"), expected)


def test_little_memory_gives_the_same_file(tmp_path, model_path, parts, dev):
    for memory in ("1M", "1G"):
        options = {"memory": memory, "tune": dev, "max_ngrams": 9000, "max_vocabulary": 250}
        gramserve.mix([model_path, *parts], tmp_path / f"{memory}.gslm", **options)
    assert (tmp_path / "1M.gslm").read_bytes() == (tmp_path / "1G.gslm").read_bytes()


@pytest.mark.parametrize("unknown", ["share", "zero"])
@pytest.mark.parametrize("process", [False, True])
def test_models_of_characters_share_what_they_keep_for_unseen_ones(tmp_path, dev, process, unknown):
    options = {"unit": "char", "order": 3, "alphabet_size": 40, "process": process}
    models = [build(tmp_path, ["abc abd", "cab"], "a", **options), build(tmp_path, DEV, **options)]
    found = gramserve.mix(models, tmp_path / "mixed.gslm", tune=dev, unknown=unknown)
    ours = listed(tmp_path / "mixed.gslm")
    seen = [word for word in adapting.words(ours) if word not in ("<unk>", "</s>")]
    outcomes = seen + ["<unk>"] * (40 - len(seen)) + ["</s>"] * (not process)
    for context in adapting.contexts(ours):
        total = sum(adapting.probability(ours, (*context, each)) for each in outcomes)
        assert total == pytest.approx(1, abs=1e-5)
    text = [dev.read_text()] if process else DEV
    assert found["perplexity"] == pytest.approx(perplexity(tmp_path / "mixed.gslm", text), 1e-5)


def test_irstlm_finds_the_same_weights_and_its_models_can_be_mixed(tmp_path):
    if not shutil.which("irstlm"):
        pytest.skip("IRSTLM is not installed (apt install irstlm)")

    def irstlm(*arguments):
        done = subprocess.run(["irstlm", *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    # IRSTLM gives a part's <unk> to the words that it lacks, so these parts lack none.
    every_word = " ".join(sorted({word for line in GENERAL + DOMAIN for word in line.split()}))
    held_out = random.Random(0).sample(GENERAL[200:] + DOMAIN[120:], 60)
    texts = {"a": [*GENERAL[:200], every_word], "b": [*DOMAIN[:120], every_word], "dev": held_out}
    for name, lines in texts.items():
        (tmp_path / f"{name}.txt").write_text("".join(f"<s> {line} </s>\n" for line in lines))
    for name in "ab":
        irstlm("tlm", f"-tr={name}.txt", "-n=3", "-lm=wb", f"-o={name}.arpa")
    (tmp_path / "list").write_text("LMINTERPOLATION 2\n0.5 a.arpa\n0.5 b.arpa\n")
    irstlm("interpolate-lm", "list", "learnt", "--learn=dev.txt")
    theirs = [float(row.split()[0]) for row in (tmp_path / "learnt").read_text().splitlines()[1:]]
    models = [tmp_path / "a.arpa", tmp_path / "b.arpa"]
    found = gramserve.mix(models, tmp_path / "mixed.arpa", tune=tmp_path / "dev.txt")
    assert found["weights"] == pytest.approx(theirs, abs=0.02)
    # It mixes as it scores. One backoff model can only come near to that, for unlisted n-grams.
    said = irstlm("interpolate-lm", "learnt", "--eval=dev.txt")
    assert found["perplexity"] == pytest.approx(float(re.findall(r" PP=([\d.]+)", said)[-1]), 0.03)
    check_sound(read_arpa(tmp_path / "mixed.arpa"), every=10)


def edited_arpa(folder, model, gram, change):
    plain = listed(model)
    plain.entries[gram] = tuple(np.add(plain.entries[gram], change).tolist())
    (folder / "edited.arpa").write_text(plain.arpa())
    return folder / "edited.arpa"


def written(folder, text):
    (folder / "written").write_text(text)
    return folder / "written"


BAD_OPTIONS = {
    "negative -0.2. Give shares": {"weights": "1.2,-0.2"},
    "2 models, and `weights` has 3": {"weights": [0.2, 0.3, 0.5]},
    "sum to 4, but must sum to 1. Try 0.75,0.25": {"weights": "3,1"},
    "sum to 0, but": {"weights": "0,0"},
    "must be numbers": {"weights": [math.nan, 1]},
    "'half', but must be numbers": {"weights": "half"},
    "`unknown` is 'all'": {"unknown": "all"},
    "Drop one": {"weights": "0.5,0.5", "tune": __file__},
    "does not exist": {"tune": "absent.txt"},
    "holds counts alone": {"store": "bloom"},
    "keeps its tokenizer": {"lowercase": True},
}
BAD_PARTS = {
    "is quantised": lambda folder, _: build(folder, GENERAL, quantize=8),
    "binary is quantised": lambda *_: FIXTURES / "kenlm" / "quantised-trie.binary",
    "keeps only hashes": lambda folder, _: build(folder, GENERAL, store="tmphr"),
    "not normalised. Build it with": lambda folder, _: build(folder, GENERAL, values="counts"),
    "its words sum to 1": lambda folder, m: edited_arpa(folder, m, ("w2",), (0.5, 0)),
    "after 'w2' sum to 0": lambda folder, m: edited_arpa(folder, m, ("w2",), (0, -0.5)),
    "unit: word and char": lambda folder, _: build(folder, GENERAL, unit="char"),
    "tokenizer: whitespace and basic": lambda folder, _: build(folder, GENERAL, tokenizer="basic"),
    "lowercase: False and True": lambda folder, _: build(folder, GENERAL, lowercase=True),
    "is text, and not a model": lambda folder, _: written(folder, "a few words\n"),
    "is a folder": lambda folder, _: build(folder, GENERAL, shards=2),
}
BAD_TEXTS = {
    "empty. `tune` needs sentences": "",
    "is empty": " \n\n",
    "no words": "<s> </s>\n",
    "No part has any word": "ganz andere Wörter\n",
}


def refused(folder, message, models, **options):
    (folder / "kept.arpa").write_text("as it was")
    before = set(folder.iterdir())
    with pytest.raises(gramserve.GramserveError, match=re.escape(message)):
        gramserve.mix(
            models, folder / "kept.arpa" if "store" not in options else folder / "new", **options
        )
    assert (folder / "kept.arpa").read_text() == "as it was"
    return set(folder.iterdir()) == before


@pytest.mark.parametrize("message", BAD_OPTIONS)
def test_bad_options_are_refused(tmp_path, parts, message):
    assert refused(tmp_path, message, parts, **BAD_OPTIONS[message])


@pytest.mark.parametrize("message", BAD_PARTS)
def test_bad_parts_are_refused(tmp_path, parts, message):
    assert refused(tmp_path, message, [parts[0], BAD_PARTS[message](tmp_path, parts[1])])


@pytest.mark.parametrize("message", BAD_TEXTS)
def test_bad_tuning_text_is_refused(tmp_path, parts, message):
    assert refused(tmp_path, message, parts, tune=written(tmp_path, BAD_TEXTS[message]))


def test_one_model_or_an_output_that_is_an_input_is_refused(tmp_path, parts):
    assert refused(tmp_path, "two or more", parts[0])
    assert refused(tmp_path, "also an input", [parts[0], tmp_path / "kept.arpa"])


@pytest.mark.parametrize(("gram", "change"), [(("w2",), (0.5, -0.5)), (("<s>", "w2"), (1, 0))])
def test_the_remedy_for_a_part_that_is_not_normalised_works(tmp_path, parts, gram, change):
    copy = build(tmp_path, edited_arpa(tmp_path, parts[1], gram, change), prune_entropy=0)
    assert listed(copy).entries.keys() == listed(parts[1]).entries.keys()
    check_sound(listed(copy), every=3)
    assert gramserve.mix([parts[0], copy], tmp_path / "mixed.gslm")
