"""Any run of adds, replacements, removals, restarts and queries follows the plain version."""

import itertools

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test
from pytest import approx

import gramserve
from tests.reference import WithMemory, make_corpus, words_of

WORDS = st.sampled_from(["w1", "w2", "w3", "gnu", "yak", "zebra", "élan", "<unk>"])
SENTENCES = st.lists(WORDS, max_size=6).map(" ".join)
IDS = st.integers(0, 11).map(str)


def test_the_state_machine(database, model_path, plain_base):
    base, names = gramserve.load(model_path), itertools.count()

    class Machine(RuleBasedStateMachine):
        """Two readers catch up at different times, as a server's workers do."""

        def __init__(self):
            super().__init__()
            self.name, self.held, self.k = f"m{next(names)}", {}, 6
            self.memory = gramserve.Memory(self.name, database)
            self.memory.add([])
            self.readers = [self.new_reader(), self.new_reader()]

        def new_reader(self):
            return base.adapt(gramserve.Memory(self.name, database))

        @rule(written=st.dictionaries(IDS, SENTENCES, max_size=3))
        def add_or_replace(self, written):
            self.memory.add(written.values(), written.keys())
            self.held |= written

        @rule(seed=st.integers(0, 3))
        def add_many(self, seed):
            """Later writes are then too small to be merged with these."""
            lines = [f"{line} gnu w1" for line in make_corpus(seed, 150, 6)]
            self.add_or_replace(dict(zip(map(str, range(150)), lines, strict=True)))

        @rule(ids=st.lists(IDS, max_size=3, unique=True))
        def remove(self, ids):
            assert self.memory.remove(ids) == len(self.held.keys() & ids)
            self.held = {key: text for key, text in self.held.items() if key not in ids}

        @rule(k=st.sampled_from([0.5, 6, 40]))
        def set_k(self, k):
            gramserve.Memory(self.name, database, k=k).add([])
            self.k = k

        @rule()
        def delete_and_make_again(self):
            self.memory.delete()
            self.memory.add([])
            self.held, self.k = {}, 6

        @rule(which=st.integers(0, 1))
        def restart(self, which):
            self.memory = gramserve.Memory(self.name, database)
            self.readers[which] = self.new_reader()

        @rule(which=st.integers(0, 1), lines=st.lists(SENTENCES, min_size=1, max_size=3))
        def query(self, which, lines):
            plain = WithMemory(plain_base, map(words_of, self.held.values()), self.k)
            lines += list(self.held.values())[:12]
            scores = self.readers[which].logprob(lines).log10_probs
            assert scores == approx(list(map(plain.sentence, lines)), abs=1e-5)
            fresh = self.new_reader()
            assert scores.tolist() == fresh.logprob(lines).log10_probs.tolist()
            assert self.readers[which].vocabulary() == fresh.vocabulary()
            assert self.readers[which].info() == fresh.info()

        def teardown(self):
            self.query(0, ["gnu w1"])
            assert self.memory.sentences() == self.held
            assert len(self.memory) == len(self.held)

    examples = 40 if database.endswith(".db") else 8
    run_state_machine_as_test(Machine, settings=settings(max_examples=examples))


@pytest.mark.parametrize("lag", [1, 7])
def test_a_long_run_of_small_writes_to_a_large_memory(model_path, plain_base, lag):
    """It goes through three levels, with removals from each."""
    lines = make_corpus(seed=6, sentences=9000, vocabulary=400)
    memory, held = gramserve.Memory("acme"), dict(enumerate(lines[:8000]))
    memory.add(held.values(), held.keys())
    adapted, most_levels = gramserve.load(model_path).adapt(memory), 0
    for step, line in enumerate(lines[8000:8400]):
        held[key := (step * 37 % 8000, 8000 + step, 8000 + step - 4)[step % 3]] = line
        memory.add([line], [key])
        if step % lag == 0:
            most_levels = max(most_levels, len(adapted._backend.tables[0].levels))
        if step % 57 == 0:
            plain, asked = WithMemory(plain_base, map(words_of, held.values())), lines[::20]
            assert adapted.logprob(asked).log10_probs == approx(list(map(plain.sentence, asked)))
    assert most_levels >= 2 + (lag == 1)
