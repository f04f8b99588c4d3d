import lzma
import subprocess

import pytest
from pytest import approx

import gramserve
from tests import reference
from tests.kenlm_files import tool
from tests.support import build, model_of, shared


def perplexity(model, lines):
    result = model.logprob(lines)
    return 10 ** (-result.log10_probs.sum() / result.token_counts.sum())


@pytest.mark.parametrize(
    ("order", "prune", "expected"), [(3, None, 766.45), (5, None, 762.69), (3, "0,1,1", 841.07)]
)
def test_perplexity_on_chinese_is_that_of_lmplz(tmp_path, order, prune, expected):
    model = model_of(tmp_path, shared("text/zh_gsd/train.txt.xz"), order=order, prune=prune)
    lines = lzma.decompress(shared("text/zh_gsd/test.txt.xz").read_bytes()).split(b"\n")[:-1]
    assert perplexity(model, lines) == approx(expected, rel=5e-4)


@pytest.mark.parametrize(
    ("name", "lines"), [("toy0", ["a a b a", "b a a b"]), ("toy1", ["a a b b b b b b b", "c"])]
)
def test_undefined_discounts_fall_back_as_in_lmplz(tmp_path, name, lines):
    theirs = model_of(tmp_path, shared(f"arpa/kenlm_lmplz_{name}.arpa"))
    with pytest.warns(gramserve.BuildWarning, match=r"0\.5, 1 and 1\.5"):
        ours = model_of(tmp_path, lines, order=3, quiet=False)
    words = theirs.vocabulary()
    ngrams = [(a, b, c) for a in words for b in words for c in words]
    assert ours.score(ngrams).log10_probs == approx(theirs.score(ngrams).log10_probs, abs=1e-5)


@pytest.mark.parametrize("prune", [[0, 0, 0], [0, 1, 2], [3, 3, 4]])
def test_pruned_models_equal_the_reference_and_sum_to_one(
    tmp_path, main_store, train, held_out, prune
):
    model = model_of(tmp_path, train, order=3, prune=prune, **main_store)
    expected = reference.kneser_ney(train, 3, prune)
    assert model.info()["ngrams"] == len(expected.entries)
    wanted = list(map(expected.sentence, held_out))
    assert model.logprob(held_out).log10_probs == approx(wanted, 1e-6, 1e-5)
    words = [word for word in model.vocabulary() if word != "<s>"]
    for context in ["", "<s>", "unseen w1", *(" ".join(s.split()[:2]) for s in held_out[:40])]:
        probs = 10 ** model.score([f"{context} {word}" for word in words]).log10_probs
        assert probs.sum() == approx(1, abs=1e-5)


@pytest.mark.parametrize("prune", [[0, 0, 0, 0], [0, 0, 1, 2], [2, 2, 2, 2]])
def test_against_lmplz_itself(tmp_path, prune):
    text, arpa = shared("text/opengrm_earnest.txt"), tmp_path / "theirs.arpa"
    flags = ["-o", "4", "-S", "100M", "-T", tmp_path, "--prune", *map(str, prune)]
    lmplz = tool("lmplz")
    subprocess.run([lmplz, *flags, "--text", text, "--arpa", arpa], check=True, capture_output=True)
    theirs, ours = model_of(tmp_path, arpa), model_of(tmp_path, text, order=4, prune=prune)
    lines = text.read_text().splitlines()
    lines += [" ".join(reversed(line.split())) for line in lines]
    assert ours.info()["ngrams_by_order"] == theirs.info()["ngrams_by_order"]
    assert ours.logprob(lines).log10_probs == approx(theirs.logprob(lines).log10_probs, 1e-3)


@pytest.mark.parametrize("source", ["text", "arpa", "counts"])
def test_the_bytes_do_not_depend_on_the_budget(tmp_path, main_store, train, source):
    options = main_store | {"quantize": 5}
    if source == "arpa":
        entries = reference.kneser_ney(train, 4).entries
        kept = {g: v for i, (g, v) in enumerate(entries.items()) if len(g) == 1 or i % 5}
        train = reference.Backoff(kept, 4).arpa()
    else:
        options |= {"prune": "0,0,1", "estimator": "kneser-ney"}
    if source == "counts":
        train = [f"{' '.join(g)}\t{c}" for g, c in reference.count_ngrams(train, 4).items()]
    spill, spilled = tmp_path / "spill", set()
    spill.mkdir()
    tight = build(
        tmp_path,
        train,
        "tight",
        memory="1M",
        temp_dir=spill,
        progress=lambda _: spilled.update(spill.iterdir()),
        **options,
    )
    assert tight.read_bytes() == build(tmp_path, train, **options).read_bytes()
    assert spilled
    assert not list(spill.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "`order` is 0"),
        ({"order": 65}, "1 to 64"),
        ({"store": "heap"}, "one of trie, compact-trie"),
        ({"fingerprint_bits": 8}, "means nothing to the trie"),
        ({"store": "tmphr", "fingerprint_bits": 33}, "1 to 32"),
        ({"prune": "1,0"}, "never fall"),
        ({"prune": "a"}, "as in 0,1,1"),
        ({"prune": "0,1,1", "order": 2}, "3 counts for 2 orders"),
        ({"estimator": "stupid-backoff", "values": "probs"}, "does not go with"),
        ({"memory": "lots"}, "such as 500M"),
        ({"memory": 500}, "at least 1M"),
        ({"encoding": "klingon"}, "not known"),
        ({"temp_dir": "/no/such/folder"}, "not a folder"),
    ],
)
def test_bad_options_are_refused_with_the_remedy(tmp_path, options, message):
    with pytest.raises(gramserve.GramserveError, match=message):
        build(tmp_path, ["a b"], **options)
    assert not list(tmp_path.glob("*.gslm"))
