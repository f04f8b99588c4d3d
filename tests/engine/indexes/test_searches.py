"""An index's answers, against a brute-force search, infini-gram's answers and `build`'s counts."""

import contextlib
import json
import pickle
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gramserve
from gramserve.indexes import commonest
from gramserve.indexes.suffix_sorting import suffix_array
from tests import reference, searching
from tests.support import index_of, shared, without_merging

# Some words tie in their first bytes, and some are spelled as markers are.
WORDS = st.sampled_from([*"aaabbc", "<s>", "<unk>", "é", "abcdefgh", "abcdefg", "abcdefghi"])
PHRASES = st.lists(WORDS | st.just("absent"), max_size=5)
DOCUMENTS = st.one_of(
    st.lists(WORDS, max_size=6),
    st.builds(list.__mul__, st.lists(WORDS, min_size=1, max_size=3), st.integers(0, 70)),
)
PARTS = st.builds(list.__mul__, st.lists(DOCUMENTS, min_size=1, max_size=6), st.integers(1, 3))
PATTERNS = st.lists(st.none() | st.lists(WORDS, min_size=1, max_size=3), max_size=4)


@given(st.lists(st.integers(0, 3), min_size=1, max_size=60), st.integers(1, 9))
def test_suffixes_are_sorted(symbols, repeats):
    text = symbols * repeats
    order = suffix_array(np.array(text, np.int32), 4)
    assert order.tolist() == sorted(range(len(text)), key=lambda start: text[start:])


@given(st.lists(PARTS, min_size=1, max_size=3), st.booleans(), st.data())
def test_every_answer_is_that_of_a_brute_force_search(tmp_path_factory, parts, merges, data):
    documents = [words for part in parts for words in part]
    with contextlib.nullcontext() if merges else without_merging():
        lines = ([" ".join(words) for words in part] for part in parts)
        index = gramserve.load(index_of(tmp_path_factory.mktemp("index"), *lines))
    info, whole = index.info(), [word for words in documents for word in words]
    assert (info["documents"], info["tokens"]) == (len(documents), len(whole))
    assert info["segments"] == (1 if merges else len(parts))

    # A stretch of the whole text may cross the edge of a document, and of a segment.
    starts, lengths = st.integers(0, len(whole)), st.integers(0, 14)
    stretches = st.builds(lambda start, length: whole[start : start + length], starts, lengths)
    asked = data.draw(st.lists(PHRASES | stretches, min_size=1, max_size=5))
    counts = [len(searching.places(documents, each)) for each in asked]
    assert index.count(asked).tolist() == counts
    matches = searching.check_find(index, documents, asked[0], data.draw(st.integers(0, 80)))
    firsts = np.cumsum([0, *map(len, parts)])
    for each in matches:
        part = firsts.searchsorted(each["document"], "right") - 1
        assert each["file"].endswith(f"part-{part}.txt")
        assert each["line"] == each["document"] - firsts[part] + 1
    texts = [*asked, [word for each in asked[:2] for word in each]]
    searching.check_overlap(index, documents, texts, data.draw(st.integers(1, 4)))

    k, prefix = data.draw(st.integers(1, 4)), data.draw(st.sampled_from(["", "", "a", "abcdefgh"]))
    locating = data.draw(st.sampled_from([1, 128]))  # so that each way of reading is tried
    with mock.patch.multiple(commonest, _ROWS_PER_ANSWER=1, LOCATE_STEPS=locating):
        searching.check_next(index, documents, asked, k, prefix, data.draw(st.booleans()))
        searching.check_phrases(index, documents, data.draw(st.lists(PATTERNS, max_size=3)), k)


@pytest.mark.parametrize("segments", [1, 7])
def test_a_corpus_of_many_words(tmp_path, train, segments):
    with without_merging():
        size = -(-len(train) // segments)
        parts = (train[first : first + size] for first in range(0, len(train), size))
        index = gramserve.load(index_of(tmp_path, *parts))
    searching.check_every_query(index, [line.split() for line in train])
    assert pickle.loads(pickle.dumps(index)).count(train).tolist() == index.count(train).tolist()


def test_the_counts_are_those_of_a_model_that_is_built_from_the_text(tmp_path, train, model_path):
    ngrams = [g for g in reference.count_ngrams(train, 4) if not {"<s>", "</s>"} & set(g)]
    ngrams += [g[::-1] for g in ngrams]
    counts = gramserve.load(index_of(tmp_path, train)).count(ngrams)
    assert counts.tolist() == gramserve.load(model_path).count(ngrams).tolist()
    assert 0 < np.count_nonzero(counts) < len(ngrams)


def test_a_word_that_is_common_in_no_one_segment_is_still_ranked_first(tmp_path):
    parts = [[f"x own{i}"] * 5 + [f"x other{i}"] * 4 + ["x all"] * 2 for i in range(4)]
    with without_merging():
        found = gramserve.load(index_of(tmp_path, *parts)).next(["x"], k=2)
    assert (found.words, found.counts[0].tolist()) == ([["all", "own0"]], [8, 5])


def test_one_word_a_million_times(tmp_path):
    many = 10**6
    index = gramserve.load(index_of(tmp_path, ["a " * many, "a b"], memory="1M"))
    assert index.count(["a", "a " * 1000, "a " * many, "a " * (many + 1)]).tolist() == [
        *(many + 1, many - 999, 1, 0)
    ]
    found = index.next(["a a"])
    assert (found.words, found.counts[0].tolist()) == ([["a", "</s>"]], [many - 2, 1])
    assert index.phrases(["? a ?"]).counts[0].tolist() == [many - 2]
    (last,) = index.find(["a a"], k=1, offset=many - 2, window=2).matches[0]
    assert (last["position"], last["before"], last["after"]) == (0, "", "a a")
    found = index.overlap(["a " * (many + 5), "b " + "a " * 100_000], details=True)
    assert found.longest.tolist() == [many, 100_000]
    assert [span["start"] for span in found.spans[0]] == list(range(6))
    assert found.spans[1] == [{"start": 1, "length": 100_000, "count": many - 99_999}]


def test_an_item_that_would_cost_too_much_is_refused_with_advice(tmp_path):
    index = gramserve.load(index_of(tmp_path, ["a b " * 3000, "c " * 60_000]))
    for ask, advice in (
        (lambda: index.overlap(["a", "a b " * 6000]), "Split it"),
        (lambda: index.find(["a", "c"], k=50_000, window=0), "Lower `k`"),
        (lambda: index.find(["b a " * 2999, "c"], k=200, window=10**9), "Lower `k`"),
    ):
        with pytest.raises(gramserve.QueryError, match=f"5,000,000 steps.*{advice}") as raised:
            ask()
        assert (raised.value.code, raised.value.item) == ("too_much_work", 1)
    with pytest.raises(gramserve.QueryError, match="rarer") as raised:
        index.phrases(["? " * 200 + "a"], k=10**6)
    assert raised.value.code == "too_much_work"


def test_a_pattern_is_cut_as_the_corpus_was_and_may_be_escaped(tmp_path):
    lines = ["Who? Me [1] or \\ you", "who is it"]
    plain = gramserve.load(index_of(tmp_path, lines, name="plain"))
    patterns = ["Who? ?", r"? \[1]", r"or \\ ?", "[Who? who] ?", r"\?", "", "or \\ you"]
    assert plain.phrases(patterns).phrases == [
        *(["Who? Me"], ["Me [1]"], ["or \\ you"], ["Who? Me", "who is"], [], [], ["or \\ you"])
    ]
    cut = gramserve.load(index_of(tmp_path, lines, name="cut", tokenizer="basic", lowercase=True))
    assert cut.phrases(["WHO ?", r"? \?", r"[\? \]] ?"]).phrases == [
        *(["who ?", "who is"], ["who ?"], ["? me", "] or"])
    ]
    for pattern, problem in (("a [b c", "no choices"), ("[]", "no choices"), ("[a,b]", "3 tokens")):
        with pytest.raises(gramserve.QueryError, match=f"Item 1 .*{problem}"):
            cut.phrases(["a", pattern])


def test_an_index_refuses_what_needs_probabilities_or_ids(tmp_path, model_path):
    index, model = gramserve.load(index_of(tmp_path, ["a b"])), gramserve.load(model_path)
    for ask in (index.logprob, index.score, index.encode, index.perplexity, index.distribution):
        with pytest.raises(gramserve.QueryError, match="answers: count, next, find, phrases"):
            ask(["a"])
    with pytest.raises(gramserve.QueryError, match="Send the text"):
        index.count(model.encode(["w1"]))
    with pytest.raises(gramserve.QueryError):
        index.adapt(gramserve.Memory("acme"))
    for ask in (model.find, model.phrases, model.overlap, model.count):
        with pytest.raises(gramserve.QueryError, match="`gramserve index`"):
            ask(["a b c d e"])
    assert model.next(["w1"]).counts is None
    assert (
        index.count([]).tolist() == index.overlap([]).shares.tolist() == index.next([]).words == []
    )


def test_the_answers_are_infini_grams(tmp_path):
    folder = shared("infinigram")
    gramserve.index(folder / "docs.jsonl", tmp_path / "index", keep_fields="id,first_line")
    index, words = gramserve.load(tmp_path / "index"), (folder / "vocab.txt").read_text().split()
    checked = 0
    for query in json.loads((folder / "expected.json").read_text())["queries"]:
        method, text, expected = query["method"], query["text"], query["result"]
        if "<sep>" in text or not text or expected.get("approx"):
            continue
        if method in ("count", "find"):
            assert index.count([text])[0] == expected.get("count", expected.get("cnt"))
        elif method == "prob":
            assert index.count([text])[0] == expected["cont_cnt"]
        elif method == "infgram_ntd" or (method == "ntd" and expected["prompt_cnt"]):
            found, by_id = index.next([text], k=1000), expected["result_by_token_id"]
            assert dict(zip(found.words[0], found.counts[0], strict=True)) == {
                words[int(each)]: own["cont_cnt"] for each, own in by_id.items()
            }
            assert found.context_lengths[0] == expected.get("suffix_len", len(text.split()))
        elif method == "infgram_prob":
            *context, last = text.split()
            found = index.next([context], k=1000)
            probabilities = dict(zip(found.words[0], 10 ** found.log10_probs[0], strict=True))
            assert probabilities.get(last, 0) == pytest.approx(expected["prob"])
            assert found.context_lengths[0] == expected["suffix_len"]
        elif method == "get_doc_by_rank":
            origin = json.loads(expected["metadata"])
            shown = " ".join(words[each] for each in expected["token_ids"])
            fields = {name: str(value) for name, value in origin["metadata"].items()}
            assert (origin["linenum"], fields) in [
                (each["document"], each["fields"])
                for each in index.find([text], k=100).matches[0]
                if f"{each['before']} {text} {each['after']}".startswith(shown)
            ]
        elif method == "creativity":
            (spans,) = index.overlap([text], min_length=1, details=True).spans
            ends = [
                max(s["start"] + s["length"] for s in spans if s["start"] <= place)
                for place in range(len(text.split()))
            ]
            assert ends == expected["rs"]
        elif method == "attribute":
            assert index.overlap([text], min_length=3, details=True).spans[0] == [
                {"start": each["l"], "length": each["length"], "count": each["count"]}
                for each in expected["spans"]
            ]
        else:
            continue
        checked += 1
    assert checked >= 35
