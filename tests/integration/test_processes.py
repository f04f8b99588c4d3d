"""Models, clients and builds in forked children and through pickles."""

import copy
import os
import pickle

import numpy as np
import pytest

import gramserve
from gramserve_client import Client, UnreachableError
from tests.fixtures.make import answers_of
from tests.support import FIXTURES, build, python

POOL = """
import asyncio, multiprocessing, sys
import gramserve.kenlm, gramserve_client.kenlm

url, path, kind = sys.argv[1:]
loop = asyncio.new_event_loop()
model = {
    "Client": lambda: gramserve_client.Client(url, retries=0, timeout=5),
    "AsyncClient": lambda: gramserve_client.AsyncClient(url, retries=0, timeout=5),
    "client drop-in": lambda: gramserve_client.kenlm.Model(url, retries=0, timeout=5),
    "Model": lambda: gramserve.load(path),
    "drop-in": lambda: gramserve.kenlm.Model(path),
}[kind]()

def score(sentence, given=None):
    own = given or model
    if "drop-in" in kind:
        return own.score(sentence)
    result = own.logprob([sentence])
    if kind == "AsyncClient":
        run = asyncio.run if multiprocessing.parent_process() else loop.run_until_complete
        result = run(result)
    return result.log10_probs[0]

sentences = [f"w{i % 50} " * (1 + i % 7) for i in range(400)]
expected = list(map(score, sentences))
with multiprocessing.get_context("fork").Pool(4) as pool:
    inherited = pool.map_async(score, sentences, 1)
    assert list(map(score, sentences)) == expected
    assert inherited.get(60) == expected
    assert pool.starmap(score, [(each, model) for each in sentences[:20]]) == expected[:20]
assert score(sentences[0]) == expected[0]
"""


@pytest.mark.parametrize("kind", ["Client", "AsyncClient", "client drop-in", "Model", "drop-in"])
def test_a_pool_gets_its_own_answers_by_fork_and_by_pickle(server, model_path, kind):
    python(POOL, server.url, model_path, kind)


def test_a_fork_while_another_thread_compiles(tmp_path):
    (tmp_path / "program.py").write_text("""
import os, signal, threading, time
from numba.core.compiler_lock import global_compiler_lock
from gramserve.runtime.jit import kernel

@kernel
def double(number):
    return 2 * number

def compile_slowly():
    with global_compiler_lock:
        compiling.set()
        time.sleep(0.5)

compiling = threading.Event()
threading.Thread(target=compile_slowly).start()
compiling.wait()
if os.fork() == 0:
    signal.alarm(30)
    os._exit(double(21))
print(os.waitstatus_to_exitcode(os.wait()[1]))
""")
    assert python("import runpy; runpy.run_path('program.py')", cwd=tmp_path) == "42\n"


def test_a_fork_while_another_thread_loads_a_quick_kernel(model_path):
    program = """
import os, signal, sys, threading, time
from gramserve import kenlm
from gramserve.query.backends import quick

model, loading, entry_point = kenlm.Model(sys.argv[1]), threading.Event(), quick.entry_point
quick.entry_point = lambda *given: (loading.set(), time.sleep(1), entry_point(*given))[-1]
threading.Thread(target=model.score, args=["w1"]).start()
loading.wait()
if os.fork() == 0:
    signal.alarm(100)
    os._exit(model.score("w1") < 0)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert python(program, model_path) == "1\n"


FORK_IN_A_FIRST_QUERY = """
import importlib.machinery, os, signal, sys, threading, time, gramserve

class SlowToImport:
    def find_spec(self, name, *_):
        if name == sys.argv[2]:
            importing.set()
            self.spec = importlib.machinery.PathFinder.find_spec(name, *_)
            load = self.spec.loader.exec_module
            self.spec.loader.exec_module = lambda module: (time.sleep(0.5), load(module))
            return self.spec

signal.alarm(200)
model, importing = gramserve.load(sys.argv[1]), threading.Event()
sys.meta_path.insert(0, SlowToImport())
threading.Thread(target=model.perplexity, args=[["the cat", "sat"]]).start()
assert importing.wait(100)
time.sleep(0.1)
if os.fork() == 0:
    signal.alarm(150)
    os._exit(len(model.perplexity(["the cat", "sat"]).perplexities))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.parametrize(
    ("model", "module"),
    [
        ("trie", "numpy.ma"),
        ("trie", "gramserve.query.documents"),
        ("sentencepiece", "sentencepiece"),
    ],
)
def test_a_fork_while_another_threads_first_query_imports_a_module(model, module):
    assert python(FORK_IN_A_FIRST_QUERY, FIXTURES / f"v1-{model}.gslm", module) == "2\n"


def test_a_fork_while_another_thread_waits_to_take_the_lock_of_a_kernels_file(tmp_path):
    (tmp_path / "program.py").write_text("""
import os, signal, threading, time
from numba.core.compiler_lock import global_compiler_lock
from gramserve.runtime.jit import kernel

@kernel
def double(number):
    return 2 * number

def compile_late():
    with global_compiler_lock:
        compiling.set()
        time.sleep(0.5)
        double(1.5)

signal.alarm(60)
double(1)
compiling = threading.Event()
threading.Thread(target=compile_late).start()
compiling.wait()
if os.fork() == 0:
    os._exit(double(21))
print(os.waitstatus_to_exitcode(os.wait()[1]))
""")
    empty_cache = os.environ | {"GRAMSERVE_CACHE_DIR": str(tmp_path)}
    assert (
        python("import runpy; runpy.run_path('program.py')", cwd=tmp_path, env=empty_cache)
        == "42\n"
    )


def test_a_build_in_a_child_and_a_child_in_a_build(tmp_path, train):
    (tmp_path / "text").write_text("\n".join(train * 10))
    program = """
import multiprocessing, os, subprocess, sys, atexit, gramserve

def build(name, progress=None):
    gramserve.build("text", name, order=3, memory="1M", progress=progress)

def fork_a_child_that_exits(step):
    if step.startswith("Smoothing"):
        if os.fork() == 0:
            atexit._run_exitfuncs()
            os._exit(0)
        os.wait()

build("parent.gslm")
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply(build, ["child.gslm"])
build("forking.gslm", fork_a_child_that_exits)
"""
    python(program, cwd=tmp_path)
    assert len({path.read_bytes() for path in tmp_path.glob("*.gslm")}) == 1


@pytest.mark.parametrize("name", ["trie", "tmphr-shards", "lm", "maxent", "association"])
def test_every_kind_of_model_can_be_pickled_and_copied(monkeypatch, tmp_path, name):
    monkeypatch.chdir(FIXTURES)
    model = gramserve.load(f"v1-{name}.gslm")
    expected, pickled = answers_of(model), pickle.dumps(model)
    monkeypatch.chdir(tmp_path)
    assert answers_of(pickle.loads(pickled)) == answers_of(copy.deepcopy(model)) == expected
    assert len(pickled) < 1000


def test_a_pickle_never_turns_into_another_model(tmp_path):
    model = gramserve.load(build(tmp_path, "a b\n"))
    build(tmp_path, "a a a\n")
    restored = pickle.loads(pickle.dumps(model))  # a pool would hang if this raised
    with pytest.raises(gramserve.ModelFileError, match="has been replaced"):
        restored.count(["a"])
    assert copy.deepcopy(model).count(["a"]) == [1]


def test_an_online_model_goes_on_learning_after_pickling(train):
    model = gramserve.OnlineCharModel(7)
    model.train(train[:20])
    restored = pickle.loads(pickle.dumps(model, 5))
    for each in (model, restored):
        each.train(train[20:])
    assert answers_of(restored) == answers_of(model)


def test_batches_and_errors_can_be_pickled(server, model_path):
    for model in (gramserve.load(model_path), Client(server.url)):
        batch = pickle.loads(pickle.dumps(model.encode(["w1 w2"])))
        assert model.count(batch) == model.count(["w1 w2"])
        batch.ids.setflags(write=True)
        batch.ids[0] = np.iinfo(np.uint32).max
        with pytest.raises(ValueError, match="out of range"):
            model.count(batch)
    error = pickle.loads(pickle.dumps(UnreachableError("Cannot reach it.", "unreachable")))
    assert (str(error), error.code) == ("Cannot reach it.", "unreachable")
