import gzip
import math

import pytest
from pytest import approx

import gramserve
from tests import reference
from tests.support import build, model_of, shared

COUNTS = "the cat\t3\nthe\t7\n1990\t5\ncat\t4\nthe cat\t2\n"
ASKED = ["the", "cat", "1990", "the cat", "cat the"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (COUNTS, {}),
        (COUNTS.replace("\t", ","), {}),
        ("5\n" + COUNTS, {}),
        ("ngram\tcount\n" + COUNTS, {}),
        (COUNTS.replace("\n", " \t\r\n\r\n").encode("utf-16"), {}),
        (COUNTS.replace("\t7", "\t7.0").replace("the cat", "the\tcat") + "dog\t0", {}),
        ("n\tngram\n5\tthe cat\n7\tthe\n5\t1990\n4\tcat\n", {}),
        ("      5 the cat\n      7 the\n      5 1990\n      4 cat\n", {}),
        (COUNTS.replace("\t", " "), {"format": "counts"}),
        (COUNTS.replace("the cat\t3", "The CAT\t3"), {"lowercase": True}),
        (COUNTS + "the cat sat\t1\n", {"order": 2}),
        (
            "the cat\t1999\t3\t1\nthe cat\t2000\t2\t2\nthe\t1999\t7\t1\n1990\t1999\t5\t1\n"
            "cat\t1800\t4\t4\n",
            {},
        ),
        (
            "the cat\t1999,3,1\t2000,2,2\nthe\t1999,7,1\n1990\t1999,5,1\ncat\t1800,1,1\t1801,3,3\n",
            {},
        ),
    ],
)
def test_every_layout_gives_the_same_counts(tmp_path, text, options):
    model = model_of(tmp_path, text, **options)
    assert model.count(ASKED).tolist() == [7, 4, 5, 5, 0]
    assert model.score(["the cat", "cat the"]).log10_probs == approx(
        [math.log10(5 / 7), math.log10(0.4 * 7 / 16)]
    )
    assert model.info()["vocabulary_size"] == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COUNTS + "dog\t-1\n", "line 6: '-1' is not a count"),
        ("dog\tNaN\n" + COUNTS, "line 1: 'NaN' is not a count"),
        (COUNTS + "dog\t1.5\n", "line 6: '1.5' is not a count"),
        (COUNTS + "dog\t1.000\n", "line 6: '1.000' may be 1000 or a decimal number"),
        (COUNTS * 300 + "dog\t1 000\n", "line 1501: more than a count"),
        (COUNTS + "dog\n", "line 6: the row has no count"),
        (COUNTS * 300 + "dog\n", "line 1501: expected the n-gram, a tab and the count"),
        (COUNTS + f"dog\t{2**63}\n", r"line 6: the count .* is 2\^63 or more"),
        (COUNTS + f"the cat\t{2**63 - 1}\n", r"add up to 2\^63"),
        (COUNTS * 300 + "a " * 65 + "\t1\n", "line 1501: the n-gram has over 64 words"),
        ("the\t12\t3\ncat\t7\t2\n", "2 columns of numbers"),
        (COUNTS.replace("\t", " "), "format='counts' or format='text'"),
        (COUNTS.encode() + b"caf\xe9\t1\n", "line 6: byte 0xe9 is not UTF-8.*encoding="),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_refusals_name_the_line(tmp_path, text, message):
    with pytest.raises(gramserve.InputError, match=message):
        build(tmp_path, text)


def test_a_wrong_number_of_rows_is_a_warning(tmp_path):
    with pytest.warns(gramserve.BuildWarning, match="counts 9 rows, but there are 6"):
        build(tmp_path, f"9\n{COUNTS}</s>\t1\n", quiet=False)


def test_a_web1t_folder(tmp_path, exact):
    unigrams = f'<S>\t{2**62}\n</S>\t9\n<UNK>\t8\n"\t{2**32 + 1}\n#\t6\n'.encode()
    files = {
        "data/1gms/vocab.gz": gzip.compress(unigrams),
        "data/1gms/vocab_cs.gz": gzip.compress(unigrams),
        "data/1gms/total": b"1024\n",
        "data/2gms/2gm-0000.gz": gzip.compress(b'<S> "\t5\n# unlisted\t3\n'),
        "data/2gms/2gm.idx": b'2gm-0000.gz\t<S> "\n',
        "README.txt": b"About the data.\n",
    }
    for name, data in files.items():
        (tmp_path / "web" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "web" / name).write_bytes(data)
    model = model_of(tmp_path, tmp_path / "web", **exact)
    asked = ["<s>", "</s>", "<unk>", '"', "#", '<s> "', "# unlisted", "unlisted"]
    assert model.count(asked).tolist() == [2**62, 9, 8, 2**32 + 1, 6, 5, 3, 0]
    assert model.score(["# unlisted"]).log10_probs[0] == approx(math.log10(3 / 6))


@pytest.mark.parametrize(
    "name", ["mitlm_small.counts", "opengrm_earnest.counts.gz", "tongrams", "web1t_jweb1t"]
)
def test_real_count_files_read_back(tmp_path, main_store, name):
    source, rows = shared(f"counts/{name}"), []
    for path in filter(lambda path: path.is_file(), [source, *source.rglob("*")]):
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        rows += [line.split(b"\t") for line in data.split(b"\n") if b"\t" in line]
    counts = model_of(tmp_path, source, **main_store).count([ngram for ngram, _ in rows])
    assert counts.tolist() == [round(float(count)) for _, count in rows]


def test_complete_counts_give_the_kneser_ney_of_their_text(tmp_path, train, held_out):
    counts = reference.count_ngrams(train, 3)
    del counts["</s>",]  # as MITLM leaves it out
    lines = [f"{' '.join(ngram)}\t{count}" for ngram, count in counts.items()]
    model = model_of(tmp_path, lines, estimator="kneser-ney")
    expected = reference.kneser_ney(train, 3)
    assert model.logprob(held_out).log10_probs == approx(
        list(map(expected.sentence, held_out)), 1e-6
    )
    with pytest.raises(gramserve.BuildError, match=r"whole corpus.*stupid-backoff"):
        build(tmp_path, lines[:-1], estimator="kneser-ney")


def test_counts_of_one_order_imply_their_contexts(tmp_path, exact):
    model = model_of(tmp_path, "a b c\t3\na b d\t1\nx y z\t1\n", prune="0,0,1", **exact)
    assert model.count(["a b c", "a b", "a b d"]).tolist() == [3, 0, 0]
    assert model.score(["a b c"]).log10_probs[0] == approx(math.log10(3 / 4))
