"""An adapted model's answers, beside the plain version of the formula."""

import pickle

import numpy as np
import pytest
from pytest import approx

import gramserve
from gramserve import QueryError, kenlm
from tests import adapting, reference
from tests.kenlm_files import TINY, TINY_LINES, TINY_WITHOUT_WORDS
from tests.reference import WithMemory, words_of
from tests.subwords import FERRY, train_bytes_bpe, train_sentencepiece
from tests.support import FIXTURES, build, model_of

CONTEXTS = ["", "w1", "zebra", "w1 never zebra", "w2 w14 w98 w86", "w1 </s>"]


def memory_of(sentences, name="acme", **options):
    memory = gramserve.Memory(name, **options)
    memory.add(sentences, range(len(sentences)))
    return memory


def assert_follows(adapted, plain, lines, tokens_of=words_of):
    expected = [plain.sentence(" ".join(tokens_of(line))) for line in lines]
    assert adapted.logprob(lines).log10_probs == approx(expected, abs=1e-5, rel=2e-7)


def plain_row(plain, context, words):
    known = [word if plain.knows(word) else "<unk>" for word in words_of(context)]
    last = known[max(len(known) - plain.order + 1, 0) :]
    return {word: plain.word((*last, word)) for word in words if word != "<s>"}


def assert_lists_words(adapted, plain, contexts=CONTEXTS):
    words = adapted.vocabulary()
    for context, row in zip(contexts, adapted.distribution(contexts), strict=True):
        given = dict(reversed(list(zip(words, row.tolist(), strict=True))))
        expected = plain_row(plain, context, words)
        assert given == approx(expected | {"<s>": -99}, abs=1e-5)
        for k, prefix in ((1, ""), (7, ""), (5, "z"), (4, "w3"), (10**6, "")):
            best = adapted.next([context], k=k, prefix=prefix)
            scores = sorted((s for w, s in expected.items() if w.startswith(prefix)), reverse=True)
            assert best.log10_probs[0] == approx(scores[:k], abs=1e-5)
            assert best.log10_probs[0] == approx([expected[w] for w in best.words[0]], abs=1e-5)


@pytest.fixture(scope="module")
def model(model_path):
    return gramserve.load(model_path)


@pytest.fixture(scope="module")
def plain(plain_base, customer):
    return WithMemory(plain_base, map(words_of, customer))


@pytest.fixture(scope="module")
def adapted(model, customer):
    return model.adapt(memory_of(customer))


def test_a_worked_example(tmp_path):
    """After `a`, n is 2 and t is 2. With no context, n is 6 and t is 4."""
    unigrams = {("<s>",): (-99, 0), ("</s>",): (-1, 0), ("a",): (-1, 0), ("b",): (-1, 0)}
    base = model_of(tmp_path, reference.Backoff(unigrams | {("b", "a"): (-1, 0)}, 2).arpa())
    scores = base.adapt(memory_of(["a b", "a new"], k=2)).score(["a b", "a new"])
    b, new = (1 + 8 * 0.1) / 14, 1 / 14
    assert 10**scores.log10_probs == approx([(1 + 4 * b) / 6, (1 + 4 * new) / 6])
    assert (scores.ngram_lengths.tolist(), scores.oov.tolist()) == ([2, 2], [False, False])


def test_every_exact_store(tmp_path, train, held_out, customer, plain, exact):
    adapted = model_of(tmp_path, train, order=4, **exact).adapt(memory_of(customer))
    assert_follows(adapted, plain, [*held_out, *customer, "w1 <unk> zebra never w2"])


class Asked(reference.Scorer):
    """A base whose scores are whatever a model gives, mistakes and all."""

    def __init__(self, model):
        self.model, self.order, self.words = model, model.order, set(model.vocabulary())

    def knows(self, word):
        return word in self.words

    def word(self, ngram):
        return self.model.score([ngram]).log10_probs[0]


def test_every_store_that_gives_probabilities(tmp_path, train, held_out, customer, any_store):
    base, memory = model_of(tmp_path, train[:300], order=3, **any_store), memory_of(customer)
    if base.info()["normalised"]:
        assert_follows(
            base.adapt(memory), WithMemory(Asked(base), map(words_of, customer)), held_out[:60]
        )
    else:
        with pytest.raises(QueryError, match="needs a base that gives probabilities"):
            base.adapt(memory)


@pytest.mark.slow
@pytest.mark.parametrize("path", [*TINY.values(), TINY_WITHOUT_WORDS], ids=lambda path: path.stem)
def test_kenlms_binaries(path, customer):
    adapted, exact = gramserve.load(path).adapt(memory_of(customer)), "quant" not in path.stem
    base = reference.kneser_ney(TINY_LINES, 3) if exact else Asked(gramserve.load(path))
    plain = WithMemory(base, map(words_of, customer))
    assert_follows(adapted, plain, [*TINY_LINES, *customer[150:], "never w1"])
    if path is not TINY_WITHOUT_WORDS:
        assert_lists_words(adapted, plain, CONTEXTS[:4])


@pytest.mark.slow
def test_shards(tmp_path, train, held_out, customer, plain):
    adapted = model_of(tmp_path, train, order=4, shards=3).adapt(memory_of(customer))
    assert_follows(adapted, plain, held_out)
    assert adapted.score(["w1 zebra crossing"]).log10_probs[0] == approx(
        plain.word(("w1", "zebra", "crossing"))
    )
    with pytest.raises(QueryError, match="in shards"):
        adapted.next(["w1"])


@pytest.mark.parametrize("order", [1, 2])
def test_low_orders(tmp_path, train, held_out, customer, order):
    adapted = model_of(tmp_path, train, order=order).adapt(memory_of(customer))
    plain = WithMemory(reference.kneser_ney(train, order), map(words_of, customer))
    assert_follows(adapted, plain, held_out)
    assert_lists_words(adapted, plain)


@pytest.mark.parametrize("process", [False, True])
def test_characters(tmp_path, process):
    def tokens_of(line):
        return [{" ": "<sp>", "\n": "<lf>"}.get(each, each) for each in line]

    path = build(tmp_path, FERRY, unit="char", order=5, process=process)
    own, lines = ["the zebra über", "zebra", "a\nzebra "], [*FERRY[:3], "zebra zebras ü ж"]
    plain = WithMemory(adapting.listed(path), map(tokens_of, own), bounded=not process)
    expected = [plain.sentence(" ".join(tokens_of(line)), *[not process] * 2) for line in lines]
    scores = gramserve.load(path).adapt(memory_of(own)).logprob(lines).log10_probs
    assert scores == approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", ["sentencepiece", "bytes"])
def test_subwords(tmp_path, kind):
    file = tmp_path / "tokenizer"
    if kind == "bytes":
        library = train_bytes_bpe(file, FERRY, 300)
        tokens_of = lambda line: library.encode(line).tokens  # noqa: E731
    else:
        library = train_sentencepiece(file, FERRY, 80)
        tokens_of = lambda line: library.encode(line, out_type=str)  # noqa: E731
    path = build(tmp_path, FERRY[:4], order=3, tokenizer=file)
    own = [*FERRY[4:], "Zebra ЖЖ crossing"]
    plain = WithMemory(adapting.listed(path), map(tokens_of, own))
    adapted = gramserve.load(path).adapt(memory_of(own))
    assert_follows(adapted, plain, [*FERRY, "a Zebra ЖЖ ☃"], tokens_of)


def test_one_memory_serves_bases_that_cut_text_differently(tmp_path, train):
    memory = memory_of(["The Zebra, w1."])
    for options, cut in (
        ({}, "The Zebra, w1."),
        ({"tokenizer": "basic", "lowercase": True}, "the zebra , w1 ."),
    ):
        path = build(tmp_path, train, order=3, **options)
        adapted = gramserve.load(path).adapt(memory)
        plain = WithMemory(adapting.listed(path), [cut.split()])
        assert_follows(adapted, plain, ["The Zebra, w1."], lambda _, cut=cut: cut.split())


def test_next_words_and_rows_are_exact_and_sum_to_one(adapted, plain):
    assert_lists_words(adapted, plain)
    assert (10.0 ** adapted.distribution(CONTEXTS).astype(float)).sum(axis=1) == approx(1, abs=1e-5)
    assert adapted.next(["zebra"], k=1, prefix="cr").words == [["crossing"]]


def test_a_chain_of_advance_equals_logprob(adapted, held_out, customer):
    for line in [*held_out[:30], *customer[-6:]]:
        whole, words = adapted.logprob([line], details=True), [*words_of(line), "</s>"]
        for steps in (words, adapted.encode(words).ids):
            states, scores, lengths = adapted.begin(), [], []
            for step in steps:
                result = adapted.advance(states, [step])
                states = result.states
                scores += result.log10_probs.tolist()
                lengths += result.ngram_lengths.tolist()
            assert scores == approx(whole.token_log10_probs[0].tolist(), abs=1e-12)
            assert lengths == whole.token_ngram_lengths[0].tolist()
    phrases = adapted.advance(adapted.begin(), held_out)
    assert phrases.log10_probs == approx(adapted.logprob(held_out, eos=False).log10_probs)
    assert len(adapted.advance(adapted.begin(0), []).states) == 0


def test_a_second_memory_goes_over_the_first(model, plain, customer, held_out):
    own = ["yak zebra w1", "w1 yak <unk> w2", "w1 yak"]
    both = model.adapt(memory_of(customer)).adapt(memory_of(own, "team", k=0.5))
    over = WithMemory(plain, map(words_of, own), k=0.5)
    assert_follows(both, over, [*held_out, *own, "w1 yak zebra w2", "crossing yak"])
    assert_lists_words(both, over, [*CONTEXTS, "w1 yak"])
    with pytest.raises(QueryError, match="each only once"):
        both.adapt(memory_of([]))


def test_an_empty_memory_gives_the_bases_bits_and_removal_restores_them(model, customer, held_out):
    def answers(asked):
        scored = asked.logprob([*held_out, *customer], details=True)
        lengths = np.concatenate(scored.token_ngram_lengths)
        arrays = scored.log10_probs, scored.oov_counts, lengths, asked.distribution(CONTEXTS)
        return [array.tobytes() for array in arrays], asked.next(CONTEXTS).words

    memory = gramserve.Memory("acme")
    adapted = model.adapt(memory)
    assert answers(adapted) == answers(model)
    first = memory.add(customer)
    memory.remove(memory.add(["w1"]))  # which starts the generation that the next removal does
    before = answers(adapted)
    ids = memory.add(["zebra w1 gnu", customer[3]])
    assert answers(adapted) != before
    memory.remove(ids)
    assert answers(adapted) == before
    memory.remove(first)
    assert answers(adapted) == answers(model)


def test_markers_in_a_sentence_are_dropped_at_its_ends_and_unknown_inside(model, plain_base):
    adapted = model.adapt(memory_of(["<s> w1 <s> w2 </s>"]))
    assert_lists_words(adapted, WithMemory(plain_base, [["w1", "<unk>", "w2"]]))


def test_a_decode_goes_on_across_writes(model, plain_base):
    memory = memory_of(["gnu w1", "zebra crossing"])
    adapted = model.adapt(memory)
    states = adapted.advance(adapted.begin(), ["zebra", "gnu"]).states
    memory.remove([0])
    memory.add(["aardvark", "zebra yak"])
    plain = WithMemory(plain_base, [["zebra", "crossing"], ["aardvark"], ["zebra", "yak"]])
    expected = [plain.word(("<s>", "zebra", "yak")), plain.word(("<s>", "<unk>", "w1"))]
    assert adapted.advance(states, ["yak", "w1"]).log10_probs == approx(expected)


def test_ids_keep_their_meaning_or_are_refused(model):
    memory = memory_of(["zebra", "w1"])
    adapted = model.adapt(memory)
    zebra, known, unknown = (adapted.encode([word]) for word in ("zebra", "w1", "yak"))
    memory.add(["aardvark yak"])
    assert adapted.logprob(zebra, details=True).tokens == [["zebra", "</s>"]]
    as_text = adapted.advance(adapted.begin(), ["zebra"]).log10_probs
    assert adapted.advance(adapted.begin(), zebra.ids).log10_probs == as_text
    for stale in (unknown, model.encode(["zebra"])):
        with pytest.raises(QueryError, match="Encode the text again"):
            adapted.logprob(stale)
    memory.remove([0])
    assert adapted.encode(["aardvark yak"]).ids.min() == zebra.ids[0]
    for ask in (lambda: adapted.score(zebra), lambda: adapted.advance(adapted.begin(), zebra.ids)):
        with pytest.raises(QueryError) as refusal:
            ask()
        assert refusal.value.code == "vocabulary_mismatch"
    for batch in (known, model.encode(["w1"])):
        assert adapted.score(batch).log10_probs == adapted.score(["w1"]).log10_probs
    word = adapted.vocabulary()[zebra.ids[0]]
    as_text = adapted.advance(adapted.begin(), [word]).log10_probs
    assert adapted.advance(adapted.begin(), zebra.ids).log10_probs == as_text


def test_a_state_belongs_to_one_base_and_one_memory(tmp_path, model, adapted, train):
    other_base = model_of(tmp_path, train[1:], order=4).adapt(memory_of(["w1"]))
    for other in (model, other_base, model.adapt(memory_of(["w1"], "other"))):
        for giver, taker in ((other, adapted), (adapted, other)):
            with pytest.raises(QueryError) as refusal:
                taker.advance(giver.begin(), ["w1"])
            assert refusal.value.code == "stale_state"
    for byte in range(adapted.begin().itemsize):
        damaged = adapted.begin().copy()
        damaged.view(np.uint8)[byte] ^= 1
        with pytest.raises(QueryError, match="state"):
            adapted.advance(damaged, ["w1"])


def test_what_it_answers_and_what_cannot_have_a_memory(adapted):
    info = adapted.info()
    assert (info["kind"], info["memories"][0]["name"]) == ("adapted", "acme")
    assert info["vocabulary_size"] == len(adapted.vocabulary())
    assert info["state_bytes"] == adapted.begin().itemsize
    with pytest.raises(QueryError, match="no counts") as refusal:
        adapted.count(["w1"])
    assert refusal.value.queries == info["queries"]
    for name in ("v1-lm.gslm", "v1-association.gslm"):
        with pytest.raises(QueryError, match="This model answers"):
            gramserve.load(FIXTURES / name).adapt(memory_of([]))
    with pytest.raises(QueryError, match="but got a str"):
        adapted.adapt("acme")


def test_the_drop_in_takes_it_and_both_can_be_pickled(adapted, plain):
    drop_in, line = pickle.loads(pickle.dumps(kenlm.Model(adapted))), "w1 zebra crossing never"
    assert drop_in.score(line) == approx(plain.sentence(line))
    assert [oov for _, _, oov in drop_in.full_scores(line)] == [False, False, False, True, False]
    assert ("zebra" in drop_in, "never" in drop_in) == (True, False)
    state, total = kenlm.State(), 0
    drop_in.BeginSentenceWrite(state)
    for word in [*line.split(), "</s>"]:
        total += drop_in.BaseScore(state, word, state)
    assert total == approx(plain.sentence(line))
    assert drop_in.BaseScore(kenlm.State(), "zebra", state) == approx(plain.word(("zebra",)))
