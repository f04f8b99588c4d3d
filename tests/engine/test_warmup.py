"""After `gramserve warmup`, nothing is left to compile.

An image's cache is read-only, so a kernel that is left out is compiled at every start. These tests
are among the engine's, because those have compiled most kernels already.
"""

import os
import re
import subprocess

import pytest

from tests import reference
from tests.kenlm_files import TINY, TINY_WITHOUT_WORDS
from tests.support import FIXTURES, GRAMSERVE, PATIENCE, python

pytestmark = pytest.mark.slow

KERNELS_LEFT_OUT = """
import contextlib, importlib, pkgutil, sys, tempfile, warnings, gramserve
from gramserve import kenlm
from gramserve.runtime.cache import KernelCache
from gramserve.runtime.fingerprint import COMPILED
from gramserve_service.warmup import exercises

for module in pkgutil.walk_packages(gramserve.__path__, "gramserve."):
    if not module.name.startswith(("gramserve.adapters.", "gramserve.building.cluster.")):
        importlib.import_module(module.name)
kernels = [each for each in COMPILED if isinstance(each._cache, KernelCache)]

def in_use():
    return {f"{kernel.__name__}{types}" for kernel in kernels for types in kernel.signatures}

def use(path):
    model, text = gramserve.load(path), ["the w1 cat", "w2"]
    for query in ("logprob", "score", "count", "next", "distribution", "classify"):
        for items in (text, text[:1], model.encode(text)):
            with contextlib.suppress(gramserve.QueryError):
                getattr(model, query)(items)
    with contextlib.suppress(gramserve.QueryError, OSError):
        model.advance(model.begin(), text), model.advance(model.begin(), text[1:])
        drop_in = kenlm.Model(path)
        list(drop_in.full_scores("w1")), drop_in.BaseFullScore(kenlm.State(), "w", kenlm.State())

for exercise in exercises.all_exercises():
    exercises.run(exercise)
compiled = in_use()
assert len(kernels) > 60
print(*(f"unused: {each.__name__}" for each in kernels if not each.signatures), sep="\\n", end="")
warnings.simplefilter("ignore", gramserve.BuildWarning)
with tempfile.TemporaryDirectory() as folder:
    for path in sys.argv[1:]:
        if path.endswith((".gslm", ".binary")):
            use(path)
        if not path.endswith((".gslm", "without-words.binary")):
            for memory in ({}, {"memory": "1M"}):  # as a file that fits, and as one that does not
                gramserve.build(path, f"{folder}/model.gslm", **memory)
                use(f"{folder}/model.gslm")
                gramserve.export(f"{folder}/model.gslm", f"{folder}/listed")
print(*sorted(in_use() - compiled), sep="\\n", end="")
"""


def warmup(*arguments, **variables):
    command, env = [*GRAMSERVE, "warmup", *arguments], os.environ | variables
    return subprocess.run(command, capture_output=True, text=True, env=env, timeout=5 * PATIENCE)


def test_it_reaches_every_kernel_that_any_model_or_input_needs(tmp_path, train):
    model, counts = reference.kneser_ney(train, 4), reference.count_ngrams(train, 4)
    kept = {g: v for i, (g, v) in enumerate(model.entries.items()) if len(g) == 1 or i % 5}
    inputs = {
        "text": "\n".join(train * 10),
        "whole.arpa": model.arpa(),
        "pruned.arpa": reference.Backoff(kept, 4).arpa(),
        "counts": "".join(f"{' '.join(g)}\t{count}\n" for g, count in counts.items()),
        "longest": "".join(f"{' '.join(g)}\t{n}\n" for g, n in counts.items() if len(g) == 4),
        "books": "".join(f"{' '.join(g)}\t1999\t{count}\t1\n" for g, count in counts.items()),
    }
    for name, text in inputs.items():
        (tmp_path / name).write_text(text)
    paths = *(tmp_path / name for name in inputs), *FIXTURES.glob("*.gslm"), *TINY.values()
    assert warmup().returncode == 0
    assert python(KERNELS_LEFT_OUT, *paths, TINY_WITHOUT_WORDS) == ""
    logged = f"import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout)\n{LOAD}"
    assert "Compiling" not in python(logged, TINY["trie"], FIXTURES / "v1-tmphr.gslm")


LOAD = """
from gramserve_service.warmup.exercises import ask_everything
for path in sys.argv[1:]:
    ask_everything(path)
"""


def test_the_command_with_models_and_its_errors(tmp_path):
    warmup(FIXTURES / "v1-trie.gslm")
    again = warmup(FIXTURES / "v1-trie.gslm")
    assert re.fullmatch(r"Compiled 0 kernels into .*kernels in \d+ s\.\n", again.stdout)
    assert "Cannot open absent.gslm" in warmup("absent.gslm").stderr
    (tmp_path / "file").touch()
    refused = warmup(GRAMSERVE_CACHE_DIR=str(tmp_path / "file"))
    assert refused.returncode != 0
    assert "Set GRAMSERVE_CACHE_DIR to a writable folder" in refused.stderr
