"""The meaning of each query, and what is refused at the door."""

import dataclasses
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import gramserve
from gramserve import Batch, QueryError
from tests import reference
from tests.support import model_of


@pytest.fixture(scope="module")
def model(model_path):
    return gramserve.load(model_path)


def test_score_is_the_last_word_after_a_context_cut_from_the_left(model, train, held_out):
    expected = reference.kneser_ney(train, 4)
    items = [line.split() for line in held_out if line] + [["<s>", "w1"], ["w1", "</s>"]]
    known = [tuple(w if expected.knows(w) else "<unk>" for w in item[-4:]) for item in items]
    result = model.score(items)
    assert result.log10_probs == approx(list(map(expected.word, known)), abs=1e-5)
    assert result.oov.tolist() == [ngram[-1] == "<unk>" for ngram in known]
    longest = [max(n for n in range(1, len(g) + 1) if g[-n:] in expected.entries) for g in known]
    assert result.ngram_lengths.tolist() == longest


def test_details_add_up_to_the_sentence(model):
    result = model.logprob(["w1 nonsense w2", ""], details=True)
    assert result.tokens == [["w1", "nonsense", "w2", "</s>"], ["</s>"]]
    assert [oov.tolist() for oov in result.token_oov] == [[False, True, False, False], [False]]
    assert [probs.sum() for probs in result.token_log10_probs] == approx(result.log10_probs)
    assert (result.token_counts.tolist(), result.oov_counts.tolist()) == ([4, 1], [1, 0])
    assert result.perplexities == approx(10 ** (-result.log10_probs / [4, 1]))
    from_ids = model.logprob(model.encode(["w1 nonsense"]), eos=False, details=True)
    assert from_ids.tokens == [["w1", "<unk>"]]


def test_every_form_of_an_item_gives_the_same_answer(model, held_out):
    expected = model.logprob(held_out).log10_probs.tolist()
    batch = model.encode(held_out)
    by_hand = Batch(batch.ids.tolist(), batch.offsets.astype(np.int32), batch.vocabulary_id)
    spaced = [" \t" + line.replace(" ", "\r\n") for line in held_out]
    forms = [line.split() for line in held_out], map(str.encode, held_out), spaced, batch, by_hand
    for form in forms:
        assert model.logprob(form).log10_probs.tolist() == expected


@given(st.lists(st.text(st.sampled_from("ab \t\r\n\x0b\x0c\x1c\x85\xa0\u3000\0"), max_size=200)))
def test_only_space_tab_and_line_breaks_separate_words(model, items):
    tokens = model.logprob(items, eos=False, details=True).tokens
    assert tokens == list(map(reference.words_of, items))


def test_a_literal_unk_has_counts_but_an_unknown_word_has_none(tmp_path, main_store):
    model = model_of(tmp_path, ["a <unk> b", "a <unk>"], **main_store)
    items = ["<unk>", "a <unk>", "zzz", "a zzz"]
    assert model.count(items).tolist() == model.count(model.encode(items)).tolist() == [2, 2, 0, 0]
    scores = model.score(items)
    assert scores.log10_probs[:2].tolist() == scores.log10_probs[2:].tolist()
    assert scores.ngram_lengths.tolist() == [1, 2, 1, 2]


def test_count_refuses_what_it_cannot_know(model, tmp_path):
    with pytest.raises(QueryError, match=r"Item 1 has 5 words.*at most 4"):
        model.count(["w1", "a b c d e"])
    with pytest.raises(QueryError, match="no counts"):
        model_of(tmp_path, ["a"], values="probs").count(["a"])


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ("one string", "Write [text]"),
        (None, "list of items"),
        (["a", 3], "Item 1 is not a string"),
        ([["a", None]], "Item 0 is not a string"),
        (["a", "\ud800"], "Item 1 holds a lone surrogate"),
        ([["a b"]], "holds a space"),
        ([["a", ""]], "empty"),
    ],
)
def test_bad_items_are_named(model, items, message):
    with pytest.raises(QueryError, match=re.escape(message)):
        model.logprob(items)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"vocabulary_id": "0" * 16}, "vocabulary_mismatch"),
        ({"ids": np.array([1, 2, 10**6], np.uint32)}, "invalid_ids"),
        ({"ids": [1, 2, -1]}, "invalid_ids"),
        ({"ids": [1, 2, 2**32 + 1]}, "invalid_ids"),
        ({"ids": [1.0, 2.0, 3.0]}, "invalid_ids"),
        ({"offsets": [0, 9, 3]}, "invalid_ids"),
        ({"offsets": [0, -1, 3]}, "invalid_ids"),
        ({"offsets": [0, 2]}, "invalid_ids"),
        ({"offsets": []}, "invalid_ids"),
    ],
)
def test_forged_batches_never_reach_a_kernel(model, change, code):
    with pytest.raises(QueryError) as raised:
        model.logprob(dataclasses.replace(model.encode(["w1 w2", "w3"]), **change))
    assert raised.value.code == code


def test_threads_share_a_model(model, held_out):
    with ThreadPoolExecutor(4) as pool:
        totals = set(pool.map(lambda _: model.logprob(held_out).log10_probs.sum(), range(40)))
    assert totals == {model.logprob(held_out).log10_probs.sum()}


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("Don't stop, ÉTÉ!", ["don't", "stop", ",", "été", "!"]),
        ("'quoted' «X» a_b 3.5€", ["'", "quoted", "'", "«", "x", "»", "a_b", "3", ".", "5", "€"]),
        ("<s>a<unk><b></s>", ["<s>", "a", "<unk>", "<", "b", ">", "</s>"]),
        ("ΟΔΟΣ ΣΟΣ. 日本。𐐀\xa0b", ["οδος", "σος", ".", "日本", "。", "𐐨\xa0b"]),
        (b"caf\xe9,\xf0\x9f", ["caf\\xe9", ",", "\\xf0\\x9f"]),
    ],
)
def test_the_tokenizer_is_kept_in_the_model_and_applied_to_queries(tmp_path, text, tokens):
    model = model_of(tmp_path, ["Hello, World!"], tokenizer="basic", lowercase=True)
    assert model.count(["HELLO ,", "world!"]).tolist() == [1, 1]
    assert model.logprob([text], eos=False, details=True).tokens == [tokens]


def test_lower_casing_agrees_with_pythons(tmp_path):
    model = model_of(tmp_path, ["a"], lowercase=True)
    cased = [c for c in map(chr, range(0x20000)) if c.lower() != c and len(c.lower()) == 1]
    assert model.logprob([cased], eos=False, details=True).tokens == [[c.lower() for c in cased]]
