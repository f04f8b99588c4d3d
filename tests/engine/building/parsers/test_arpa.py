import bz2
import csv
import gzip
import lzma
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from xopen import xopen

import gramserve
from gramserve.building.parsers.fields import Fields
from gramserve.io.lines import Block
from tests import reference
from tests.support import build, model_of, shared

ARPA = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-2\t<unk>
-99\t<s>\t-0.5
-1\t</s>
-0.75\ta\t-0.25
-1.5\tb\t0.125

\\2-grams:
-0.25\t<s> a
-0.5\ta b
-0.125\tb </s>

\\end\\
"""
SENTENCES = ["a b", "b a", "z", ""]
WORKED_OUT = [-0.25 - 0.5 - 0.125, -0.5 - 1.5 + 0.125 - 0.75 - 0.25 - 1, -0.5 - 2 - 1, -0.5 - 1]


def scores(tmp_path, arpa, **options):
    return model_of(tmp_path, arpa, quiet=False, **options).logprob(SENTENCES).log10_probs.tolist()


def test_other_toolkits_models_give_the_expected_scores(tmp_path, exact):
    with shared("arpa/expected.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    names = {row["model"] for row in rows}
    assert len(names) == 15
    for name in names:
        own = [row for row in rows if row["model"] == name]
        result = model_of(tmp_path, shared(f"arpa/{name}"), **exact).logprob(
            r["sentence"] for r in own
        )
        assert result.log10_probs == approx([float(r["log10_prob"]) for r in own], abs=1e-3), name


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "arpa",
    [
        ARPA,
        "It starts at \\data\\ and has\n\\1-grams:\np w\n\\end\\\nngram 1=nr\n" + ARPA,
        ARPA.replace("\t", " \t  ").replace("\n", " \t\n"),
        ARPA.replace("ngram 1=", " ngram  1 =    ").replace("\n\n", "\n").rstrip(),
        ARPA.replace("-0.25", "-2.5E-1").replace("-2\t", "-.02e+2\t").replace("\t0.1", "\t+0.1"),
        ARPA.replace("<unk>", "<UNK>").replace("-99", "-inf"),
        ARPA.replace("\n", "\r\n").encode("utf-8-sig"),
        ARPA.replace("\n", "\r").encode("utf-16"),
        ARPA + "Words after the end.\n",
        gzip.compress(ARPA[:50].encode()) + gzip.compress(ARPA[50:].encode()),
        bz2.compress(ARPA.encode()),
        lzma.compress(ARPA.encode()),
    ],
)
def test_forms_that_change_nothing(tmp_path, arpa):
    assert scores(tmp_path, arpa) == approx(WORKED_OUT)


def test_zstandard_is_known_by_its_content(tmp_path):
    with xopen(tmp_path / "model.zst", "w", threads=0) as file:
        file.write(ARPA)
    data = (tmp_path / "model.zst").read_bytes()
    assert scores(tmp_path, data) == approx(WORKED_OUT)
    with pytest.raises(gramserve.InputError, match="truncated or corrupt zst"):
        build(tmp_path, data[:-9])


def test_words_that_are_not_utf8_and_minus_infinity(tmp_path):
    arpa = ARPA.replace("b", "é").replace("-1.5", "-Inf").encode("latin-1")
    assert model_of(tmp_path, arpa).score([b"a \xe9", b"\xe9"]).log10_probs.tolist() == [-0.5, -99]
    assert model_of(tmp_path, arpa, encoding="latin-1").score(["a é"]).log10_probs[0] == -0.5


@pytest.mark.parametrize(
    ("old", "new", "warning", "first_score"),
    [
        ("ngram 2=3", "ngram 2=30", "counts 30 2-grams, but the file has 3", -0.875),
        ("a b\n", "a b\t-1\n", "top order have backoffs", -0.875),
        ("-0.5\ta b", "0.5\ta b", "1 log probabilities are positive", -0.375),
        ("-0.125\tb </s>", "-3\ta b", "1 n-grams are duplicates", -0.25 - 0.5 + 0.125 - 1),
        ("-0.125\tb </s>", "-3\ta c", "a word with no 1-gram", -0.25 - 0.5 + 0.125 - 1),
        ("<unk>", "c", "no <unk>", -0.875),
        ("-99\t<s>", "-99\tc", "no <s>", -0.875),
        ("</s>", "c", "no </s>", -0.25 - 0.5 + 0.125 - 2),
    ],
)
def test_oddities_load_with_a_warning(tmp_path, old, new, warning, first_score):
    with pytest.warns(gramserve.BuildWarning, match=warning):
        assert scores(tmp_path, ARPA.replace(old, new))[0] == approx(first_score)


@pytest.mark.parametrize(
    ("arpa", "message"),
    [
        (ARPA[:-7], "truncated: it stops in the 2-grams"),
        (ARPA[:-14], "truncated"),
        (ARPA[:12], "truncated: it stops in the header"),
        (gzip.compress(ARPA.encode())[:-4], "truncated or corrupt gz"),
        (ARPA.replace("-0.75", "nan"), "line 9: the log probability 'nan' is NaN"),
        (ARPA.replace("0.125\n", "inf\n"), "line 10: the backoff 'inf'"),
        (ARPA.replace(".", ","), "line 7: .* decimal comma"),
        (ARPA.replace("a b", "a"), "line 14: a 2-gram is"),
        (ARPA.replace("a b", "a b c"), "line 14: the backoff 'c' is not a number"),
        (ARPA.replace("ngram 2=3", "ngram two"), "line 3: expected"),
        (ARPA.replace("\\data\\", ""), "no line is"),
        (ARPA + ARPA, "line 18: a second model"),
        ("iARPA\n\n" + ARPA, "iARPA"),
    ],
)
def test_refusals_name_the_cause(tmp_path, arpa, message):
    with pytest.raises(gramserve.InputError, match=rf"model\.input.*{message}"):
        build(tmp_path, arpa)


def test_real_files_that_must_be_refused(tmp_path, model_path):
    with pytest.raises(gramserve.InputError, match="compiled gramserve model"):
        build(tmp_path, model_path, format="text")
    for name, message in (("sphinx_105.arpa.gz", "truncated"), ("irstlm_3gram.qarpa.gz", "qARPA")):
        with pytest.raises(gramserve.InputError, match=message):
            build(tmp_path, shared(f"arpa/{name}"))


@pytest.mark.parametrize("options", [{"order": 1}, {"prune": "0,1"}, {"values": "counts"}])
def test_options_that_an_arpa_file_cannot_honour(tmp_path, options):
    with pytest.raises(gramserve.BuildError, match="ARPA file has"):
        build(tmp_path, ARPA, **options)


words = st.sampled_from(["a", "b", "c", "<s>", "</s>", "<unk>"])
values = st.tuples(st.floats(-9, 0, width=32), st.floats(-3, 3, width=32))


@given(
    entries=st.dictionaries(
        st.lists(words, min_size=1, max_size=5).map(tuple), values, max_size=30
    ),
    seed=st.integers(0, 9),
)
def test_any_set_of_ngrams_backs_off_as_the_plain_recursion_does(
    tmp_path, main_store, entries, seed
):
    """Contexts and suffixes may be missing, lines are in any order, and top orders may be empty."""
    expected = reference.Backoff({("a",): (-1, -1), ("b",): (-2, 0)} | entries, 5)
    rng = random.Random(seed)
    lines = [" ".join(filter(expected.knows, g)) for g in entries] + [
        " ".join(rng.choices("abc", k=9)) for _ in range(9)
    ]
    result = model_of(tmp_path, expected.arpa(), **main_store).logprob(lines)
    assert result.log10_probs == approx(list(map(expected.sentence, lines)), abs=1e-3)


def test_every_token_agrees_with_kenlm(tmp_path, main_store, kenlm, train, held_out):
    model = model_of(tmp_path, reference.kneser_ney(train, 4).arpa(), **main_store)
    theirs = kenlm.Model(str(tmp_path / "model.input"))
    lines = [*held_out, "<s> w1 </s> w2 <unk>"]
    result = model.logprob(lines, details=True)
    for i, line in enumerate(lines):
        probs, lengths, oov = zip(*theirs.full_scores(line), strict=True)
        assert result.token_log10_probs[i] == approx(probs, abs=1e-5)
        assert (tuple(result.token_ngram_lengths[i]), tuple(result.token_oov[i])) == (lengths, oov)


@pytest.mark.parametrize("memory", ["1M", "1G"])
def test_of_repeated_lines_the_one_that_kenlm_keeps_is_kept(tmp_path, kenlm, train, memory):
    rng, lines = random.Random(0), train[:300]
    _, *sections = reference.kneser_ney(lines, 3).arpa().split("\n\n")[:4]
    bodies = []
    for section in sections:
        title, *rows = section.split("\n")
        again = [*rng.sample(rows, 40), *(row for row in rows if "\t<unk>" in row)]
        bodies.append([title, *rows, *("-7\t" + row.partition("\t")[2] for row in again)])
    header = [f"ngram {n}={len(body) - 1}" for n, body in enumerate(bodies, 1)]
    arpa = "\n\n".join(map("\n".join, [["\\data\\", *header], *bodies, ["\\end\\\n"]]))
    ours = model_of(tmp_path, arpa, memory=memory)
    theirs = kenlm.Model(str(tmp_path / "model.input"))
    sentences = [*lines, *train[300:400], "never-seen"]
    assert ours.logprob(sentences).log10_probs == approx(list(map(theirs.score, sentences)), 1e-5)


@given(st.lists(st.from_regex(r"[-+]?[0-9]\.[0-9/:a]{1,9}", fullmatch=True), min_size=1))
def test_short_decimals_are_read_as_python_reads_them(numbers):
    block = Block("numbers", 1, " ".join(numbers).encode())
    read = Fields.of(block, block.text(None)).floats(np.arange(len(numbers)))
    expected = [np.nan if set(number) & set("/:a") else float(number) for number in numbers]
    np.testing.assert_array_equal(read, expected)
