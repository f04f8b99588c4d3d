"""Boosted phrases, beside a search of the finished text with regular expressions."""

import codecs
import itertools
import math
import pickle
import re
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gramserve_client import QueryError
from tests.fusing import KINDS, ShallowFusion, cut, gains, tiny_t5, tokenizer_of, torch
from tests.support import model_of

WORDS = ["New", "York", "City", "Ann", "Annabel", "the", "Zoé", "Zoétrope", "Tlaxcala"]
BYTES = "byte-level BPE"


def kept(tokenizer, boost, text, **options):
    fusion = ShallowFusion(None, tokenizer, boost=boost, **options)
    return sum(gains(fusion, tokenizer, cut(tokenizer, text)))


def expected(tokenizer, weights, text):
    """Each token that is not blank keeps the highest weight of the phrases that it lies in."""
    found = [
        (each.start(), each.start() + len(phrase), weight)
        for phrase, weight in weights.items()
        for each in re.finditer(rf"(?<!\w)(?={re.escape(phrase)}(?!\w))", text)
    ]
    cuts = tokenizer(text, add_special_tokens=False, return_offsets_mapping=True)
    total = 0
    for piece, (first, last) in zip(cuts.tokens(), cuts["offset_mapping"], strict=True):
        starts = [(start, w) for start, end, w in found if start < last <= end]
        is_before = piece == "▁" and len(starts) > 0
        total += max((w for start, w in starts if not (is_before and start >= first)), default=0)
    return total


@pytest.mark.parametrize("kind", KINDS)
def test_only_whole_phrases_keep_anything(kind):
    tokenizer, words = tokenizer_of(kind), st.sampled_from(WORDS)
    fusion = ShallowFusion(None, tokenizer)
    phrases = st.lists(words, min_size=1, max_size=3).map(" ".join)
    parts = st.tuples(words | phrases, st.sampled_from([" ", " ", " ", ", ", "s "])).map("".join)

    @settings(max_examples=80)
    @given(
        st.dictionaries(phrases, st.integers(1, 4), max_size=8),
        st.lists(parts, max_size=6),
        st.data(),
    )
    def check(weights, parts, data):
        parts += data.draw(
            st.lists(st.sampled_from([f"{each} " for each in [*weights, "the"]]), max_size=3)
        )
        text, fusion.boost = "".join(parts).strip(), weights
        gained = gains(fusion, tokenizer, cut(tokenizer, text))
        assert sum(gained) == pytest.approx(expected(tokenizer, weights, text))

    check()


@pytest.mark.parametrize(
    ("boost", "text", "held"),
    [
        ({"New York City": 2}, "in New York today", [0, 2, 4, 0, 0]),
        ({"New York City": 2}, "in New York", [0, 2, 4, 0]),
        ({"New York": 1, "New York City": 3}, "New York today", [3, 6, 2, 2]),
        ({"New York": 3, "New York City": 1}, "New York City", [3, 6, 7, 7]),
        ({"New York": 1, "York City": 3}, "New York City", [1, 2, 7, 7]),
        ({"in New York City": 1, "New York": 2}, "in New York today", [1, 2, 3, 4, 4]),
        ({"so so good": 1}, "so so so good", [1, 2, 2, 3, 3]),
    ],
)
def test_a_match_earns_token_by_token_and_overlaps_count_once(boost, text, held):
    tokenizer = tokenizer_of(BYTES)
    gained = gains(ShallowFusion(None, tokenizer, boost=boost), tokenizer, cut(tokenizer, text))
    assert list(itertools.accumulate(gained)) == held


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("text", ["Ann", "the Ann", "the (Ann)", "Ann's", "the-Ann."])
def test_a_phrase_matches_at_the_start_of_any_word(kind, text):
    assert kept(tokenizer_of(kind), ["Ann"], text) >= 2


@pytest.mark.parametrize(
    "parts",
    [("Mary", "Ann"), (" Ann", "a"), (" Ann", "é"), ("é", "Ann"), ("ǂ", "Ann"), (" Ann", "2")],
)
def test_it_does_not_match_inside_a_word(parts):
    tokenizer = tokenizer_of(BYTES)
    tokens = [token for part in parts for token in cut(tokenizer, part)]
    assert sum(gains(ShallowFusion(None, tokenizer, boost=["Ann"]), tokenizer, tokens)) == 0


@pytest.mark.parametrize("kind", [BYTES, "WordPiece", "byte fallback"])
@pytest.mark.parametrize(
    ("before", "phrase", "after"),
    [
        ("我住在", "鄱阳湖", "附近"),
        ("", "鄱阳湖", ""),
        ("これは", "鹿児島", "です"),
        ("iPhone", "鹿児島", "Store"),
        ("我用", "Zoë", "了"),
    ],
)
def test_chinese_and_japanese_need_no_spaces(kind, before, phrase, after):
    tokenizer = tokenizer_of(kind)
    assert kept(tokenizer, [phrase], before + phrase + after) >= 4
    assert kept(tokenizer, [phrase], before + phrase[:-1] + after) == 0


def test_each_input_has_its_own_list_in_a_real_search(tmp_path):
    tokenizer = tokenizer_of("byte fallback")
    (tmp_path / "list").write_text("New York :40")
    lists = [{"Zoë": 40}, None, tmp_path / "list"]
    fusion, decoder = ShallowFusion(None, tokenizer, boost=lists), tiny_t5(tokenizer)

    def decode(inputs, *processors):
        output = decoder.generate(
            torch.full((inputs, 2), 9),
            logits_processor=list(processors),
            num_beams=3,
            max_new_tokens=7,
        )
        return tokenizer.batch_decode(output, skip_special_tokens=True)

    first, second, third = decode(3, fusion)
    assert ("Zoë" in first, second, "New York" in third) == (True, decode(3)[1], True)
    fusion.boost = lists[:2]
    with pytest.raises(QueryError, match="boost has 2 lists, but the decoder has 9 hypotheses"):
        decode(3, fusion)


@pytest.mark.parametrize("unit", ["words", "pieces"])
def test_boosts_add_to_a_models_scores_and_its_weight_does_not_scale_them(tmp_path, unit):
    tokenizer, text = tokenizer_of("SentencePiece"), "the York cat"
    tokenizer.save_pretrained(tmp_path / "saved")
    options = {"tokenizer": tmp_path / "saved"} if unit == "pieces" else {}
    model, tokens = model_of(tmp_path, ["New York", "the cat"], **options), cut(tokenizer, text)
    fusion = ShallowFusion(model, tokenizer, 0.5, boost=["York cat"], word_bonus=0.25)
    fusion.boost_weight = 3
    own = 0.5 * math.log(10) * model.logprob([text]).log10_probs[0]
    assert sum(gains(fusion, tokenizer, tokens)) == pytest.approx(own + 6 + 0.75, abs=1e-4)
    copy = pickle.loads(pickle.dumps(fusion))
    assert gains(copy, tokenizer, tokens) == gains(fusion, tokenizer, tokens)


CLEAN = "Zoë :1.5\nNew York\nJohn 3:16 :3\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode("utf-16"),
        unicodedata.normalize("NFD", CLEAN).encode(),
        "# Names: for Monday :)\n Zoë\u00a0: 1,5 \n\nNew \u00a0York\t\nJohn 3:16\t3".encode(),
        'Zoë:1.5\n"New York"\n"John 3:16",3\n'.encode(),
    ],
)
def test_a_file_is_read_as_people_save_it(tmp_path, data):
    tokenizer, text = tokenizer_of(BYTES), "Zoë read John 3:16 in New York"
    (tmp_path / "list.txt").write_bytes(data)
    weights = {"Zoë": 1.5, "New York": 2, "John 3:16": 3}
    assert kept(tokenizer, str(tmp_path / "list.txt"), text) == expected(tokenizer, weights, text)


@pytest.mark.parametrize(
    "line",
    [
        b"Ann :high",
        b'"Ann\nLee",2',
        b"Ann :",
        b"Ann :nan",
        b"Ann :-1",
        b"Ann :1.2.3",
        b"Zo\xeb",
        b"A\0n",
        b"1\tAnn\t2",
    ],
)
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "list.txt").write_bytes(b"York\r\n\r\n" + line)
    with pytest.raises(QueryError, match=r"list\.txt, line 3: ") as raised:
        ShallowFusion(None, tokenizer_of(BYTES), boost=tmp_path / "list.txt")
    assert (raised.value.line, raised.value.option) == (3, "boost")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"boost": "New York"}, "cannot be read .* give it in a list"),
        ({"boost": {"Ann": "2"}}, "The weight of 'Ann' is '2'"),
        ({"boost": ["Ann", ["York"]]}, "which is not a phrase"),
        ({"boost": 3}, "must be a list of phrases"),
        ({"boost": ["a" * 501]}, "over 500 characters"),
        ({"boost_weight": math.nan}, "boost_weight is nan"),
    ],
)
def test_bad_options(options, said):
    with pytest.raises(QueryError, match=said):
        ShallowFusion(None, tokenizer_of("byte fallback"), **options)


def test_phrases_that_the_decoder_cannot_write_are_named(caplog):
    assert kept(tokenizer_of("SentencePiece"), ["東京", "York", "</s>"], "York") == 2
    assert "2 of the 3 phrases to boost, such as '東京'" in caplog.text


def test_an_empty_file_is_named(tmp_path, caplog):
    (tmp_path / "list.txt").write_text("\n")
    assert kept(tokenizer_of("byte fallback"), tmp_path / "list.txt", "York") == 0
    assert "list.txt' has no phrases" in caplog.text
