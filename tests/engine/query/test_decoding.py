"""States and next words."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import gramserve
from gramserve import QueryError
from gramserve.model import backend_of
from gramserve.query.scoring import states as state_kernels
from gramserve.runtime.jit import kernel
from tests import reference
from tests.support import model_of


def chained(model, lines, bos=True):
    """Advance all sentences together, a word at a time."""
    batch = model.encode([f"{line} </s>" for line in lines])
    states, totals = model.begin(len(lines), bos=bos), np.zeros(len(lines))
    for step in range(np.diff(batch.offsets).max()):
        going = np.flatnonzero(np.diff(batch.offsets) > step)
        result = model.advance(states[going], batch.ids[batch.offsets[going] + step])
        states[going] = result.states
        totals[going] += result.log10_probs
    return totals


@pytest.mark.parametrize(
    "options", [{}, {"values": "counts"}, {"order": 1}, {"prune": "0,1,2"}, {"short": True}]
)
def test_chained_advance_equals_logprob(tmp_path, any_store, train, held_out, options):
    if "short" in options:
        options = {"fingerprint_bits": 2, "prune": "0,1"} if "fingerprint_bits" in any_store else {}
    model, lines = model_of(tmp_path, train, **(any_store | options)), held_out[:-1]
    for bos in (True, False):
        assert chained(model, lines, bos) == approx(
            model.logprob(lines, bos=bos).log10_probs, 1e-12
        )
    words = held_out[-1].split()
    cuts = [0, 1, 2, 1021, 1024, 1500, len(words)]
    first = model.advance(model.begin(), [words[:cut] for cut in cuts])
    second = model.advance(first.states, [words[cut:] for cut in cuts])
    whole = model.logprob([words], eos=False).log10_probs[0]
    assert first.log10_probs + second.log10_probs == approx([whole] * len(cuts), 1e-12)
    assert len(np.unique(second.states)) == 1


@pytest.mark.parametrize("options", [{}, {"quantize": 3}])
def test_states_are_equal_just_when_kenlms_are(
    tmp_path, main_store, kenlm, train, held_out, options
):
    entries = reference.kneser_ney(train, 4, [0, 1, 1, 2]).entries
    entries = {
        g: (prob, backoff * (i % 3 > 0)) for i, (g, (prob, backoff)) in enumerate(entries.items())
    }
    model = model_of(tmp_path, reference.Backoff(entries, 4).arpa(), **main_store, **options)
    theirs, expected = kenlm.Model(str(tmp_path / "model.input")), []
    histories = [line.split()[:n] for line in held_out[:-1] for n in range(8)]
    for words in histories:
        state = kenlm.State()
        theirs.BeginSentenceWrite(state)
        for word in words:
            theirs.BaseScore(state, word, state := kenlm.State())
        expected.append(state)
    ours = model.advance(model.begin(), histories).states.tolist()
    assert len(set(ours)) == len(set(expected)) == len(set(zip(ours, expected, strict=True))) > 100


@given(data=st.data())
def test_a_changed_state_is_refused(model_path, data):
    model = gramserve.load(model_path)
    states = model.advance(model.begin(), ["w1 w8", "w2"]).states
    states.view(np.uint8)[16 + data.draw(st.integers(0, 15))] ^= data.draw(st.integers(1, 255))
    with pytest.raises(QueryError, match=r"Item 1 has a .*state"):
        model.advance(states, [3, 4])


def test_stale_and_well_forged_states(tmp_path, main_store, train):
    old, new = (model_of(tmp_path, lines, **main_store) for lines in (train[:50], train[:51]))
    with pytest.raises(QueryError, match="Start again") as raised:
        new.advance(old.begin(), [3])
    assert raised.value.code == "stale_state"
    for word, value in ((0, 200), (2, 10**9)):
        forged = new.begin()
        rows = forged.view(np.uint32).reshape(1, -1)
        rows[0, word] |= value
        rows[0, 1] = sign(rows, backend_of(new).state_format().version)
        with pytest.raises(QueryError, match="damaged"):
            new.advance(forged, [3])
    for states in (None, [1], new.begin(2), np.zeros(1, "V8")):
        with pytest.raises(QueryError, match=r"[Ss]tate"):
            new.advance(states, [3, 4, 5])
    assert len(new.advance(new.begin(0), []).states) == 0


@kernel
def sign(rows, version):
    return state_kernels.checksum_of(rows[0], version)


@pytest.mark.parametrize(
    "options", [{}, {"values": "counts"}, {"quantize": 3, "prune": "0,1"}, {"order": 1}]
)
@pytest.mark.parametrize("store", ["trie", "compact-trie"])
def test_next_equals_scoring_the_whole_vocabulary(tmp_path, train, held_out, store, options):
    model = model_of(tmp_path, train, store=store, **options)
    words = model.vocabulary()
    contexts = [
        "",
        "<s>",
        "nonsense",
        *(" ".join(line.split()[:n]) for n, line in enumerate(held_out[:9])),
    ]
    contexts += [" ".join(line.split()[:4]) for line in train[:9]]
    rows = model.distribution(contexts)
    for context, row in zip(contexts, rows, strict=True):
        scores = model.score([f"{context} {word}" for word in words]).log10_probs
        assert np.delete(row, 1) == approx(np.delete(scores, 1), 1e-6)
        for k, prefix in ((10, ""), (5, "é1"), (1000, "w2"), (3, "zzz")):
            allowed = {
                w: s
                for w, s in zip(words, scores, strict=True)
                if w.startswith(prefix) and w != "<s>"
            }
            result = model.next([context], k=k, prefix=prefix)
            assert result.log10_probs[0] == approx(
                sorted(allowed.values(), reverse=True)[:k], 1e-12
            )
            assert result.log10_probs[0] == approx(
                [allowed[word] for word in result.words[0]], 1e-12
            )
            assert len(set(result.words[0])) == len(result.words[0])
    states = model.advance(model.begin(), contexts).states
    assert model.next(states).words == model.next(contexts, bos=True).words
    assert options or (10.0**rows).sum(axis=1) == approx(1, 1e-5)


def test_stores_that_cannot_list_words_say_so(tmp_path):
    with pytest.raises(QueryError, match="store='trie'") as raised:
        model_of(tmp_path, ["a b"], store="tmphr").next(["a"])
    assert raised.value.code == "not_supported"
