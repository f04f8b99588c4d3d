"""A document's perplexity is that of its lines together."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import gramserve
from tests import reference
from tests.support import model_of

documents = st.lists(st.sampled_from(["w1", "w8", "zz", " ", " ", "\n", "\r\n"]), max_size=12).map(
    "".join
)


@pytest.fixture(scope="module")
def expected(train):
    return reference.kneser_ney(train, 4)


@given(asked=st.lists(documents, max_size=6), copies=st.sampled_from([1, 40]))
def test_lines_are_sentences_and_blank_ones_are_skipped(model_path, expected, asked, copies):
    result = gramserve.load(model_path).perplexity(asked * copies)
    sentences = [list(filter(str.strip, each.split("\n"))) or [""] for each in asked] * copies
    totals = [sum(map(expected.sentence, own)) for own in sentences]
    tokens = [sum(len(line.split()) + 1 for line in own) for own in sentences]
    assert result.log10_probs == approx(totals, 1e-5)
    assert result.token_counts.tolist() == tokens
    assert result.perplexities == approx(
        [10 ** (-a / b) for a, b in zip(totals, tokens, strict=True)], 1e-4
    )
    words = [" ".join(own).split() for own in sentences]
    assert result.oov_counts.tolist() == [
        sum((w,) not in expected.entries for w in own) for own in words
    ]


def test_markers_are_dropped_at_a_lines_ends_and_are_unknown_words_inside_it(model_path):
    model = gramserve.load(model_path)
    marked = ["<s> w1 w8 </s>\n<s> </s>\n<s> w2", "zz" + " <s>" * 30, "</s> w1 </s> w8", "<s>"]
    plain = ["w1 w8\nw2", "zz" + " zz" * 30, "zz w1 zz w8", ""]
    assert model.perplexity(marked).perplexities == approx(model.perplexity(plain).perplexities)


def test_tokens_and_ids_are_one_sentence(model_path):
    model = gramserve.load(model_path)
    expected = model.logprob(["w1 w8"]).perplexities.tolist()
    assert model.perplexity([["w1", "w8"]]).perplexities.tolist() == expected
    assert model.perplexity(model.encode(["w1\nw8"])).perplexities.tolist() == expected


def test_a_stream_of_characters_keeps_its_line_feeds(tmp_path):
    lines, stream = (
        model_of(tmp_path, ["ab", "ba"], name=str(p), unit="char", process=p) for p in (False, True)
    )
    assert lines.perplexity(["ab\n\nb"]).log10_probs[0] == approx(
        lines.logprob(["ab", "b"]).log10_probs.sum()
    )
    assert (
        stream.perplexity(["ab\n\nb"]).log10_probs[0] == stream.logprob(["ab\n\nb"]).log10_probs[0]
    )
    assert stream.perplexity([""]).perplexities.tolist() == [1]
