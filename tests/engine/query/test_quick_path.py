"""The quick path gives the batch path's answers to the last bit, and nothing can crash it."""

import gc
import shutil
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gramserve
from gramserve import QueryError, kenlm
from gramserve.model import backend_of
from gramserve_client.protocol.drop_in import BaseModel
from tests.kenlm_files import TINY, TINY_LINES, TINY_WITHOUT_WORDS
from tests.support import FIXTURES, build

ODD_LINES = ["", "<s> </s> <unk> w1", "x w1 y é", "W1 w2, w3"]


def batch_only(path):
    model = gramserve.load(path)
    backend_of(model).quick = None
    return model


def quick_only(path, monkeypatch):
    model = kenlm.Model(path)
    monkeypatch.setattr(backend_of(model._model), "score_stream", None)
    return model


def answers(model, lines):
    for line in lines:
        yield model.perplexity(line), [word in model for word in line.split()]
        for bos, eos in ((True, True), (False, True), (True, False), (False, False)):
            yield model.score(line, bos, eos), list(model.full_scores(line, bos, eos))
        for write in (model.BeginSentenceWrite, model.NullContextWrite):
            write(state := kenlm.State())
            for word in [*line.split(), "</s>"]:
                yield model.BaseScore(state, word, kenlm.State())
                yield model.BaseFullScore(state, word, state), state._data


def beam_answers(model, lines):
    words = " ".join(lines).split()
    for width in (1, 7):
        states = model.begin()
        for start in range(0, len(words) - width, width):
            step = words[start : start + width]
            ids = model.encode(step).ids
            result = model.advance(states, ids if start % 2 and len(ids) == width else step)
            yield result.log10_probs.tolist(), result.ngram_lengths.tolist(), result.states.tolist()
            states = result.states
    for line in lines:
        result = model.logprob([line])
        yield [
            (value.dtype, value.tolist())
            for value in map(result.__getattribute__, result.__slots__[:4])
        ]


def assert_same(quick, path, lines):
    batch = batch_only(path)
    assert list(answers(quick, lines)) == list(answers(BaseModel(batch, b""), lines))
    assert list(beam_answers(quick._model, lines)) == list(beam_answers(batch, lines))


def test_every_store(tmp_path, monkeypatch, any_store, train, held_out):
    path = build(tmp_path, train, order=2 if any_store.get("store") == "curve" else 4, **any_store)
    assert_same(quick_only(path, monkeypatch), path, [*train[:15], *held_out[:15], *ODD_LINES])


@pytest.mark.slow
def test_the_neural_store(monkeypatch):
    path = FIXTURES / "v1-neural.gslm"
    assert_same(quick_only(path, monkeypatch), path, ["the cat sat on the mat", "a the dog x"])


@pytest.mark.parametrize(
    "options",
    [
        {"order": 1},
        {"order": 16},
        {"values": "counts"},
        {"order": 5, "prune": "0,1", "quantize": 3},
        {"store": "tmphr", "order": 16},
        {"store": "tmphr", "order": 5, "fingerprint_bits": 2},
        {"store": "tmphr", "values": "counts", "fingerprint_bits": 2},
        {"store": "tmphr", "values": "counts", "fingerprint_bits": 6, "rare_fingerprint_bits": 2},
    ],
    ids=str,
)
def test_orders_counts_and_false_positives(tmp_path, monkeypatch, options, train, held_out):
    path = build(tmp_path, train[:400], **options)
    longest = max(train[:400], key=len)
    assert_same(quick_only(path, monkeypatch), path, [longest, *held_out[:25], *ODD_LINES])


@pytest.mark.parametrize("path", [*TINY.values(), TINY_WITHOUT_WORDS], ids=lambda path: path.stem)
def test_every_type_of_kenlm_binary(monkeypatch, path):
    lines = [*TINY_LINES[:10], " ".join(reversed(" ".join(TINY_LINES[:5]).split())), *ODD_LINES]
    assert_same(quick_only(path, monkeypatch), path, lines)


@pytest.mark.parametrize(
    "options",
    [
        {"lowercase": True},
        {"tokenizer": "basic"},
        {"unit": "char", "order": 6},
        {"unit": "char", "process": True},
        {"order": 17},
    ],
    ids=str,
)
def test_models_for_which_it_must_rewrite_or_decline(tmp_path, options, train):
    path = build(tmp_path, train[:200], **options)
    assert_same(kenlm.Model(path), path, [*train[:5], *ODD_LINES, "w 1 2 w"])


def test_calls_that_it_declines(model_path, train):
    long_word, long_line = "w" * 121, " ".join(train)
    assert_same(kenlm.Model(model_path), model_path, [f"w1 {long_word} {long_word[1:]} w2"])
    model, batch = gramserve.load(model_path), batch_only(model_path)
    assert kenlm.Model(model_path).score(long_line) == batch.logprob([long_line]).log10_probs
    assert model.logprob(["w1\fw2"]).token_counts.tolist() == [2]
    for words in (
        ["w1 w2", ""],
        ["w1", " w2"],
        ["", ""],
        [b"w1", "w2"],
        [["w1"], "w2"],
        ["w1"] * 600,
    ):
        ours, theirs = (each.advance(each.begin(), words) for each in (model, batch))
        assert ours.log10_probs.tolist() == theirs.log10_probs.tolist()
        assert ours.states.tolist() == theirs.states.tolist()
    for ids in ([3, -1], [3, 1 << 32], [len(model.vocabulary())]):
        with pytest.raises(QueryError, match="id out of range"):
            model.advance(model.begin(), np.array(ids))
    states = model.begin(4)
    before = states.tolist()
    assert model.advance(states[::2], ["w1", "w2"]).states.flags.writeable
    assert states.tolist() == before


@pytest.fixture(
    scope="module",
    params=[FIXTURES / "v1-trie.gslm", FIXTURES / "v1-tmphr.gslm", TINY["trie"]],
    ids=lambda path: path.stem,
)
def small(request):
    model = kenlm.Model(request.param)
    model.BaseScore(kenlm.State(), "the", kenlm.State())
    return model


def test_a_state_of_another_model_is_refused(small, model_path):
    kenlm.Model(model_path).BeginSentenceWrite(foreign := kenlm.State())
    small.BeginSentenceWrite(after := kenlm.State())
    untouched = after._data
    for method in (small.BaseScore, small.BaseFullScore):
        with pytest.raises(QueryError, match="another model"):
            method(foreign, "the", after)
    assert after._data == untouched


@given(data=st.data())
def test_a_damaged_state_is_refused(small, data):
    small.BeginSentenceWrite(state := kenlm.State())
    damaged = bytearray(state._data)
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    state._data = data.draw(st.just(bytes(damaged)) | st.binary(min_size=1, max_size=100))
    with pytest.raises(QueryError, match="state"):
        small.BaseScore(state, "the", kenlm.State())


def test_arguments_of_the_wrong_type(small):
    state = kenlm.State()
    for arguments in (
        (None, "a", state),
        (state, "a", None),
        (state, 3, state),
        ("a", state, state),
    ):
        for method in (small.BaseScore, small.BaseFullScore):
            with pytest.raises(TypeError, match="Expected a"):
                method(*arguments)
    for method in (
        small.score,
        small.__contains__,
        small.BeginSentenceWrite,
        small.NullContextWrite,
    ):
        with pytest.raises(TypeError, match="Expected a"):
            method(None)


def test_methods_outlive_their_model_and_its_file(tmp_path, model_path):
    model = kenlm.Model(shutil.copy(model_path, tmp_path / "copy.gslm"))
    expected = model.BaseScore(kenlm.State(), "w1", kenlm.State()), list(model.full_scores("w1 w2"))
    base_score, tokens = model.BaseScore, model.full_scores("w1 w2")
    kernel, arguments = model._score_word, (model._pinned_model, model._pinned_words, b"", "w1")
    del model
    (tmp_path / "copy.gslm").unlink()
    gc.collect()
    assert (base_score(kenlm.State(), "w1", kenlm.State()), list(tokens)) == expected
    del base_score, tokens
    gc.collect()
    assert kernel(*arguments)[0] == expected[0]


def test_threads_share_a_model_and_states(model_path, held_out):
    model, interval = kenlm.Model(model_path), sys.getswitchinterval()
    expected = list(answers(kenlm.Model(model_path), held_out[:40]))
    shared = kenlm.State()

    def work(_):
        for word in " ".join(held_out[:100]).split():
            model.BaseScore(shared, word, shared)
        return list(answers(model, held_out[:40]))

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(work, range(4))) == [expected] * 4
    finally:
        sys.setswitchinterval(interval)


def test_calls_keep_no_memory(model_path, held_out):
    model = kenlm.Model(model_path)

    def held_after(rounds):
        for turn in range(rounds):
            lines = [*held_out[:5], f"new{turn} word\f"]
            list(answers(model, lines)), list(beam_answers(model._model, lines))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    tracemalloc.start()
    try:
        before = held_after(5)
        assert held_after(100) - before < 200_000  # less than 4 bytes for each call
    finally:
        tracemalloc.stop()
