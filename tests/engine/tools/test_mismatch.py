"""The likely cause of unknown words, and the options that remove it."""

import unicodedata

import pytest

from gramserve import kenlm
from gramserve.tools.mismatch import explain
from gramserve.tools.text_score import TextScore
from tests.support import INPUTS, model_of

LINES = (INPUTS / "clean.txt").read_text(encoding="utf-8").splitlines()
FRENCH = ["été déjà là", "où était le café"]


def by_word(change):
    return [" ".join(map(change, line.split())) for line in LINES]


def in_form(form, lines):
    return [unicodedata.normalize(form, line) for line in lines]


WIDE = by_word(lambda word: "".join(chr(ord(c) + 0xFEE0) if c.isascii() else c for c in word))
PIECES = by_word(lambda word: f"▁{word[0]} {word[1:]}")


@pytest.mark.parametrize(
    ("trained", "asked", "cause", "options"),
    [
        (by_word(str.upper), LINES, "upper case", {"uppercase": True}),
        (LINES, by_word(str.title), "lower case", {"lowercase": True}),
        (FRENCH, in_form("NFD", FRENCH), "Unicode form", {"normalize": "nfc"}),
        (LINES, WIDE, "Unicode form", {"normalize": "nfkc"}),
        (LINES, by_word("{},".format), "punctuation", {"tokenizer": "basic"}),
        (
            LINES,
            ["The ferry, We walked.", "She said:"],
            "lower case",
            {"lowercase": True, "tokenizer": "basic"},
        ),
        (in_form("NFD", FRENCH), FRENCH, "put the text in NFD", {}),
        (PIECES, LINES, "model's words are subword pieces, marked with ▁", {}),
        (by_word(lambda word: f"{word[0]}@@ {word[1:]}"), LINES, "marked with @@", {}),
        (LINES, PIECES, "the text is subword pieces", {}),
        (by_word(" ".join), LINES, "single characters", {}),
        (["渡轮 中午 开船"], ["渡轮中午开船"], "no spaces", {}),
        (LINES, ["kissa istui matolla"], "another language", {}),
    ],
)
def test_the_cause_is_named_and_its_flag_removes_it(tmp_path, trained, asked, cause, options):
    model = model_of(tmp_path, trained, order=2)
    assert cause in (warning := explain(model, asked))
    assert explain(model, trained) is None
    if options:
        assert all(f"{name}={value!r}" in warning for name, value in options.items())
        assert (
            explain(model_of(tmp_path, trained, name="mended", order=2, **options), asked) is None
        )


def test_a_third_is_not_too_many(tmp_path):
    model = model_of(tmp_path, LINES, order=2)
    assert explain(model, ["the ferry x"]) is None
    assert "40%" in explain(model, ["the ferry x", "the y"])


@pytest.mark.parametrize("options", [{}, {"tokenizer": "basic"}, {"unit": "char"}])
def test_case_and_form_apply_to_every_way_of_asking(tmp_path, options):
    asked = ["straße ﬁn cafe\u0301", "ａb"]
    plain = [unicodedata.normalize("NFKC", line).upper() for line in asked]
    model = model_of(tmp_path, asked, uppercase=True, normalize="nfkc", **options)
    expected = model_of(tmp_path, plain, name="plain", **options).logprob(plain).log10_probs
    assert model.logprob(asked).log10_probs.tolist() == expected.tolist()
    assert model.logprob(asked[:1]).log10_probs[0] == pytest.approx(expected[0])
    assert kenlm.Model(tmp_path / "model.gslm").score(asked[0]) == pytest.approx(expected[0])
    assert (model.info()["uppercase"], model.info()["normalize"]) == (True, "nfkc")
    assert model.next([""], bos=True, prefix="s", k=1).words[0][0].startswith("S")


@pytest.mark.parametrize("bos", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"values": "counts"}, {"unit": "char"}, {"unit": "char", "process": True}]
)
def test_the_perplexity_without_unknown_words_leaves_out_their_scores(tmp_path, options, bos):
    model, asked = model_of(tmp_path, LINES, order=3, **options), ["Z the ferry Q", "", "Q we X X"]
    score = TextScore(model, lambda data: data.split(b"\n")[:-1], bos=bos, eos=True)
    for line in asked:
        score.add(f"{line}\n".encode())
    whole = ["\n".join([*asked, ""])] if "process" in options else asked
    result = model.logprob(whole, bos=bos, details=True)
    scores = [
        own[~oov] for own, oov in zip(result.token_log10_probs, result.token_oov, strict=True)
    ]
    expected = 10 ** -(sum(map(sum, scores)) / sum(map(len, scores)))
    assert score.figures()["perplexity_without_oov"] == pytest.approx(expected)
