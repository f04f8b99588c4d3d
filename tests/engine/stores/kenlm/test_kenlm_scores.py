"""KenLM's binary files give the answers that KenLM's module gives."""

import pickle
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xopen import xopen

import gramserve
from tests import reference
from tests.kenlm_files import (
    TINY,
    TINY_LINES,
    TINY_WITHOUT_WORDS,
    TYPES,
    assert_agrees,
    build_binary,
    read_arpa,
)
from tests.support import shared


@pytest.fixture(scope="module")
def estimated(train):
    return reference.kneser_ney(train, 5)


@pytest.fixture(scope="module", params=TYPES)
def binary(request, tmp_path_factory, estimated):
    return build_binary(tmp_path_factory.mktemp("kenlm"), estimated, request.param)


def test_sentences(binary, kenlm, held_out):
    model, peer = gramserve.load(binary), kenlm.Model(str(binary))
    sentences = [*held_out, "<s> w1 </s> <unk> <UNK> w2"]
    assert_agrees(model, peer, sentences)
    assert_agrees(model, peer, sentences, bos=False, eos=False)
    by_ids = model.logprob(model.encode(sentences)).log10_probs
    assert by_ids.tolist() == model.logprob(sentences).log10_probs.tolist()


def test_ngrams(binary, kenlm, held_out):
    peer, ngrams = kenlm.Model(str(binary)), [" ".join(line.split()[:6]) for line in held_out[:300]]
    expected = [list(peer.full_scores(ngram, bos=False, eos=False))[-1] for ngram in ngrams]
    result = gramserve.load(binary).score(ngrams)
    found = np.column_stack([result.log10_probs, result.ngram_lengths, result.oov])
    assert found == pytest.approx(np.array(expected), abs=1e-5)


def test_states_give_the_same_scores_and_are_equal_where_kenlms_are(binary, kenlm, held_out):
    model, peer, classes = gramserve.load(binary), kenlm.Model(str(binary)), {}
    for line in held_out[:100]:
        ours, theirs = model.begin(), kenlm.State()
        peer.BeginSentenceWrite(theirs)
        for word in [*line.split(), "</s>"]:
            result, before, theirs = model.advance(ours, [word]), theirs, kenlm.State()
            expected, ours = peer.BaseFullScore(before, word, theirs), result.states
            assert result.log10_probs.item() == pytest.approx(expected.log_prob, abs=1e-5)
            assert result.ngram_lengths.item() == expected.ngram_length
            assert classes.setdefault(theirs, ours.tobytes()) == ours.tobytes()
    assert len(set(classes.values())) == len(classes)


def test_next_and_distribution(binary, kenlm):
    model, peer = gramserve.load(binary), kenlm.Model(str(binary))
    words = model.vocabulary()
    assert words[:3] == ["<unk>", "<s>", "</s>"]
    assert model.encode(words).ids.tolist() == list(range(len(words)))
    expected = {word: list(peer.full_scores(f"w1 w8 {word}", eos=False))[-1][0] for word in words}
    expected["<s>"] = -99
    row = model.distribution(["w1 w8"], bos=True)[0]
    assert row.tolist() == pytest.approx(list(expected.values()), abs=1e-5)
    for prefix in ("", "w2", "é", "</", "nothing"):
        best = model.next(["w1 w8"], k=5, prefix=prefix, bos=True)
        fitting = sorted((v for k, v in expected.items() if k.startswith(prefix)), reverse=True)
        assert best.log10_probs[0].tolist() == pytest.approx(fitting[:5], abs=1e-5)
        assert [expected[word] for word in best.words[0]] == pytest.approx(fitting[:5], abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "order", "flags"),
    [
        ("probing", 2, ["-p", "1.01"]),
        ("probing", 6, ["-p", "3.7"]),
        ("probing", 3, ["-v"]),
        ("trie", 2, ["-v"]),
        ("array trie", 2, []),
        ("quantised trie", 2, []),
        ("quantised array trie", 6, ["-b", "21", "-v"]),
    ],
)
def test_other_orders_and_settings(tmp_path, kenlm, train, held_out, kind, order, flags):
    binary = build_binary(tmp_path, reference.kneser_ney(train[:400], order), kind, *flags)
    assert_agrees(gramserve.load(binary), kenlm.Model(str(binary)), held_out + train[:50])


@pytest.mark.parametrize("kind", ["probing", "array trie"])
def test_an_order_above_what_kenlms_module_takes(tmp_path, train, kind):
    model = reference.kneser_ney(train[:200], 9)
    scores = gramserve.load(build_binary(tmp_path, model, kind)).logprob(train[150:250]).log10_probs
    assert scores.tolist() == pytest.approx(list(map(model.sentence, train[150:250])), abs=1e-4)


@st.composite
def odd_models(draw):
    """Models that lack markers and suffixes, as pruning leaves them, with words in any order."""
    words = draw(st.permutations(["<s>", "</s>", "<unk>", "a", "b", "c"]))
    words = words[draw(st.integers(0, 3)) :]
    usable = [*words, "<unk>"]
    ngrams = draw(st.lists(st.lists(st.sampled_from(usable), min_size=2, max_size=4), max_size=12))
    listed = [(word,) for word in words]
    listed += [tuple(ngram[:end]) for ngram in ngrams for end in range(2, len(ngram) + 1)]
    listed += [(words[0],) * order for order in (2, 3, 4)]
    values = st.tuples(st.sampled_from([0, -0.5, -1.25, -3]), st.sampled_from([0, 0, -0.25, -1.5]))
    model = reference.Backoff({}, 4)
    model.entries = {ngram: draw(values) for ngram in dict.fromkeys(listed)}
    return model


@settings(max_examples=80)
@given(model=odd_models(), kind=st.sampled_from(["probing", "trie", "array trie"]))
def test_odd_models_and_their_exports(tmp_path, kenlm, model, kind):
    binary = build_binary(tmp_path, model, kind, "-s", "-p", "20")
    rng, words = random.Random(0), ["<s>", "</s>", "<unk>", "a", "b", "c", "new"]
    sentences = [" ".join(rng.choices(words, k=8)) for _ in range(30)]
    sentences += map(" ".join, model.entries)
    # `build_binary trie` may add a missing suffix and not mark its context. See docs/kenlm.md.
    is_closed = all(ngram[1:] in model.entries for ngram in model.entries if len(ngram) > 2)
    same_lengths = is_closed or kind == "probing"
    ours, peer = gramserve.load(binary), kenlm.Model(str(binary))
    assert_agrees(ours, peer, sentences, same_lengths=same_lengths)
    if ("<unk>",) in model.entries:
        gramserve.export(binary, tmp_path / "out.arpa")
        assert (
            read_arpa(tmp_path / "out.arpa").items()
            >= {
                ngram: (prob, backoff if len(ngram) < 4 else 0)
                for ngram, (prob, backoff) in model.entries.items()
            }.items()
        )


@pytest.mark.parametrize("kind", ["probing", "trie"])
def test_words_that_the_arpa_file_listed_twice(tmp_path, kenlm, kind):
    model = reference.kneser_ney(reference.make_corpus(seed=5, sentences=200, vocabulary=60), 3)
    words = [ngram[0] for ngram in model.entries if len(ngram) == 1]
    repeats = "".join(f"-7\t{word}\t-2\n" for word in words if word.startswith("w"))
    counts = len(words), len(words) + repeats.count("\n")
    arpa = model.arpa().replace(*(f"ngram 1={count}\n" for count in counts))
    binary = build_binary(tmp_path, arpa.replace("\n\\2-g", f"{repeats}\n\\2-g").encode(), kind)
    sentences, peer = list(map(" ".join, model.entries)), kenlm.Model(str(binary))
    assert_agrees(gramserve.load(binary), peer, sentences)
    gramserve.build(binary, tmp_path / "lm.gslm")
    assert_agrees(gramserve.load(tmp_path / "lm.gslm"), peer, sentences)


@pytest.mark.parametrize("kind", ["probing", "quantised array trie"])
@pytest.mark.parametrize(
    "name", ["kenlm_test.arpa", "kenlm_test_nounk.arpa", "opengrm_earnest.arpa.gz"]
)
def test_the_models_of_other_toolkits(tmp_path, kenlm, name, kind):
    with xopen(shared(f"arpa/{name}"), "rb") as file:
        arpa = file.read()
    binary = build_binary(tmp_path, arpa, kind, "-p", "2")
    ngrams = [line.split("\t")[1] for line in arpa.decode().splitlines() if "\t" in line][::7]
    sentences = [" ".join(ngrams[i : i + 3]) for i in range(len(ngrams))]
    assert_agrees(gramserve.load(binary), kenlm.Model(str(binary)), sentences)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("carol.bin", "trie"),
        ("carol_probing_bigram.bin", "probing"),
        ("zhwiki_trigram.klm", "probing"),
        ("pruned_lm.scorer", "quantised array trie"),
    ],
)
def test_published_files(tmp_path, kenlm, name, kind):
    path = shared(f"kenlm/{name}")
    model = gramserve.load(path)
    assert model.info()["kenlm_type"] == kind
    words = None if model.info()["has_words"] else shared("kenlm/vocab.pruned.txt")
    gramserve.export(path, tmp_path / "out.arpa", vocabulary=words)
    ngrams = list(map(" ".join, read_arpa(tmp_path / "out.arpa")))
    assert len(ngrams) == model.info()["ngrams"]
    sentences = [" ".join(ngrams[i : i + 2]) for i in range(0, len(ngrams), 23)]
    assert_agrees(model, kenlm.Model(str(path)), sentences)
    gramserve.build(tmp_path / "out.arpa", tmp_path / "lm.gslm")
    assert_agrees(gramserve.load(tmp_path / "lm.gslm"), kenlm.Model(str(path)), sentences)


@pytest.mark.parametrize("kind", TYPES)
def test_info(kind):
    info, model = gramserve.load(TINY[kind]).info(), reference.kneser_ney(TINY_LINES, 3)
    assert (info["kenlm_type"], info["order"]) == (kind, 3)
    assert info["ngrams_by_order"] == [sum(len(g) == n for g in model.entries) for n in (1, 2, 3)]
    assert sum(info["bytes_by_part"].values()) == info["bytes"] == TINY[kind].stat().st_size
    rounding = {
        "quantised trie": "6-bit probabilities, 5-bit backoffs",
        "quantised array trie": "8-bit probabilities, 8-bit backoffs",
    }
    assert info["quantization"] == rounding.get(kind)


def test_a_file_without_its_words_scores_text_and_says_what_it_cannot_do():
    model, expected = gramserve.load(TINY_WITHOUT_WORDS), reference.kneser_ney(TINY_LINES, 3)
    result = pickle.loads(pickle.dumps(model)).logprob(["w1 new w2"], details=True)
    assert result.log10_probs.item() == pytest.approx(expected.sentence("w1 new w2"), abs=1e-5)
    assert result.tokens == [["w1", "new", "w2", "</s>"]]
    for ask in (model.vocabulary, lambda: model.next(["w1"])):
        with pytest.raises(gramserve.QueryError, match=r"only the hashes.*--vocabulary"):
            ask()
    with pytest.raises(gramserve.QueryError, match=r"no counts.*from the text"):
        model.count(["w1"])


def test_ids_and_states_of_another_file_are_refused():
    probing, trie = gramserve.load(TINY["probing"]), gramserve.load(TINY["trie"])
    with pytest.raises(gramserve.QueryError, match="belong to vocabulary"):
        trie.logprob(probing.encode(["w1"]))
    with pytest.raises(gramserve.QueryError, match="another model"):
        trie.advance(probing.begin(), ["w1"])
