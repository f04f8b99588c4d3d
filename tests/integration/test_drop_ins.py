"""The stand-ins for KenLM's module, beside the real one: every method, on seeded, awkward input."""

import copy
import operator
import os
import pickle
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import gramserve
import gramserve.kenlm
import gramserve_client.kenlm
from tests import reference
from tests.kenlm_files import TINY, build_binary
from tests.support import Server, eventually, python

ODD_WORDS = [
    *("<s>", "</s>", "<unk>", "<UNK>", "", " ", "x", "é", "W1", "w" * 200),
    *("w1 w2", " w1", "w1\n", "w1\t", "w1\f", "w1\v", "w1\x85", "w1\xa0", "w1\x1c", "\ufeffw1"),
]
BLANKS = [" "] * 12 + ["  ", "\t", "\n", "\r\n", "\f", "\v", "\xa0", "\u2028", "\x1f"]
FLAGS = [True, True, False, 1, 0, None, 2, 0.0]
NOT_TEXT = [None, 3, 2.5, "\ud800"]


@pytest.fixture(scope="module")
def files(tmp_path_factory, train):
    """An ARPA file in which some n-grams are no contexts, and its binaries."""
    folder, model = tmp_path_factory.mktemp("lm"), reference.kneser_ney(train[:500], 4)
    paths = {kind: build_binary(folder, model, kind, name=kind) for kind in ("probing", "trie")}
    for store, options in (("trie", {}), ("tmphr", {"store": "tmphr", "fingerprint_bits": 32})):
        paths[f"{store}.gslm"] = folder / f"{store}.gslm"
        gramserve.build(folder / "trie.arpa", paths[f"{store}.gslm"], **options)
    return {name: str(path) for name, path in (paths | {"arpa": folder / "trie.arpa"}).items()}


def outcome(call, *arguments, **keywords):
    try:
        return call(*arguments, **keywords)
    except (TypeError, UnicodeEncodeError) as error:
        return type(error).__name__


def transcript(module, model, lines, rounds):
    """What a program that was written for KenLM sees, each with a note of what it asked."""
    rng = random.Random(18)

    def some_words():
        words = rng.choice(lines).split()[:9]
        return [rng.choice(ODD_WORDS) if rng.random() < 0.15 else word for word in words]

    yield "order", model.order
    for word in ODD_WORDS + NOT_TEXT + ["w1", b"w1", b"\xff"]:
        yield word, outcome(operator.contains, model, word)
    for other in NOT_TEXT:
        yield other, [outcome(call, other) for call in (model.score, model.perplexity)]
        yield other, outcome(list, model.full_scores(other))
        yield other, outcome(model.BaseScore, module.State(), other, module.State())
    for write in (model.BeginSentenceWrite, model.NullContextWrite):
        yield "not a state", outcome(write, "state")
    yield "not states", outcome(model.BaseScore, 1, "w1", module.State())
    yield "not states", outcome(model.BaseFullScore, module.State(), "w1", 1)

    states = [module.State()]
    for _ in range(rounds):
        text = "".join(word + rng.choice(BLANKS) for word in some_words())
        text = rng.choice([text, text.encode(), text.strip(), text.encode() + b"\xff"])
        flags = {"bos": rng.choice(FLAGS), "eos": rng.choice(FLAGS)}
        yield (text, flags), [model.score(sentence=text, **flags), model.perplexity(text)]
        for token in model.full_scores(text, *flags.values()):
            yield (text, flags), [type(token).__name__, *map(str, map(type, token)), *token]

        state, after = copy.copy(rng.choice(states)), module.State()
        rng.choice([model.BeginSentenceWrite, model.NullContextWrite, id])(state)
        for word in some_words():
            full = model.BaseFullScore(state, word, after)
            score = model.BaseScore(in_state=state, word=word, out_state=(again := module.State()))
            yield word, [score, full.log_prob, full.ngram_length, full.oov]
            yield word, [after == again, after != state, after == module.State(), after <= again]
            states.append(again)
            state, after = after, state
    first_equal = {}
    yield "equal states", [first_equal.setdefault(each, i) for i, each in enumerate(states)]
    ordered = sorted(states)
    yield "order of states", [ordered[0] == module.State(), ordered[-1] > ordered[0]]
    yield "order of states", [a < b or a == b for a, b in zip(ordered, ordered[1:])]  # noqa: B905, RUF007


def roughly(value):
    """KenLM adds in 32-bit floats."""
    if isinstance(value, list):
        return list(map(roughly, value))
    return approx(value, rel=2e-5) if isinstance(value, float) else value


def assert_same(kenlm, path, module, model, lines, rounds):
    expected = list(transcript(kenlm, kenlm.Model(path), lines, rounds))
    assert len(expected) > 10 * rounds
    for theirs, ours in zip(expected, transcript(module, model, lines, rounds), strict=True):
        assert ours[1] == roughly(theirs[1]), theirs[0]


@pytest.mark.parametrize("name", ["arpa", "probing", "trie", "trie.gslm", "tmphr.gslm"])
def test_every_method_answers_as_kenlms_does(kenlm, files, name, train):
    model = pickle.loads(pickle.dumps(gramserve.kenlm.Model(files[name], gramserve.kenlm.Config())))
    peer = files["arpa" if name.endswith(".gslm") else name]
    assert_same(kenlm, peer, gramserve.kenlm, model, train[300:700], 600)


def test_so_does_the_clients(kenlm, files, train):
    with Server(files["trie.gslm"]) as server:
        model = pickle.loads(pickle.dumps(gramserve_client.kenlm.Model(server.url)))
        assert_same(kenlm, files["arpa"], gramserve_client.kenlm, model, train[300:700], 60)


def test_names_and_descriptions(kenlm, files, monkeypatch):
    def described(module):
        model = module.LanguageModel(path=b"absent/../probing.binary", config=module.Config())
        config, constants = module.Config(), (module.LoadMethod, module.ARPALoadComplain)
        return (
            (model.path, repr(model), repr(module.FullScoreReturn(-1.5, 2, True))),
            (config.load_method, config.show_progress, config.arpa_complain),
            [{k: v for k, v in vars(each).items() if k.isupper()} for each in constants],
        )

    monkeypatch.chdir(Path(files["probing"]).parent)
    assert described(gramserve.kenlm) == described(kenlm)
    for name in (name for name in dir(kenlm) if name[0].isupper()):
        theirs, ours = getattr(kenlm, name), getattr(gramserve.kenlm, name)
        assert {each for each in dir(theirs) if each[0] != "_"} - set(dir(ours)) <= {
            "path",
            "order",
        }
    with pytest.raises(OSError, match="No such file"):
        gramserve.kenlm.Model("absent.arpa")


def test_a_path_through_a_link_and_back(tmp_path, files):
    (tmp_path / "link").symlink_to(Path(files["probing"]).parent)
    around = tmp_path / "link" / ".." / Path(files["probing"]).parent.name / "probing.binary"
    assert pickle.loads(pickle.dumps(gramserve.kenlm.Model(around))).order == 4


def test_a_copy_of_a_subclass_of_state():
    state = type("Tagged", (gramserve.kenlm.State,), {})()
    gramserve.kenlm.Model(TINY["probing"]).BeginSentenceWrite(state)
    state.tag = 3
    for copied in (copy.copy(state), copy.deepcopy(state)):
        assert (type(copied), copied, copied.tag) == (type(state), state, 3)


SUBCLASS = """
import copy, importlib, pickle, sys, threading
kenlm = importlib.import_module(sys.argv[1])

class Weighted(kenlm.Model):
    def __init__(self, weight, *, file):
        self.weight = weight
        super().__init__(file)
        self.scorer = self.score

    def score(self, sentence, bos=True, eos=True):
        return self.weight * super().score(sentence, bos, eos)

    def __contains__(self, word):
        return False

class Locked(kenlm.Model):
    def __init__(self, path):
        super().__init__(path)
        self.lock = threading.Lock()

model, plain = Weighted(2, file=sys.argv[2]), kenlm.Model(sys.argv[2])
assert abs(model.perplexity("w1 w2 zz") / plain.perplexity("w1 w2 zz") ** 2 - 1) < 1e-6
assert not model.BaseFullScore(kenlm.State(), "w1", kenlm.State()).oov
if sys.argv[1] != "kenlm":  # whose pickles drop the subclass
    for again in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert (type(again), again.scorer.__self__) == (Weighted, again)
        assert again.score("w1 w2") == 2 * plain.score("w1 w2")
    assert pickle.loads(pickle.dumps(Locked(sys.argv[2]))).lock.acquire()
"""


@pytest.mark.parametrize("module", ["kenlm", "gramserve.kenlm", "gramserve_client.kenlm"])
def test_a_subclass_of_model_behaves_as_one_of_kenlms_and_can_be_pickled(request, server, module):
    if module == "kenlm":
        request.getfixturevalue("kenlm")
    python(SUBCLASS, module, server.url if "client" in module else TINY["probing"])


def test_a_zero_byte_does_not_end_the_text_as_it_does_for_kenlm():
    model = gramserve.kenlm.Model(TINY["probing"])
    assert model.score("w1\0w2 w3") == model.score("<unk> w3")
    assert "w1\0" not in model


def test_the_clients_answers_follow_a_reload(tmp_path, files, model_path):
    live = shutil.copy(files["trie.gslm"], tmp_path / "live.gslm")
    with Server(live, "--reload-interval", "0.05") as server:
        model, state = gramserve_client.kenlm.Model(server.url), gramserve.kenlm.State()
        before, version = (
            model.BaseScore(state, "w1", copy.copy(state)),
            model._model.info()["version"],
        )
        os.replace(shutil.copy(model_path, tmp_path / "next"), live)  # noqa: PTH105
        eventually(lambda: model._model.info()["version"] != version)
        expected = gramserve.kenlm.Model(model_path).BaseScore(state, "w1", copy.copy(state))
        assert model.BaseScore(state, "w1", state) == expected != before


def test_the_kenlm_package_is_the_drop_in_under_that_name(stand_in):
    program = """
import importlib.metadata, kenlm, gramserve.kenlm
from packaging.requirements import Requirement
assert all(vars(kenlm)[name] is vars(gramserve.kenlm)[name] for name in gramserve.kenlm.__all__)
print(importlib.metadata.version("kenlm") in Requirement("kenlm==0.3.0").specifier)
"""
    assert python(program, env=stand_in) == "True\n"
    alone = subprocess.run(
        [sys.executable, "-S", "-c", "import kenlm"], env=stand_in, capture_output=True
    )
    assert b"gramserve is not installed" in alone.stderr
